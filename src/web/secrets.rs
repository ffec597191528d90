//! Masks the fields that are named as secret, and their values wherever else they show.

use serde_json::Value as Json;

use crate::handler::{payload_of, to_json};

const MASK: &str = "[masked]";
const USUAL: [&str; 6] = ["passw", "secret", "token", "credential", "authorization", "apikey"];

/// Anything shorter would be found in every text.
const SHORTEST_SOUGHT: usize = 3;
const MOST_SOUGHT: usize = 200;

/// The names beside the usual ones.
#[derive(Clone, Default)]
pub(super) struct Secrets(Vec<String>);

/// A handler's data, as it may be shown.
pub(super) struct Masked {
    pub payload: Option<Json>,
    /// Whether the handler's own text must not be shown.
    pub has_secrets: bool,
    /// The longest first, since one may hold another.
    values: Vec<String>,
}

impl Secrets {
    pub(super) fn with(names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let names = names.into_iter().map(|name| letters(name.as_ref()));
        Self(names.filter(|name| !name.is_empty()).collect())
    }

    pub(super) fn is_secret(&self, field: &str) -> bool {
        let (plain, lower) = (letters(field), field.to_lowercase());
        let is_key =
            field.ends_with("Key") || lower.rsplit(['_', '-', '.', ' ']).next() == Some("key");
        let mut names = USUAL.into_iter().chain(self.0.iter().map(String::as_str));
        is_key || names.any(|name| plain.contains(name))
    }

    pub(super) fn mask(&self, handler: &str) -> Masked {
        let (mut payload, mut values) = (payload_of(handler).map(to_json), Vec::new());
        payload.iter_mut().for_each(|payload| self.mask_within(payload, false, &mut values));
        let has_secrets = !values.is_empty() || self.names_a_secret(handler);
        // An error may quote the payload as JSON.
        let escaped = |value: &String| {
            let quoted = Json::from(&**value).to_string();
            quoted[1..quoted.len() - 1].to_owned()
        };
        values.append(&mut values.iter().map(escaped).collect());
        values.retain(|value| value.len() >= SHORTEST_SOUGHT);
        values.sort_unstable_by(|a, b| (b.len(), a).cmp(&(a.len(), b)));
        values.dedup();
        values.truncate(MOST_SOUGHT);
        Masked { payload, has_secrets, values }
    }

    fn mask_within(&self, data: &mut Json, is_secret: bool, values: &mut Vec<String>) {
        match data {
            Json::Null => {}
            Json::Array(items) => {
                items.iter_mut().for_each(|item| self.mask_within(item, is_secret, values))
            }
            Json::Object(fields) => fields.iter_mut().for_each(|(name, value)| {
                self.mask_within(value, is_secret || self.is_secret(name), values);
            }),
            _ if is_secret => values.push(match std::mem::replace(data, MASK.into()) {
                Json::String(text) => text,
                other => other.to_string(),
            }),
            _ => {}
        }
    }

    /// The text may have more than the payload: a Ruby record's attributes, or broken YAML.
    fn names_a_secret(&self, handler: &str) -> bool {
        let is_name = |c: char| c.is_alphanumeric() || "_-".contains(c);
        let before_colons =
            handler.rsplit(':').skip(1).map(|part| part.trim_end_matches(['"', '\'', ' ']));
        let keys = before_colons.filter_map(|part| part.rsplit(|c| !is_name(c)).next());
        let attributes = handler.lines().filter_map(|line| Some(line.split_once("name: ")?.1));
        let mut names = keys.chain(attributes.filter(|_| handler.contains("!ruby/")));
        names.any(|name| self.is_secret(name))
    }
}

impl Masked {
    /// `text`, such as an error, without the secrets' values.
    pub(super) fn clean(&self, text: &str) -> String {
        self.values.iter().fold(text.to_owned(), |text, value| text.replace(value, MASK))
    }
}

fn letters(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_count_whatever_their_case_and_punctuation() {
        let secrets = Secrets::with(["card number", "-"]);
        for name in ["Password", "api_key", "accessKey", "KEY", "X-Auth-Token", "cardNumber"] {
            assert!(secrets.is_secret(name), "{name}");
        }
        for name in ["monkey", "keyboard", "card", "email"] {
            assert!(!secrets.is_secret(name), "{name}");
        }
    }

    #[test]
    fn a_secret_is_masked_at_any_depth_and_in_other_texts() {
        let masked = Secrets::default().mask("--- !A {a: [{tokens: [abc, abcd, 12345]}], b: x}");
        assert_eq!(masked.clean("abcd, 12345, x"), "[masked], [masked], x");
        assert_eq!(
            masked.payload.unwrap()["a"][0]["tokens"],
            serde_json::json!([MASK, MASK, MASK])
        );
        assert!(Secrets::default().mask("--- !A {\"password\": [broken").has_secrets);
        assert!(!Secrets::default().mask("--- !A {text: reset your password}").has_secrets);
    }

    #[test]
    fn a_value_is_masked_in_its_json_form_too() {
        let masked = Secrets::default().mask(r#"--- !Pay {token: 'ab"cd'}"#);
        assert_eq!(masked.clean(r#"{"token":"ab\"cd"}"#), r#"{"token":"[masked]"}"#);
    }
}
