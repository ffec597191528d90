//! Which queue and priority a new job gets.

use std::collections::HashMap;

use crate::model::DEFAULT_QUEUE;
use crate::{Error, Result, pattern, text};

/// The client's settings.
#[derive(Debug, Clone, Default)]
pub(super) struct Defaults {
    pub queue: Option<String>,
    pub queue_prefix: Option<String>,
    pub queue_delimiter: Option<String>,
    pub priority: i32,
    pub queue_priorities: HashMap<String, i32>,
}

impl Defaults {
    /// The `queue` and `priority` columns.
    pub(super) fn route(
        &self,
        queue: Option<String>,
        priority: Option<i32>,
    ) -> Result<(Option<String>, i32)> {
        let queue = queue.or_else(|| self.queue.clone());
        let name = queue.as_deref().unwrap_or(DEFAULT_QUEUE);
        check_queue(name)?;
        let priority = priority
            .or_else(|| {
                pattern::closest(&self.queue_priorities, name).map(|(_, priority)| *priority)
            })
            .unwrap_or(self.priority);
        if let Some(prefix) = self.queue_prefix.as_deref().filter(|prefix| !prefix.is_empty()) {
            let full = [prefix, self.queue_delimiter.as_deref().unwrap_or("_"), name].concat();
            return check_queue(&full).map(|()| (Some(full), priority));
        }
        Ok((queue.filter(|queue| queue != DEFAULT_QUEUE), priority))
    }
}

/// A name must fit MySQL's column, and be one that `--queues` can select.
pub(crate) fn check_queue(name: &str) -> Result<()> {
    let fits = (1..=255).contains(&name.chars().count());
    if fits && name != "*" && !name.contains(|c: char| c == ',' || c.is_control()) {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "\"{}\" is not a queue name: use 1 to 255 characters, with no comma or control \
         character, and not `*`",
        text::excerpt(name)
    )))
}
