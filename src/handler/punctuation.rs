//! Finds the slips in written YAML that leave it valid, with another meaning.

use super::{Node, Shape};

/// What is said of a value that a comma has cut in two.
pub(crate) const CUT_BY_COMMA: &str =
    "inside { }, a comma ends a value: quote one that has a comma";

/// To YAML, `{width:640}` has the key `width:640` and `{price: 1,5}` has the key `5`, with no values.
/// The error has the line of such a key.
pub(crate) fn check_punctuation(node: &Node) -> Result<(), (usize, String)> {
    if let Shape::List(items) = &node.shape {
        return items.iter().try_for_each(|item| check_punctuation(item));
    }
    let mut last_line = None;
    for (key, value) in node.entries() {
        let why = match &key.shape {
            _ if !value.is_blank() => None,
            Shape::Scalar { text, is_plain: true } if text.contains(':') => {
                Some("a field has no space after its colon: write {width: 640}, or quote the name")
            }
            Shape::Scalar { text, is_plain: true } if text.starts_with(char::is_numeric) => {
                Some(CUT_BY_COMMA).filter(|_| last_line == Some(key.line))
            }
            _ => None,
        };
        why.map_or_else(|| check_punctuation(value), |why| Err((key.line, why.to_owned())))?;
        last_line = (!value.is_blank()).then_some(value.line);
    }
    Ok(())
}
