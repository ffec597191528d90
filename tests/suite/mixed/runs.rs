//! The runs that the mixed run's jobs have noted.

use std::collections::HashMap;

use super::faults::Ends;
use crate::support::*;

/// Times are in microseconds.
#[derive(Debug, Clone)]
pub struct JobRun {
    pub pid: u32,
    pub id: i64,
    pub name: String,
    pub tag: String,
    pub key: String,
    pub due: i64,
    pub start: i64,
    /// When it ended, or its worker stopped answering for it.
    pub end: Option<i64>,
    pub succeeded_at: Option<i64>,
}

/// In the order of their starts.
pub fn read(db: &Db, ends: &Ends) -> Vec<JobRun> {
    let (mut runs, mut open) = (Vec::<JobRun>::new(), HashMap::<_, Vec<_>>::new());
    for line in db.journal.events() {
        let [event, pid, id, time, name, tag, key, due] = Vec::from_iter(line.split('|'))[..]
        else {
            continue;
        };
        let (pid, id, time): (u32, i64, i64) =
            (pid.parse().unwrap(), id.parse().unwrap(), time.parse().unwrap());
        if event == "start" {
            // A worker that was given up for dead can take a job again that it is still stopping.
            let earlier = open.entry((pid, id)).or_default();
            let has_kept_locks = ends.get(&pid).is_some_and(|end| *end != 0);
            assert!(earlier.is_empty() || !has_kept_locks, "{pid} ran job {id} twice at once");
            earlier.push(runs.len());
            let ([name, tag, key], due) =
                ([name, tag, key].map(str::to_owned), due.parse().unwrap());
            runs.push(JobRun {
                pid,
                id,
                name,
                tag,
                key,
                due,
                start: time,
                end: ends.get(&pid).copied(),
                succeeded_at: None,
            });
        } else {
            let run = &mut runs[open.get_mut(&(pid, id)).unwrap().remove(0)];
            run.end = Some(run.end.map_or(time, |end| end.min(time)));
            run.succeeded_at = (event == "done").then_some(time);
        }
    }
    runs.sort_by_key(|run| run.start);
    runs
}
