//! What keeps limit overrides, schedule pauses and added schedules from doing their work.

use super::{Cause, Finding};
use crate::model::{Capacity, Rule, RuleOrigin};
use crate::store::{enqueue, schedules, waits};
use crate::text::command;
use crate::{Client, JobRow, Result, WorkerStats, text};

/// The version of the tables that brought these.
const SINCE_VERSION: i64 = 2;

fn is_too_old(worker: &&WorkerStats) -> bool {
    worker.is_alive && worker.schema_version < SINCE_VERSION
}

impl Client {
    /// The living workers that are too old for a control which is in use. With `job`, only those
    /// that ignore that name's override.
    pub(crate) fn old_workers(
        &self,
        workers: &[WorkerStats],
        job: Option<&str>,
    ) -> Result<Vec<Finding>> {
        if !workers.iter().any(|worker| is_too_old(&worker)) {
            return Ok(Vec::new());
        }
        let (overrides, has_pauses, has_added, has_reserved) = self.database().run(|db| {
            Ok((
                waits::overrides(db)?,
                schedules::any_is_paused(db)?,
                schedules::first_ticks(db)?.added.is_some(),
                enqueue::any_key_is_reserved(db)?,
            ))
        })?;
        let finding = |worker: &WorkerStats| {
            let mut names = overrides.keys().filter(|name| job.is_none_or(|job| job == *name));
            let ignored = names.find(|name| worker.knows(name)).map(|name| text::excerpt(name));
            let faults = [
                ignored.map(|name| format!("ignores limit overrides, such as that of {name}")),
                (has_pauses && job.is_none())
                    .then(|| "ends a schedule's pause if it declares that schedule anew".into()),
                (has_added && job.is_none()).then(|| "fires no added schedule".into()),
                (has_reserved && job.is_none())
                    .then(|| "frees a unique key when its job has ended".into()),
                self.database().is_cluster().then(|| "keeps limits only within one node".into()),
            ];
            let faults = Vec::from_iter(faults.into_iter().flatten());
            (!faults.is_empty()).then(|| too_old(worker, &faults.join(", and ")))
        };
        Ok(workers.iter().filter(is_too_old).filter_map(finding).collect())
    }

    /// Up to `most` added schedules that fail, and as many that a declared one displaces.
    pub(super) fn idle_schedules(&self, most: usize) -> Result<Vec<Finding>> {
        let (failing, clashing) = self.database().run(|db| {
            db.by_index(|db| Ok((schedules::failing(db, most)?, schedules::clashing(db)?)))
        })?;
        let failing = failing.into_iter().map(|(name, error)| {
            let (name, error) = (text::excerpt(&name), text::excerpt(&error));
            Cause::Schedule.found(
                format!("The schedule {name} cannot be fired: {error}."),
                format!("Mend the cause, or replace it with {}.", command("schedules add")),
            )
        });
        let clashing = clashing.into_iter().take(most).map(|name| {
            let name = text::excerpt(&name);
            let remove = command(format_args!("schedules remove {name}"));
            Cause::Schedule.found(
                format!("The added schedule {name} does not fire, since workers declare one of that name."),
                format!("Remove it with {remove}, and add it under another name."),
            )
        });
        Ok(failing.chain(clashing).collect())
    }
}

/// The first living worker that would run this job after its expiry.
pub(super) fn ignores_expiry(workers: &[WorkerStats], job: &JobRow) -> Option<Finding> {
    let takes_it = |worker: &&WorkerStats| {
        job.name.as_deref().is_none_or(|name| worker.knows(name)) && worker.takes_queue(&job.queue)
    };
    let worker = job.start_by.and(workers.iter().filter(is_too_old).find(takes_it))?;
    Some(too_old(worker, "would run it after its expiry too"))
}

/// The first living worker that would end a job without letting those behind it go on.
pub(super) fn ignores_links(workers: &[WorkerStats]) -> Option<Finding> {
    let faults = "records no parent's success, and lets a sequence go on only after a delay";
    workers.iter().find(is_too_old).map(|worker| too_old(worker, faults))
}

fn too_old(worker: &WorkerStats, faults: &str) -> Finding {
    let name = text::excerpt(&worker.name);
    Cause::OldWorker.found(
        format!("The worker {name} is of an older version, which {faults}."),
        "Upgrade it, or stop it.",
    )
}

/// What to add to the description of a limit that is full, and what to do about it.
pub(super) fn about_limit(
    rule: &Rule,
    room: Capacity,
    declared: Option<&Rule>,
) -> (String, String) {
    let name = text::excerpt(&rule.counts_as);
    let flag = if room.until_ms.is_some() || rule.concurrency.is_none() {
        "--rate N/PERIOD"
    } else {
        "--concurrency N"
    };
    let set = command(format_args!("limits set {name} {flag}"));
    let reset = command(format_args!("limits reset {name}"));
    if rule.origin == RuleOrigin::Declared {
        return (String::new(), format!("Wait, or raise the limit with {set}."));
    }
    let declared = declared.map_or("none".to_owned(), |rule| rule.limit().to_string());
    (
        format!(" That limit is an override: workers declare {declared}."),
        format!("Wait, raise it with {set}, or end it with {reset}."),
    )
}
