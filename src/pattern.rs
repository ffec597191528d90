//! Names that select queues. One that ends in `*` selects every queue that begins with the rest of
//! it, and any other selects the queue of just that name.

/// What comes before the `*` at its end.
pub(crate) fn prefix(pattern: &str) -> Option<&str> {
    pattern.strip_suffix('*')
}

/// `queue` may be a pattern too: this then says whether all of its queues are selected.
pub(crate) fn matches(pattern: &str, queue: impl AsRef<[u8]>) -> bool {
    match prefix(pattern) {
        Some(prefix) => queue.as_ref().starts_with(prefix.as_bytes()),
        None => queue.as_ref() == pattern.as_bytes(),
    }
}

pub(crate) fn any_matches(patterns: &[String], queue: impl AsRef<[u8]>) -> bool {
    patterns.iter().any(|pattern| matches(pattern, &queue))
}

/// The entry for `queue`: that of its own name, or else that of the longest prefix.
pub(crate) fn closest<'p, T>(
    entries: impl IntoIterator<Item = (&'p String, T)>,
    queue: impl AsRef<[u8]>,
) -> Option<(&'p str, T)> {
    let matching = entries.into_iter().filter(|(pattern, _)| matches(pattern, &queue));
    matching
        .min_by_key(|(pattern, _)| prefix(pattern).map(|prefix| std::cmp::Reverse(prefix.len())))
        .map(|(pattern, value)| (pattern.as_str(), value))
}
