//! What is valid, and yet probably not what was meant. Each gets a warning.

use std::collections::BTreeSet;

use super::keys::{KEYS, SYNONYMS, Values};
use super::variables::Variables;
use crate::text;

/// Variables that are nearly ours. Any other `JOBS_` one may be the application's.
pub(super) fn about_variables(variables: &Variables) -> BTreeSet<String> {
    let ours = Vec::from_iter(KEYS.iter().map(|key| key.name).chain(["env", "config"]));
    let warning = |name: String| {
        let key = name.strip_prefix("JOBS_")?.to_lowercase();
        let is_ours = ours.contains(&&*key) && !name.contains(char::is_lowercase);
        let is_near = |our: &&str| strsim::osa_distance(our, &key) <= (our.len() / 5).min(2);
        let synonym = SYNONYMS.iter().find(|(theirs, _)| *theirs == key).map(|(_, our)| *our);
        let meant = synonym.or_else(|| ours.iter().copied().find(is_near)).filter(|_| !is_ours)?;
        Some(format!("{name} is not a setting: did you mean JOBS_{}?", meant.to_uppercase()))
    };
    variables.names().filter_map(warning).collect()
}

/// Nearly any text can name a queue, so another program's syntax would pass for names.
pub(super) fn about_queues(values: &Values) -> BTreeSet<String> {
    let listed = values.queues.iter().chain(&values.except_queues).flatten();
    let pooled = values.pool.iter().flatten().flat_map(|pool| &pool.queues);
    let weighted = values.queue_weights.iter().flatten().map(|(queue, _)| queue);
    let threaded = values.queue_threads.iter().flatten().map(|(queue, _)| queue);
    let warning = |queue: &String| {
        let (shown, cure) = (text::excerpt(queue), cure(queue)?);
        Some(format!("{shown:?} is taken as the name of a queue: {cure}"))
    };
    listed.chain(pooled).chain(weighted).chain(threaded).filter_map(warning).collect()
}

fn cure(queue: &str) -> Option<&'static str> {
    let is_number = |text: &str| text.trim().parse::<u32>().is_ok();
    let ends_in_number = |mark| queue.rsplit_once(mark).is_some_and(|(_, last)| is_number(last));
    Some(if is_number(queue) || ends_in_number('=') {
        "a weight goes in queue_weights, as in default=8"
    } else if ends_in_number(':') {
        "a number of threads goes in queue_threads, as in mail=2"
    } else if queue.trim() != queue {
        "it has a space at one end, and names compare exactly"
    } else if queue.starts_with(['-', '!']) {
        "a queue to leave out goes in except_queues"
    } else if queue.starts_with(['"', '\'', '[', ':']) {
        "that includes the quote, bracket or colon in front"
    } else if queue.contains([' ', ';']) {
        "names are separated by commas"
    } else if crate::pattern::prefix(queue).unwrap_or(queue).contains('*') {
        "only a * at the end stands for any text"
    } else {
        return None;
    })
}
