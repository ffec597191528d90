//! The whole queue at a glance.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::{Client, Counts};
use crate::store::admin::{self, Group, JobCounts};
use crate::store::waits;
use crate::{HeldJobs, Result, State, WorkerStats, pattern, text, time};

/// From [`Client::stats`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The database's time.
    pub now: DateTime<Utc>,
    /// All jobs, by state.
    pub counts: Counts,
    /// The queues that have jobs or are paused, by name.
    pub queues: Vec<QueueStats>,
    /// The eldest first.
    pub workers: Vec<WorkerStats>,
    /// The 100 largest groups of failed and retrying jobs. Where their counts are estimates, these
    /// are of the latest 10,000 that failed.
    pub failures: Vec<FailureGroup>,
}

/// One queue.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct QueueStats {
    /// The queue's name.
    pub name: String,
    /// Its jobs by state.
    pub counts: Counts,
    /// The states whose counts are estimates.
    pub estimated: Vec<State>,
    /// How long its oldest ready job has been due.
    pub oldest_ready: Option<Duration>,
    /// Whether it is [paused](Client::pause).
    pub is_paused: bool,
}

/// Jobs of one name whose errors have the same words, whatever numbers, ids, addresses, paths and
/// quoted values stand between them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FailureGroup {
    /// Selects these jobs, through [`Filter::failure`](crate::Filter::failure).
    pub key: String,
    /// Their name.
    pub name: Option<String>,
    /// The first line of one's error, with its causes.
    pub error: String,
    /// That job.
    pub example_id: i64,
    /// How many have failed for good.
    pub failed: u64,
    /// How many will be tried again.
    pub retrying: u64,
    /// The latest failure.
    pub last_at: Option<DateTime<Utc>>,
}

impl Stats {
    pub(crate) const MOST_FAILURE_GROUPS: usize = 100;

    /// Whether the count of this state is an estimate.
    pub fn is_estimated(&self, state: State) -> bool {
        self.queues.iter().any(|queue| queue.estimated.contains(&state))
    }
}

impl Client {
    /// Queues, workers and failures, in a time that does not grow with the table. Past 50,000
    /// rows, large counts are estimates; [`count`](Self::count) is always exact.
    pub fn stats(&self) -> Result<Stats> {
        self.stats_of(&self.job_counts(false)?)
    }

    pub(crate) fn job_counts(&self, is_exact: bool) -> Result<JobCounts> {
        self.database.run(|db| admin::count_jobs(db, is_exact))
    }

    pub(crate) fn stats_of(&self, job_counts: &JobCounts) -> Result<Stats> {
        let paused = Vec::from_iter(self.database.run(waits::paused_queues)?.into_keys());
        let queues = queues(job_counts, &paused);
        let (mut counts, mut workers) = (Counts::default(), self.fleet()?);
        for queue in &queues {
            State::ALL.iter().for_each(|&state| counts.add(state, queue.counts.of(state)));
        }
        let mut held = held_jobs(job_counts);
        for worker in &mut workers {
            worker.held = held.remove(worker.name.as_str()).unwrap_or_default();
        }
        Ok(Stats {
            now: job_counts.now,
            counts,
            queues,
            workers,
            failures: failures(&job_counts.groups),
        })
    }
}

fn queues(job_counts: &JobCounts, paused: &[String]) -> Vec<QueueStats> {
    let mut queues: BTreeMap<_, _> =
        paused.iter().map(|name| (name.clone(), QueueStats::default())).collect();
    for group in &job_counts.groups {
        let queue = queues.entry(group.queue.clone()).or_default();
        queue.counts.add(group.state, group.jobs);
        if group.state == State::Ready {
            let due_for =
                time::between(group.first_run_at.unwrap_or(job_counts.now), job_counts.now);
            queue.oldest_ready = queue.oldest_ready.max(Some(due_for));
        }
    }
    for ((name, state), estimate) in &job_counts.estimates {
        let queue = queues.entry(name.clone()).or_default();
        queue.counts.add(*state, estimate.saturating_sub(queue.counts.of(*state)));
        queue.estimated.push(*state);
    }
    let named = |(name, queue): (String, QueueStats)| QueueStats {
        is_paused: pattern::any_matches(paused, &name),
        name,
        ..queue
    };
    queues.into_iter().map(named).collect()
}

fn held_jobs(job_counts: &JobCounts) -> HashMap<&str, Vec<HeldJobs>> {
    let mut by_worker = HashMap::<_, Vec<HeldJobs>>::new();
    for group in job_counts.groups.iter().filter(|group| group.state == State::Running) {
        let name = group.name.clone().unwrap_or_default();
        let held_for =
            time::between(group.first_locked_at.unwrap_or(job_counts.now), job_counts.now);
        let all = by_worker.entry(group.locked_by.as_deref().unwrap_or_default()).or_default();
        match all.iter_mut().find(|held| held.name == name) {
            Some(held) => {
                held.jobs += group.jobs;
                held.first_id = held.first_id.min(group.first_id);
                held.held_for = held.held_for.max(held_for);
            }
            None => {
                all.push(HeldJobs { name, jobs: group.jobs, first_id: group.first_id, held_for })
            }
        }
    }
    by_worker
}

fn failures(groups: &[Group]) -> Vec<FailureGroup> {
    let mut alike = BTreeMap::new();
    let has_failed = |group: &&Group| matches!(group.state, State::Failed | State::Retrying);
    for group in groups.iter().filter(has_failed) {
        let key = group.failure_key();
        let failure = alike.entry((&group.name, key.clone())).or_insert_with(|| FailureGroup {
            key,
            name: group.name.clone(),
            error: text::gist(group.error.as_deref().unwrap_or_default()),
            example_id: group.first_id,
            ..FailureGroup::default()
        });
        failure.last_at = failure.last_at.max(group.last_change);
        match group.state {
            State::Failed => failure.failed += group.jobs,
            _ => failure.retrying += group.jobs,
        }
    }
    let mut failures: Vec<FailureGroup> = alike.into_values().collect();
    failures.sort_by_key(|failure| std::cmp::Reverse(failure.failed + failure.retrying));
    failures.truncate(Stats::MOST_FAILURE_GROUPS);
    failures
}
