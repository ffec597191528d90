//! What one job waits for.

use std::thread;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::controls::{about_limit, ignores_expiry, ignores_links};
use super::{Cause, Finding, IF_RUBYS, first_line, is_alive, paused, takers, troubled};
use crate::model::is_our_lock;
use crate::store::{admin, finish, schema, waits};
use crate::text::command;
use crate::time::{between, exact, roughly};
use crate::{
    Client, Ending, HistoryEvent, JobRow, Result, State, Status, WorkerStats, pattern, text,
};

const HELD_FOR: Duration = Duration::from_millis(100);
const MOST_COUNTED_AHEAD: usize = 10_000;

impl Client {
    /// All that the job with this id waits for, and what to do about each. There is at least one.
    pub fn why(&self, id: i64) -> Result<Vec<Finding>> {
        match self.status(id)? {
            Status::InQueue(job) => self.explain(&job),
            Status::Ended(outcome) => {
                let [show, retry] =
                    ["show", "retry"].map(|verb| command(format_args!("{verb} {id}")));
                let mut history = self.latest_history(id, 1)?;
                let again = history.pop_if(|last| last.event == HistoryEvent::EnqueuedAgain);
                Ok(vec![Cause::Ended.found(
                    format!("It has ended: {} at {}.", outcome.ending, exact(outcome.ended_at)),
                    match outcome.ending {
                        _ if let Some(note) = again.and_then(|entry| entry.log) => {
                            format!("It was {note}. See {show}.")
                        }
                        Ending::Succeeded => format!("See {show}."),
                        _ => format!("See {show}. To run it as a new job, use {retry}."),
                    },
                )])
            }
            Status::Gone => Ok(vec![Cause::Ended.found(
                "It is not in the queue: it succeeded, was deleted, or was never committed.",
                "Workers with --keep-outcomes leave a record of each job.",
            )]),
        }
    }

    pub(crate) fn explain(&self, job: &JobRow) -> Result<Vec<Finding>> {
        let (workers, now) = (self.fleet()?, self.database().run(|db| db.clock())?);
        let mut findings = self.waits_of(job, &workers, now)?;
        match expiry(job, now) {
            Some(over) if over.cause == Cause::Expired => {
                findings.retain(|other| matches!(other.cause, Cause::Failed));
                findings.insert(0, over);
            }
            to_come => findings.extend(to_come),
        }
        findings.extend(ignores_expiry(&workers, job));
        findings.extend(ignores_links(&workers).filter(|_| job.is_held));
        Ok(findings)
    }

    fn waits_of(
        &self,
        job: &JobRow,
        workers: &[WorkerStats],
        now: DateTime<Utc>,
    ) -> Result<Vec<Finding>> {
        let (id, due) = (job.id, job.run_at.unwrap_or(now));
        let error = first_line(job.last_error.as_deref());
        let when = format!("{}, in {}", exact(due), roughly(between(now, due)));
        let retry = command(format_args!("retry {id}"));
        let hurry = format!("Wait, or run it now with {retry}.");
        let mut findings = match job.state {
            State::Running => {
                let own =
                    workers.iter().filter(|worker| Some(&worker.name) == job.locked_by.as_ref());
                let stalled = own.filter(|worker| worker.is_stalled).filter_map(troubled);
                let mut findings = vec![holder(job, workers, now)];
                findings.extend(self.row_held(id)?);
                findings.extend(stalled);
                return Ok(findings);
            }
            State::Failed => {
                return Ok(vec![Cause::Failed.found(
                    format!("It has failed for good: {error}."),
                    format!("Mend the cause, then run {retry}."),
                )]);
            }
            State::Scheduled => {
                vec![Cause::NotDue.found(format!("It is not due until {when}."), hurry)]
            }
            State::Retrying => vec![Cause::BackingOff.found(
                format!("It is backing off until {when}, after failure {}: {error}.", job.attempts),
                hurry,
            )],
            State::Waiting => self.awaited_by(job, now)?,
            State::Ready => Vec::new(),
        };
        findings.extend(self.migration_in_the_way(job)?);
        let pauses = self.database().run(waits::paused_queues)?;
        findings.extend(pattern::closest(&pauses, &job.queue).map(|(name, _)| paused(name)));
        match takers(workers, job.name.as_deref(), &job.queue, job.priority) {
            Err(nobody) => findings.push(for_rubys(job, nobody)),
            Ok(_) if !findings.is_empty() => {}
            Ok(takers) => {
                findings.extend(self.in_the_way(job, now)?);
                let is_held_up = |worker: &&WorkerStats| {
                    worker.is_stalled || (findings.is_empty() && worker.problem.is_some())
                };
                if takers.iter().all(is_held_up) {
                    findings.extend(takers.iter().copied().filter_map(troubled).take(1));
                }
                if findings.iter().all(|finding| finding.cause == Cause::StuckJob) {
                    findings.push(self.place_in_line(job, due, &takers)?);
                }
            }
        }
        let old = self.old_workers(workers, Some(job.name.as_deref().unwrap_or_default()))?;
        findings.extend(old.into_iter().take(1));
        Ok(findings)
    }

    fn place_in_line(
        &self,
        job: &JobRow,
        due: DateTime<Utc>,
        takers: &[&WorkerStats],
    ) -> Result<Finding> {
        let paused = self.database().run(waits::paused_queues)?;
        let is_rival = |name: &str, queue: &str, priority| {
            pattern::closest(&paused, queue).is_none()
                && takers.iter().any(|worker| {
                    worker.knows(name)
                        && worker.takes_queue(queue)
                        && worker.takes_priority(priority)
                })
        };
        let ahead = self.database().run(|db| {
            admin::count_ahead(db, (job.priority, due, job.id), MOST_COUNTED_AHEAD, is_rival)
        })?;
        let threads: usize = takers.iter().map(|worker| worker.threads).sum();
        let threads = text::count(threads, "thread");
        let more = if ahead == MOST_COUNTED_AHEAD { " or more" } else { "" };
        Ok(match ahead {
            0 => Cause::Next.found(
                format!("It is ready, and is next for {threads}."),
                format!("It starts when one is free; {} shows what they run.", command("stats")),
            ),
            _ => Cause::Behind.found(
                format!(
                    "It is ready, with {}{more} ahead of it by priority and time, for {threads}.",
                    text::jobs(ahead)
                ),
                "Wait, add workers, or give such jobs a lower priority number.",
            ),
        })
    }

    /// What keeps a ready job from a worker that has room for it.
    pub(super) fn in_the_way(&self, job: &JobRow, now: DateTime<Utc>) -> Result<Option<Finding>> {
        if let Some(twin) = self.database().run(|db| waits::twin_in_the_way(db, job.id))? {
            return Ok(Some(Cause::UniqueKey.found(
                format!("It waits for its turn after job {twin}, which has the same unique key."),
                format!("Wait, or see {}.", command(format_args!("why {twin}"))),
            )));
        }
        if let Some(limited) = self.limit_in_the_way(job, now)? {
            return Ok(Some(limited));
        }
        let suspect = (job.rescues >= crate::worker::SEPARATED).then(|| {
            let message = format!(
                "{} workers have died with it, so it starts beside few others like it.",
                job.rescues
            );
            let retry = command(format_args!("retry {}", job.id));
            let advice = format!("Wait, or if it is harmless, clear that with {retry}.");
            Cause::Suspect.found(message, advice)
        });
        Ok(self.row_held(job.id)?.or(suspect))
    }

    fn row_held(&self, id: i64) -> Result<Option<Finding>> {
        // A worker holds a row only for a moment.
        for pause in [HELD_FOR, Duration::ZERO] {
            match self.database().run(|db| finish::is_busy(db, id)) {
                Ok(true) => thread::sleep(pause),
                // Looking takes a grant that a reader need not have.
                Ok(false) | Err(_) => return Ok(None),
            }
        }
        Ok(Some(Cause::RowHeld.found(
            "An open transaction holds its row, so no worker can write it.",
            "End that transaction.",
        )))
    }

    fn limit_in_the_way(&self, job: &JobRow, now: DateTime<Utc>) -> Result<Option<Finding>> {
        self.database().run(|db| {
            let Some(rule) = waits::limits(db)?.remove(job.name.as_deref().unwrap_or_default())
            else {
                return Ok(None);
            };
            let Some(bucket) = rule.bucket(job.limit_key.as_deref().map(str::as_bytes)) else {
                return Ok(None);
            };
            let room =
                waits::capacities(db, &rule, &[bucket], now.timestamp_millis())?.remove(&bucket);
            let Some(room) = room.filter(|room| room.jobs == 0) else { return Ok(None) };
            let fills = match room.until_ms.and_then(DateTime::from_timestamp_millis) {
                Some(until) => format!("The rate is used up for {}", roughly(between(now, until))),
                None => {
                    let holders = waits::slot_holders(db, bucket)?
                        .into_iter()
                        .map(|(id, worker)| format!("job {id} on {worker}"));
                    format!("It is held by {}", Vec::from_iter(holders).join(", "))
                }
            };
            let limit = rule.limit();
            let key = match &job.limit_key {
                Some(key) if limit.is_keyed => format!(" (here {})", text::excerpt(key)),
                _ => String::new(),
            };
            let (origin, advice) =
                about_limit(&rule, room, waits::declared_limits(db)?.get(&rule.counts_as));
            let message = format!("It waits for its limit of {limit}{key}. {fills}.{origin}");
            Ok(Some(Cause::Limited.found(message, advice)))
        })
    }

    fn migration_in_the_way(&self, job: &JobRow) -> Result<Option<Finding>> {
        let unfinished = self.unfinished_migrations()?;
        let Some(place) = unfinished.iter().position(|one| one.job_id == Some(job.id)) else {
            return Ok(None);
        };
        let (first, own) = (&unfinished[0], &unfinished[place]);
        Ok(if own.is_paused {
            Some(Cause::Migration.found(
                format!("Its migration {} is paused.", text::excerpt(&own.name)),
                format!("End that with {}.", command("migrations resume")),
            ))
        } else if place > 0 {
            Some(Cause::Migration.found(
                format!("It is behind the migration {}.", text::excerpt(&first.name)),
                format!("See {}.", command("migrations")),
            ))
        } else {
            None
        })
    }
}

fn expiry(job: &JobRow, now: DateTime<Utc>) -> Option<Finding> {
    let expiry = job.start_by.filter(|_| job.state != State::Running)?;
    let (time, edit) = (exact(expiry), command(format_args!("edit {} --no-expiry", job.id)));
    let advice = format!("If it is still wanted after that, run {edit}.");
    Some(if expiry <= now {
        Cause::Expired.found(format!("It expired at {time}, so it will not run."), advice)
    } else if job.run_at >= Some(expiry) {
        Cause::Expired
            .found(format!("It expires at {time}, before it is due, so it will not run."), advice)
    } else {
        let left = roughly(between(now, expiry));
        Cause::Expires.found(format!("It runs only if it starts by {time}, in {left}."), advice)
    })
}

fn holder(job: &JobRow, workers: &[WorkerStats], now: DateTime<Utc>) -> Finding {
    let (name, since) =
        (job.locked_by.as_deref().unwrap_or_default(), job.locked_at.unwrap_or(now));
    let held = format!(
        "{} since {}, for {}",
        text::excerpt(name),
        exact(since),
        roughly(between(since, now))
    );
    match (is_our_lock(name), is_alive(workers, name)) {
        (true, true) => Cause::Running.found(
            format!("It is running on {held}."),
            format!("Wait, or stop it with {}.", command(format_args!("cancel {}", job.id))),
        ),
        (true, false) => Cause::LockedByDead.found(
            format!("It is locked by the dead worker {held}."),
            "Any living worker frees it within about a minute, with no attempt spent.",
        ),
        (false, _) => Cause::Running.found(
            format!("It is locked by a worker of another kind, such as Ruby's: {held}."),
            "If that has died, the lock expires after --max-run-time.",
        ),
    }
}

/// Our workers know nothing of Ruby's, which may well be running.
fn for_rubys(job: &JobRow, nobody: Finding) -> Finding {
    let is_rubys = job.handler.lines().next().is_some_and(|first| first.contains("!ruby/"));
    let is_known = job
        .name
        .as_deref()
        .is_some_and(|name| name.starts_with("ruby/") || schema::is_left_to_ruby(name));
    if !is_rubys || is_known {
        return nobody;
    }
    let advice = format!(
        "Ruby enqueued it, so a Ruby worker runs it unless you have moved its class. If you have: {}",
        nobody.advice.trim_end_matches(IF_RUBYS)
    );
    Finding { advice, ..nobody }
}
