//! The whole queue at a glance.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::{Client, Counts, HeldJobs, WorkerStats};
use crate::store::admin::{Group, JobCounts};
use crate::store::{admin, waits};
use crate::{Result, State, text, time};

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
        self.stats_of(&self.census(false)?)
    }

    pub(crate) fn census(&self, is_exact: bool) -> Result<JobCounts> {
        self.database.run(|db| admin::count_jobs(db, is_exact))
    }

    pub(crate) fn stats_of(&self, census: &JobCounts) -> Result<Stats> {
        let queues = queues(census, self.database.run(waits::paused_queues)?.into_keys());
        let (mut counts, mut workers) = (Counts::default(), self.fleet()?);
        for queue in &queues {
            State::ALL.iter().for_each(|&state| counts.add(state, queue.counts.of(state)));
        }
        let mut held = held_jobs(census);
        for worker in &mut workers {
            worker.held = held.remove(worker.name.as_str()).unwrap_or_default();
        }
        Ok(Stats { now: census.now, counts, queues, workers, failures: failures(&census.groups) })
    }
}

fn queues(census: &JobCounts, paused: impl Iterator<Item = String>) -> Vec<QueueStats> {
    let paused = Vec::from_iter(paused);
    let mut queues: BTreeMap<_, _> =
        paused.iter().map(|name| (name.clone(), QueueStats::default())).collect();
    for group in &census.groups {
        let queue = queues.entry(group.queue.clone()).or_default();
        queue.counts.add(group.state, group.jobs);
        if group.state == State::Ready {
            queue.oldest_ready = queue
                .oldest_ready
                .max(Some(time::between(group.first_run_at.unwrap_or(census.now), census.now)));
        }
    }
    for ((name, state), estimate) in &census.estimates {
        let queue = queues.entry(name.clone()).or_default();
        queue.counts.add(*state, estimate.saturating_sub(queue.counts.of(*state)));
        queue.estimated.push(*state);
    }
    let named = |(name, queue): (String, QueueStats)| QueueStats {
        is_paused: crate::pattern::any_matches(&paused, &name),
        name,
        ..queue
    };
    queues.into_iter().map(named).collect()
}

fn held_jobs(census: &JobCounts) -> HashMap<&str, Vec<HeldJobs>> {
    let mut by_worker = HashMap::<_, Vec<HeldJobs>>::new();
    for group in census.groups.iter().filter(|group| group.state == State::Running) {
        let (name, held_for) = (
            group.name.clone().unwrap_or_default(),
            time::between(group.first_locked_at.unwrap_or(census.now), census.now),
        );
        let all = by_worker.entry(group.locked_by.as_deref().unwrap_or_default()).or_default();
        match all.iter_mut().find(|held| held.name == name) {
            Some(held) => {
                *held = HeldJobs {
                    name,
                    jobs: held.jobs + group.jobs,
                    first_id: held.first_id.min(group.first_id),
                    held_for: held.held_for.max(held_for),
                }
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
    for group in
        groups.iter().filter(|group| matches!(group.state, State::Failed | State::Retrying))
    {
        let failure =
            alike.entry((&group.name, group.failure_key())).or_insert_with_key(|(_, key)| {
                FailureGroup {
                    key: key.clone(),
                    name: group.name.clone(),
                    error: text::gist(group.error.as_deref().unwrap_or_default()),
                    example_id: group.first_id,
                    ..FailureGroup::default()
                }
            });
        failure.last_at = failure.last_at.max(group.last_change);
        *(if group.state == State::Failed {
            &mut failure.failed
        } else {
            &mut failure.retrying
        }) += group.jobs;
    }
    let mut failures: Vec<FailureGroup> = alike.into_values().collect();
    failures.sort_by_key(|failure| std::cmp::Reverse(failure.failed + failure.retrying));
    failures.truncate(Stats::MOST_FAILURE_GROUPS);
    failures
}
