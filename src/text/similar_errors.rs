//! When two errors are alike: they have the same words, whatever values stand between them.

/// How much of an error is read, in characters.
pub(crate) const ERROR_HEAD: usize = 500;

/// Of an error that was cut, only so many words count, since longer values cut it sooner.
const WORDS_OF_A_CUT_ERROR: usize = 20;

/// Of those that have no digit.
const SHORTEST_ID: usize = 8;

/// What follows one of these is the error itself, and not a value in it.
const LABELS: [&str; 7] = ["err", "error", "message", "msg", "reason", "description", "code"];

/// A short number after one of these says what went wrong.
const STATUSES: [&str; 5] = ["status", "http", "errno", "code", "signal"];

const CALENDAR: &str =
    "Mon Tue Wed Thu Fri Sat Sun Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec AM PM";

/// An error's first line and its causes, on one line.
pub(crate) fn gist(error: &str) -> String {
    let mut lines = error.lines().take_while(|line| *line != "Backtrace:");
    let first = lines.next();
    let causes = lines.filter_map(|line| line.strip_prefix("Caused by: "));
    Vec::from_iter(first.into_iter().chain(causes)).join(": ")
}

/// The words of an error's [`gist`], from its first [`ERROR_HEAD`] characters.
pub(crate) fn wording(head: &str) -> String {
    let gist = gist(head);
    let last_line = head.rsplit('\n').next().unwrap_or_default();
    let is_cut = head.chars().count() >= ERROR_HEAD
        && !last_line.is_empty()
        && gist.ends_with(last_line.trim_start_matches("Caused by: "));
    let mut words = Vec::new();
    let unquoted = without_quoted_values(&gist, is_cut);
    // The last may be half a word.
    let whole = unquoted.trim_end_matches(|c: char| is_cut && is_spaced(c) && !c.is_whitespace());
    let mut is_after_status = false;
    for token in whole.split_whitespace() {
        let bare = token.trim_matches(|c: char| !c.is_alphanumeric());
        match is_after_status && bare.len() <= 3 && bare.parse::<u16>().is_ok() {
            true => words.push(bare),
            false => add_words(token, &mut words),
        }
        is_after_status = STATUSES.iter().any(|word| word.eq_ignore_ascii_case(bare));
    }
    if is_cut {
        words.truncate(WORDS_OF_A_CUT_ERROR);
    }
    words.join(" ")
}

fn without_quoted_values(line: &str, is_cut: bool) -> String {
    let (mut kept, mut at) = (String::new(), 0);
    while let Some(c) = line[at..].chars().next() {
        let (before, rest) = (&line[..at], &line[at + c.len_utf8()..]);
        at += c.len_utf8();
        let is_apostrophe =
            c == '\'' && before.ends_with(|c: char| is_spaced(c) && c.is_alphanumeric());
        let Some(closers) = closers(c).filter(|_| !is_apostrophe) else {
            kept.push(c);
            continue;
        };
        kept.push(' ');
        let Some((inside, after)) = until_closed(rest, closers).or(is_cut.then_some((rest, "")))
        else {
            continue;
        };
        let is_key = after.starts_with(':') && before.trim_end().ends_with(['{', ',']);
        let is_phrase = before.trim_end().ends_with(':')
            && inside.contains(' ')
            && inside.chars().all(|c| c.is_lowercase() || c == ' ');
        if is_key || is_phrase || introduces_the_error(before, after) {
            // Each level has quotes of another kind, so this ends soon.
            kept += &without_quoted_values(&inside.replace("\\\"", "'"), false);
            kept.push(' ');
        }
        at = line.len() - after.len();
    }
    kept
}

fn closers(opener: char) -> Option<&'static [char]> {
    Some(match opener {
        '"' => &['"'],
        '\'' => &['\''],
        // Ruby writes `name'.
        '`' => &['`', '\''],
        '“' | '„' => &['”', '“'],
        '‘' => &['’'],
        '«' => &['»'],
        '「' => &['」'],
        _ => return None,
    })
}

/// What is inside the quotes, and what follows them.
fn until_closed<'a>(text: &'a str, closers: &[char]) -> Option<(&'a str, &'a str)> {
    let mut chars = text.char_indices();
    while let Some((at, c)) = chars.next() {
        let after = &text[at + c.len_utf8()..];
        let is_apostrophe = matches!(c, '\'' | '’')
            && after.starts_with(|c: char| is_spaced(c) && c.is_alphanumeric());
        if c == '\\' {
            chars.next();
        } else if closers.contains(&c) && !is_apostrophe {
            return Some((&text[..at], after));
        }
    }
    None
}

/// Whether the quotes between these two hold a message, as in `Custom { error: "disk full" }`.
fn introduces_the_error(before: &str, after: &str) -> bool {
    let before = before.trim_end();
    let label = before.trim_end_matches([':', '=', '>', '(', '"', '\'', ' ']);
    let word = label.rsplit(|c: char| !c.is_alphanumeric()).next().unwrap_or_default();
    (before.is_empty() && after.is_empty())
        || before.ends_with("`Err` value:")
        || (label.len() < before.len() && is_label(word))
}

fn is_label(word: &str) -> bool {
    LABELS.iter().any(|label| label.eq_ignore_ascii_case(word)) || word.ends_with("Error")
}

/// Whether it is of a script that has spaces between its words, as those of East Asia have not.
fn is_spaced(c: char) -> bool {
    c < '\u{2E80}'
}

fn add_words<'a>(token: &'a str, words: &mut Vec<&'a str>) {
    // Most are like this, and `stats` may read 50,000 errors.
    if token.len() < SHORTEST_ID && token.bytes().all(|byte| byte.is_ascii_lowercase()) {
        return words.push(token);
    }
    for part in token.split_inclusive(|c| !is_spaced(c)) {
        let (spaced, sign) = part.split_at(part.trim_end_matches(|c| !is_spaced(c)).len());
        // A URL has every kind of separator in it.
        let before_url = spaced.split_once("://").map_or(spaced, |(start, _)| {
            start.trim_end_matches(|c: char| c.is_alphanumeric() || c == '+')
        });
        for field in before_url.split([',', ';', '(', ')', '[', ']', '{', '}', '<', '>', '|']) {
            let field = match field.split_once('=') {
                Some((key, _)) if !is_label(key) && !field.contains('@') => key,
                _ => field,
            };
            if !is_address(field) {
                let pieces = field.split(':').filter(|piece| !is_value(piece));
                words.extend(pieces.flat_map(|piece| piece.split(|c: char| !c.is_alphanumeric())));
            }
        }
        words.extend(sign.starts_with(char::is_alphabetic).then_some(sign));
    }
    words.retain(|word| !word.is_empty());
}

/// An IPv6 or hardware address, or a path with a drive: what has colons of its own.
fn is_address(field: &str) -> bool {
    let is_hexadecimal = field.chars().all(|c| c.is_ascii_hexdigit() || c == ':');
    (is_hexadecimal && field.matches(':').count() > 1) || field.get(1..3) == Some(":\\")
}

fn is_value(piece: &str) -> bool {
    let has_both_cases =
        |text: &str| text.contains(char::is_uppercase) && text.contains(char::is_lowercase);
    let word = piece.trim_matches(|c: char| !c.is_alphanumeric());
    let is_hash =
        word.len() >= SHORTEST_ID && word.chars().all(|c| c.is_ascii_hexdigit() || c == '-');
    // As in `cus_NffrFeUfNV`.
    let is_id = word.split_once('_').is_some_and(|(kind, id)| {
        kind.chars().all(char::is_lowercase) && id.len() >= SHORTEST_ID && has_both_cases(id)
    });
    // `report.pdf` and `example.com` are, and `java.io.IOException` is not.
    let is_file_or_host =
        word.rsplit_once('.').is_some_and(|(_, last)| !has_both_cases(last) && !last.contains('_'));
    piece.contains(|c: char| c.is_numeric() || matches!(c, '@' | '/' | '\\'))
        || is_hash
        || is_id
        || is_file_or_host
        || word.len() <= 3 && CALENDAR.split(' ').any(|name| name == word)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn words(error: &str) -> String {
        wording(&String::from_iter(error.chars().take(ERROR_HEAD)))
    }

    #[test]
    fn values_do_not_count() {
        let values = [
            "7",
            "#1,024.50",
            "ann@example.com",
            "<o'brien+shop@mail.example.co.uk>",
            "ann@example.com, bob@example.org",
            "550e8400-e29b-41d4-a716-446655440000",
            "abcdefab-abcd-abcd-abcd-abcdefabcdef",
            "deadbeef",
            "cus_NffrFeUfNV",
            "ORD-AB-12",
            "https://example.com/a(b),c?who=ann&n=x",
            "(s3://bucket/key)",
            "/srv/shop/uploads/résumé",
            "uploads/photo",
            r"C:\Users\ann",
            "report.pdf",
            "mail.example.com:25",
            "[fe80::abcd:beef]",
            "Mon, 05 Jan 2026 10:00:00",
            r#""Ann \"the Red\" Lee""#,
            "'Pat O'Brien'",
            "`full_name`",
            "`full_name'",
            "“Ann Lee”",
        ];
        for value in values {
            assert_eq!(words(&format!("can't send {value} - refused")), "can t send refused");
        }
        assert_eq!(words("no row for user=ann"), words("no row for user=bob"));
        assert_eq!(words("订单12超时"), words("订单345超时"));
    }

    #[test]
    fn what_went_wrong_counts_wherever_it_stands() {
        let long_url = format!("GET https://example.com/{}: %", "a".repeat(300));
        let forms = [
            "order 7: %",
            "order-7:%",
            "the users' order % and the admins' too",
            "order 7\nCaused by: %\nBacktrace:\n 0: main",
            r#"Custom { kind: Other, error: "%" }"#,
            r#"402 {"error":{"message":"%"}}"#,
            r#"called `Result::unwrap()` on an `Err` value: "%""#,
            r#""%""#,
            "reason=%",
            "Aws::S3::Errors::%",
            "requests.exceptions.%",
            &long_url,
        ];
        for form in forms {
            let [one, other] = ["Timeout", "Stolen"].map(|what| words(&form.replace('%', what)));
            assert_ne!(one, other, "{form}");
        }
        for [one, other] in [
            ["订单12超时", "订单12被盗"],
            [r#"payment failed: "card stolen""#, r#"payment failed: "gateway timeout""#],
            ["stripe: error.card_declined", "stripe: error.rate_limit"],
            ["API returned status 402", "API returned status 429"],
        ] {
            assert_ne!(words(one), words(other));
        }
    }

    #[test]
    fn it_does_not_matter_where_a_long_error_is_cut() {
        let prose = "and then some more words ".repeat(40);
        for form in [format!("user % {prose}"), format!("user % said \"{prose}\"")] {
            let alike = |digits| words(&form.replace('%', &"1".repeat(digits)));
            (2..30).for_each(|digits| assert_eq!(alike(digits), alike(1)));
        }
        let traced = format!("no user 7\nBacktrace:\n{}", "0: main\n".repeat(99));
        assert_eq!(words(&traced), "no user");
    }

    proptest! {
        #![proptest_config(crate::seeded(500))]

        #[test]
        fn any_text_has_a_wording(text in "([\"'`“”‘’«「」\\\\:={, \n]|error:|://|[aé1订]){0,80}") {
            prop_assert!(!words(&text).contains('1'));
        }
    }
}
