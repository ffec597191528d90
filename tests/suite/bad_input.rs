//! The commands, when they are called wrongly: one line, no password, nothing written.

use crate::support::*;

#[apply(everywhere)]
fn a_wrong_call_exits_two_and_writes_nothing(db: &Db) {
    db.jobs();
    let deep = "[".repeat(50_000);
    for (arguments, cause) in [
        (&["enqueue", "Noop", "{a: ["][..], "not valid YAML"),
        (&["enqueue", "Noop", "{\"a\": 1, \"a\": 2}"], "duplicate"),
        (&["enqueue", "Noop", "!Other {}"], "YAML tag"),
        (&["enqueue", "Noop", "{\"n\": 123456789012345678901234567890}"], "64 bits"),
        (&["enqueue", "Noop", &deep], "deeper than the limit of 64"),
        (&["enqueue", "two words"], "ASCII letters"),
        (&["enqueue", "Exec", "{argv: []}"], "argv must name a program"),
        (&["enqueue", "Noop", "--queue", ""], "not a queue name"),
        (&["enqueue", "Noop", "--priority", "3000000000"], "--priority"),
        (&["enqueue", "Noop", "--in", "soon"], "such as 90"),
        (&["enqueue", "Noop", "--in", "-5m"], "such as 90"),
        (&["enqueue", "Noop", "--in", "NaN"], "such as 90"),
        (&["enqueue", "Noop", "--in", "5M"], "minutes or months"),
        (&["enqueue", "Noop", "--in", "9000years"], "out of range"),
        (&["enqueue", "Noop", "--at", "2031-02-30"], "such as 2031"),
        (&["enqueue", "Noop", "--at", "01/02/2031"], "such as 2031"),
        (&["enqueue", "Noop", "--at", "+10000-01-01T00:00:00Z"], "out of range"),
        (&["enqueue", "Noop", "--at", "2031-01-01", "--in", "5"], "cannot be used with"),
        (&["enqueue"], "<NAME>"),
        (&["workoff", "--threads", "0"], "threads must be"),
        (&["workoff", "--treads", "1"], "--threads"),
        (&["list", "--state", "dead"], "failed or waiting"),
        (&["show", "one"], "invalid value 'one'"),
        (&["check", "-1"], "such as 90"),
        (&["stats", "--table-prefix", "A-b"], "lower-case"),
        (&["enque"], "enqueue"),
    ] {
        assert_contains!(db.run(db.command("").args(arguments)).refused(2), cause);
    }
    assert_eq!(db.rows(), 0);
}

#[apply(everywhere)]
fn a_bad_line_in_a_file_is_named_and_nothing_is_enqueued(db: &Db) {
    db.jobs();
    let good = "{\"n\": 1}\n".repeat(1_500);
    let huge = format!("\"{}\"", "x".repeat(delayed_job::MAX_HANDLER_BYTES));
    for (line, cause) in [
        (&b"{\"n\": }"[..], "not JSON"),
        (b"{\"n\": 1} {\"n\": 2}", "one payload on each line"),
        (b"{\"n\": \"caf\xe9\"}", "not UTF-8"),
        ("[".repeat(1_000_000).as_bytes(), "deeper than the limit of 64"),
        (huge.as_bytes(), "limit of 16 MiB"),
    ] {
        db.write("payloads", [good.as_bytes(), line].concat());
        assert_contains!(
            db.cli("enqueue Noop --from payloads").refused(2),
            "payloads, line 1501",
            cause
        );
    }
    assert_contains!(db.cli("enqueue Noop --from absent").refused(1), "cannot read absent");
    assert_eq!(db.rows(), 0);
}

#[apply(everywhere)]
fn a_database_without_the_table_says_to_install(db: &Db) {
    effects_table(db);
    for line in
        ["enqueue Noop", "work", "workoff", "list", "show 1", "stats", "retry 1", "clear", "check"]
    {
        assert_contains!(
            db.cli(line).refused(1),
            "no delayed_jobs table in ",
            "run `jobs install`"
        );
    }
}

#[apply(on_servers)]
fn no_message_holds_the_password(db: &Db) {
    let (scheme, place) = (db.kind.name(), db.url.rsplit('@').next().unwrap());
    let host = place.split('/').next().unwrap();
    let proxy = Proxy::before(db);
    proxy.cut();
    let closed = proxy.url.rsplit('@').next().unwrap();
    for url in [
        format!("{scheme}://jobs:s3cret@{place}"),
        format!("{scheme}://jobs:s3cret@{closed}"),
        format!("{scheme}://jobs:s3cret%zz@{place}"),
        format!("{scheme}://jobs:s3cret@{host}:port/db"),
        format!("{scheme}://jobs:s3cret@[{place}"),
        format!("{scheme}://jobs@{host}/db?password=s3cret%"),
        format!("{scheme}x://jobs:s3cret@{place}"),
        format!("{scheme}:/jobs:s3cret@{place}"),
    ] {
        let run = db.run(db.command("stats").env("DATABASE_URL", &url));
        let code = run.status.code().filter(|code| [1, 2].contains(code)).unwrap();
        let message = run.refused(code);
        assert!(!message.contains("s3cret"), "{message}");
        assert!(!format!("{:?}", Client::connect(&url).unwrap_err()).contains("s3cret"));
    }
    let url = format!("{scheme}://jobs:s3cret@{place}");
    assert!(!db.run(db.command("--help").env("DATABASE_URL", &url)).ok().out.contains("s3cret"));
    assert!(!db.cli(&format!("stats {url}")).refused(2).contains("s3cret"));
    assert_contains!(
        db.cli(&format!("stats --database-url {url}")).refused(1),
        format!("cannot reach {scheme}://jobs@{host}/")
    );
}

#[apply(on_sqlite)]
fn a_path_that_is_no_database_is_named(db: &Db) {
    db.write("notes.txt", "These are somebody's notes, and must stay as they are.\n".repeat(20));
    assert_contains!(
        db.cli("enqueue Noop --database-url notes.txt").refused(1),
        "notes.txt",
        "not a database"
    );
    assert_contains!(
        db.cli("install --database-url absent/q.sqlite3").refused(1),
        "absent/q.sqlite3",
        "check the path"
    );
    assert_contains!(db.cli("install --database-url :memory:").refused(2), "names no file");
}

/// `.ci/run` runs this one in a build with the default features.
#[cfg(not(any(feature = "postgres", feature = "mysql")))]
#[apply(on_sqlite)]
fn a_database_that_is_not_compiled_in_names_its_feature(db: &Db) {
    for kind in SERVERS {
        let line = format!("stats --database-url {}://jobs:s3cret@127.0.0.1/none", kind.name());
        assert_contains!(db.cli(&line).refused(1), format!("--features {}", kind.name()));
    }
}

#[apply(on_sqlite)]
fn slips_that_would_quietly_mean_something_else_are_refused(db: &Db) {
    let enqueue = |payload| db.run(db.command("enqueue Noop").arg(payload));
    assert_contains!(enqueue("{size: {width:640}}").refused(2), "no space after its colon");
    assert_contains!(enqueue("[{price: 1,5}]").refused(2), "a comma ends a value");
    enqueue("{'a:b': null, at: 12:30, set: {1, 2}, 3: null}").ok();
    assert_contains!(db.cli("delete --queue mail,default").refused(2), "one queue at a time");
    assert_eq!(db.count("delayed_jobs"), 1);
    db.write("payload.json", "{}");
    for payload in ["-", "payload.json"] {
        assert_contains!(enqueue(payload).ok().log, "use --from");
    }
}

#[apply(on_sqlite)]
fn the_query_of_an_sqlite_url_is_no_part_of_the_files_name(db: &Db) {
    let id = db.cli("--database-url sqlite://other.db?mode=rwc enqueue Noop").id();
    db.cli(&format!("--database-url other.db show {id}")).ok();
}
