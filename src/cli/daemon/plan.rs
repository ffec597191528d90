//! Which processes the settings ask for, by Delayed::Job's names.

use crate::Config;
use crate::cli::failure::{CommandResult, Failure};

pub(super) const BASE_NAME: &str = "delayed_job";
const MOST_PROCESSES: usize = 1_000;

pub(super) struct Planned {
    pub name: String,
    /// Its pool's.
    pub queues: Option<Vec<String>>,
}

pub(super) fn plan(config: &Config) -> CommandResult<Vec<Planned>> {
    let (values, wrong) = (&config.values, |why: &str| Err(Failure::WrongCall(why.into())));
    let pools: Vec<_> = match values.pool.as_deref().unwrap_or_default() {
        [] => vec![(None, values.number_of_workers.unwrap_or(1))],
        pools => pools.iter().map(|pool| (Some(pool.queues.clone()), pool.processes)).collect(),
    };
    let total = pools.iter().fold(0, |total: usize, (_, count)| total.saturating_add(*count));
    let is_plain = |id: &str| {
        !id.is_empty()
            && !id.ends_with("_monitor")
            && id.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c))
    };
    match &values.identifier {
        _ if !(1..=MOST_PROCESSES).contains(&total) => {
            wrong("the number of workers must be from 1 to 1000")
        }
        Some(_) if total > 1 => wrong(
            "--identifier names one process, and there would be several: leave out -n and --pool",
        ),
        Some(id) if !is_plain(id) => {
            wrong("an identifier has ASCII letters, digits and `_-.`, and does not end in _monitor")
        }
        Some(id) => {
            Ok(vec![Planned { name: format!("{BASE_NAME}.{id}"), queues: pools[0].0.clone() }])
        }
        None if total == 1 && pools[0].0.is_none() => {
            Ok(vec![Planned { name: BASE_NAME.into(), queues: None }])
        }
        None => {
            let each =
                pools.into_iter().flat_map(|(queues, count)| std::iter::repeat_n(queues, count));
            Ok(each
                .enumerate()
                .map(|(number, queues)| Planned { name: format!("{BASE_NAME}.{number}"), queues })
                .collect())
        }
    }
}

/// As in Delayed::Job, pools have the last word on processes and their queues.
pub(super) fn warn_of_unused(config: &Config) {
    if config.values.pool.as_ref().is_some_and(|pools| !pools.is_empty()) {
        for key in ["number_of_workers", "queues"].into_iter().filter(|key| config.is_given(key)) {
            log::warn!("The setting {key} has no effect beside a pool");
        }
    }
}
