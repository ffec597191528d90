//! Which queue, priority and time a new job gets.

use std::collections::HashMap;

use crate::job::AnyJob;
use crate::store::DEFAULT_QUEUE;
use crate::{Error, Result, Unique, When, pattern, text};

/// The client's settings.
#[derive(Debug, Clone, Default)]
pub(super) struct Defaults {
    pub queue: Option<String>,
    pub queue_prefix: Option<String>,
    pub queue_delimiter: Option<String>,
    pub priority: i32,
    pub queue_priorities: HashMap<String, i32>,
}

/// What one enqueue asks for.
#[derive(Debug, Clone, Default)]
pub(super) struct Options {
    pub queue: Option<String>,
    pub priority: Option<i32>,
    pub run_at: Option<When>,
    pub unique: Option<Unique>,
    pub batch: Option<i64>,
}

impl Options {
    pub(super) fn or(self, other: &Self) -> Self {
        Self {
            queue: self.queue.or_else(|| other.queue.clone()),
            priority: self.priority.or(other.priority),
            run_at: self.run_at.or(other.run_at),
            unique: self.unique.or_else(|| other.unique.clone()),
            batch: self.batch.or(other.batch),
        }
    }
}

impl Defaults {
    /// The `queue` and `priority` columns. The enqueue comes first, then the job, then the client.
    pub(super) fn route(
        &self,
        options: Options,
        job: Option<&dyn AnyJob>,
    ) -> Result<(Option<String>, i32)> {
        let queue = options.queue.or_else(|| job?.queue()).or_else(|| self.queue.clone());
        let name = queue.as_deref().unwrap_or(DEFAULT_QUEUE);
        check_queue(name)?;
        let priority = (options.priority.or_else(|| job?.priority()))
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
