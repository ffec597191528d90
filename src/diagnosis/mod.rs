//! Why a job is not running, and what is wrong with the queue, in plain words.

mod controls;
mod job;
mod queue;
mod server;
mod waiting;

use std::fmt;

use crate::migrate::{MigrationState, MigrationStatus};
use crate::store::schema;
use crate::text::command;
use crate::{Client, Result, WorkerStats, text};

/// One reason, from [`Client::why`] or [`Client::why_queue`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// Its kind, for programs.
    pub cause: Cause,
    /// What is so. The words may change between versions.
    pub message: String,
    /// What to do about it.
    pub advice: String,
    /// In a finding about the whole queue, the job whose values the message may quote.
    pub(crate) job: Option<i64>,
}

macro_rules! causes {
    ($(#[doc = $doc:literal] $variant:ident = $name:literal,)*) => {
        /// The kinds of [`Finding`].
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Cause { $(#[doc = $doc] $variant,)* }

        impl Cause {
            /// What `delayed_job why --json` calls it.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }
    };
}

// A new one goes last, since programs can see each one's number.
causes! {
    /// The job has left the queue.
    Ended = "ended",
    /// It has failed for good.
    Failed = "failed",
    /// A worker has it.
    Running = "running",
    /// A dead worker has it.
    LockedByDead = "locked_by_dead",
    /// Its time has not come.
    NotDue = "not_due",
    /// It failed, and waits for its retry.
    BackingOff = "backing_off",
    /// No worker is alive.
    NoWorker = "no_worker",
    /// No living worker takes its queue.
    QueueNotTaken = "queue_not_taken",
    /// None that takes its queue takes its priority.
    PriorityNotTaken = "priority_not_taken",
    /// None that takes its queue and priority knows its name.
    NameNotKnown = "name_not_known",
    /// Its queue is paused.
    Paused = "paused",
    /// A limit holds it back.
    Limited = "limited",
    /// An async migration waits, or others wait for it.
    Migration = "migration",
    /// A batch's follow-ups, or a chain's later steps, wait for a job that has failed for good.
    Batch = "batch",
    /// Other jobs go first.
    Behind = "behind",
    /// It is next.
    Next = "next",
    /// A worker has stopped sending heartbeats.
    SilentWorker = "silent_worker",
    /// An index is missing.
    MissingIndex = "missing_index",
    /// An old transaction keeps deleted rows from being cleared away.
    OldTransaction = "old_transaction",
    /// A worker sends heartbeats, but its claims or its outcomes do not get through.
    StalledWorker = "stalled_worker",
    /// A worker has a job that hangs, that must run alone, or whose end it cannot record.
    StuckJob = "stuck_job",
    /// An open transaction holds its row.
    RowHeld = "row_held",
    /// Another job of its unique key has the turn.
    UniqueKey = "unique_key",
    /// Workers have died with it, so it starts apart from others like it.
    Suspect = "suspect",
    /// A worker is too old for a feature that is in use.
    OldWorker = "old_worker",
    /// A schedule that was added at run time does not fire.
    Schedule = "schedule",
    /// It waits for its parents to succeed.
    Parents = "parents",
    /// It waits for the jobs before it in its sequence.
    Sequence = "sequence",
    /// It is in a durable sleep.
    Sleep = "sleep",
    /// It waits for a signal.
    Signal = "signal",
    /// The server takes no writes.
    ReadOnly = "read_only",
    /// The server or its cluster is set up so that jobs can be lost or repeated.
    UnsafeServer = "unsafe_server",
    /// Its time to start is over, or will be before it is due.
    Expired = "expired",
    /// It may still start, but not after its expiry.
    Expires = "expires",
}

impl Cause {
    fn found(self, message: impl Into<String>, advice: impl Into<String>) -> Finding {
        Finding { cause: self, message: message.into(), advice: advice.into(), job: None }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.message, self.advice)
    }
}

impl Client {
    pub(crate) fn unfinished_migrations(&self) -> Result<Vec<MigrationStatus>> {
        let mut all = self.migrations()?;
        all.retain(|one| one.state != MigrationState::Done);
        Ok(all)
    }
}

const IF_RUBYS: &str = " If it is Ruby's, a Ruby worker runs it.";

/// The living workers that would take such a job, or else why there are none.
fn takers<'w>(
    workers: &'w [WorkerStats],
    name: Option<&str>,
    queue: &str,
    priority: i32,
) -> Result<Vec<&'w WorkerStats>, Finding> {
    let mut takers: Vec<_> = workers.iter().filter(|worker| worker.is_alive).collect();
    let news = if takers.is_empty() {
        "No worker is alive."
    } else {
        "Every worker was told to quiet or stop."
    };
    takers.retain(|worker| worker.command.is_none());
    if takers.is_empty() {
        return Err(Cause::NoWorker.found(news, format!("Start one with {}.", command("work"))));
    }
    let shown = text::excerpt(queue);
    takers.retain(|worker| worker.takes_queue(queue));
    if takers.is_empty() {
        return Err(Cause::QueueNotTaken.found(
            format!("No living worker takes the queue {shown}."),
            "Add it to a worker's --queues, or to `queues` in jobs.yml.",
        ));
    }
    takers.retain(|worker| worker.takes_priority(priority));
    if takers.is_empty() {
        let message =
            format!("No living worker of the queue {shown} takes the priority {priority}.");
        return Err(Cause::PriorityNotTaken
            .found(message, "Widen a worker's --min-priority and --max-priority."));
    }
    let Some(name) = name else { return Ok(takers) };
    let near = text::nearest(name, takers.iter().flat_map(|worker| &worker.job_names)).cloned();
    takers.retain(|worker| worker.knows(name));
    if !takers.is_empty() {
        return Ok(takers);
    }
    let advice = match near {
        _ if schema::is_left_to_ruby(name) => {
            "The row is a Delayed::Job plugin's, so leave it to a Ruby worker.".to_owned()
        }
        _ if name.starts_with("ruby/") => {
            "Only Ruby can read its handler, so leave it to a Ruby worker.".to_owned()
        }
        _ if name == "Exec" => "Start a worker with --allow-exec.".to_owned(),
        Some(near) => {
            format!(
                "Deploy one that registers it. If the name is a mistake, since workers know {near}, cancel the job and enqueue it anew."
            )
        }
        None => {
            format!("Deploy one that registers it, or add it to `commands` in jobs.yml.{IF_RUBYS}")
        }
    };
    Err(Cause::NameNotKnown.found(
        format!("No living worker of the queue {shown} knows the name {}.", text::excerpt(name)),
        advice,
    ))
}

fn is_alive(workers: &[WorkerStats], name: &str) -> bool {
    workers.iter().any(|worker| worker.is_alive && worker.name == name)
}

pub(crate) fn troubled(worker: &WorkerStats) -> Option<Finding> {
    let trouble = worker.problem.as_ref().filter(|_| worker.is_alive)?;
    let message = format!("The worker {} {}.", text::excerpt(&worker.name), trouble.words);
    Some(match trouble.is_stalled {
        true => Cause::StalledWorker.found(
            message,
            "It has stopped making progress: look for a long lock or a lost grant, and at its log.",
        ),
        false => Cause::StuckJob.found(message, format!("See {} with that id.", command("why"))),
    })
}

fn paused(queue: &str) -> Finding {
    Cause::Paused.found(
        format!("The queue {} is paused.", text::excerpt(queue)),
        match text::is_plain_word(queue) && text::excerpt(queue) == queue {
            true => format!("End that with {}.", command(format_args!("resume {queue}"))),
            false => format!("End that with {} and its name.", command("resume")),
        },
    )
}

fn first_line(error: Option<&str>) -> String {
    text::excerpt(text::first_line(error).unwrap_or("no error is recorded"))
}
