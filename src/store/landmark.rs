//! Tells a worker that another drains its jobs as fast as the database hands them out.
//!
//! A second claimer there adds only cost: it has to pass each row that the first has taken, and on
//! PostgreSQL it holds up their deletion as it does. So after a full claim a worker notes a row far
//! ahead, and gives way if that row is taken by its next claim, or if it meets rows being claimed.
//! It does so only until the row that was then the last is taken.

use rand::seq::IndexedRandom;

use super::lane::{Key, Lane};
use super::sql::Sql;
use super::{Order, Outlook, Scope, Session};
use crate::Result;

/// How many rows ahead a landmark is, over all the lanes that come first.
const DISTANCE: usize = 1_000;

#[derive(Debug)]
pub(super) struct Landmark {
    key: Key,
    id: i64,
}

/// The lanes that the next claim would take from first.
fn foremost<'l>(scope: &Scope, lanes: &'l [Lane]) -> Vec<&'l Lane> {
    let mut due = lanes.iter().filter(|lane| lane.was_due).peekable();
    let Some(first) = due.peek().copied() else { return Vec::new() };
    let takes_all = matches!(scope.order, Order::Weighted(_));
    due.filter(|lane| takes_all || scope.are_level(&lane.key, &first.key)).collect()
}

impl Session<'_> {
    /// The lane is picked at random, so that a shared one cannot hold up the rest for long.
    pub(super) fn landmark(&mut self, scope: &Scope, lanes: &[Lane]) -> Result<Option<Landmark>> {
        let lanes = foremost(scope, lanes);
        let Some(lane) = lanes.choose(&mut rand::rng()).filter(|lane| lane.rule.is_none()) else {
            return Ok(None);
        };
        let select = self
            .free_in_lane(scope, lane)
            .push(format!(" ORDER BY run_at, id LIMIT 1 OFFSET {}", DISTANCE / lanes.len()));
        let row = self.query(&select)?.pop();
        Ok(row.map(|mut row| Landmark { key: lane.key.clone(), id: row.int() }))
    }

    /// Whether others have got past the landmark, in a lane that still comes first.
    pub(super) fn is_passed(
        &mut self,
        landmark: &Landmark,
        scope: &Scope,
        lanes: &[Lane],
    ) -> Result<bool> {
        if !foremost(scope, lanes).iter().any(|lane| lane.key == landmark.key) {
            return Ok(false);
        }
        self.is_taken(scope, landmark.id)
    }

    /// Notes that others are ahead, and where their backlog ends if it reaches the new landmark.
    pub(super) fn give_way(&mut self, scope: &Scope, outlook: &mut Outlook) -> Result<()> {
        outlook.is_overtaken = true;
        let key = outlook.landmark.as_ref().map(|landmark| &landmark.key);
        let Some(lane) = outlook.lanes.iter().find(|lane| Some(&lane.key) == key) else {
            return Ok(());
        };
        let select = self.free_in_lane(scope, lane).push(" ORDER BY run_at DESC, id DESC LIMIT 1");
        outlook.backlog_end = self.query(&select)?.pop().map(|mut row| row.int());
        Ok(())
    }

    pub(crate) fn is_taken(&mut self, scope: &Scope, id: i64) -> Result<bool> {
        let (jobs, free) = (self.jobs_by_id(), self.free(scope));
        let select = Sql::new(format!("SELECT 1 FROM {jobs} WHERE id = ? AND {free}"));
        Ok(self.query_often(select.bind(id))?.is_empty())
    }

    fn free_in_lane<'l>(&self, scope: &Scope, lane: &'l Lane) -> Sql<'l> {
        let (jobs, free) = (self.jobs_by("lanes"), self.free(scope));
        Sql::new(format!("SELECT id FROM {jobs} WHERE {free} AND ")).append(&self.due_in_lane(lane))
    }
}

#[cfg(test)]
#[cfg(feature = "sqlite")]
mod tests {
    use tempfile::TempDir;

    use super::*;
    use crate::Client;
    use crate::stock::Noop;
    use crate::store::{Claim, PerExecutor, Registration, Request};

    struct Claimer {
        jobs: Client,
        name: &'static str,
        outlook: Outlook,
    }

    impl Claimer {
        fn new(jobs: &Client, name: &'static str) -> Self {
            jobs.store().run(|session| session.register(name, &Registration::default())).unwrap();
            Self { jobs: jobs.clone(), name, outlook: Outlook::default() }
        }

        fn claim(&mut self, limit: usize) -> usize {
            let scope = Scope {
                names: vec!["Noop".into()],
                foreign_locks_expire: std::time::Duration::from_secs(3600),
                ..Scope::default()
            };
            let (surveys, names_first, minds_others) = (true, true, true);
            let request = Request {
                worker: self.name,
                scope: &scope,
                room: PerExecutor([limit, 0]),
                surveys,
                names_first,
                minds_others,
            };
            let claim =
                |session: &mut Session<'_>| session.claim(request, &mut self.outlook, |_| {});
            match self.jobs.store().run(claim).unwrap() {
                Claim::Rows(rows) => rows.len(),
                other => panic!("{other:?}"),
            }
        }
    }

    /// One has claimed a few jobs, and the other then `lead` more.
    fn pair(lead: usize) -> (Claimer, Claimer, TempDir) {
        let folder = tempfile::tempdir().unwrap();
        let jobs = Client::connect(folder.path().join("jobs").to_str().unwrap()).unwrap();
        jobs.install().unwrap();
        jobs.enqueue_all(&vec![Noop; DISTANCE * 4]).unwrap();
        let (mut behind, mut ahead) = (Claimer::new(&jobs, "a"), Claimer::new(&jobs, "b"));
        assert_eq!([behind.claim(10), ahead.claim(lead)], [10, lead]);
        (behind, ahead, folder)
    }

    #[test]
    fn only_a_worker_that_is_far_behind_gives_way() {
        let (mut behind, mut ahead, _folder) = pair(DISTANCE + 1);
        assert_eq!([behind.claim(10), ahead.claim(10)], [0, 10]);
        assert!(behind.outlook.is_overtaken);

        let (mut behind, _ahead, _folder) = pair(DISTANCE);
        assert_eq!(behind.claim(10), 10);
    }

    #[test]
    fn it_stands_aside_only_for_a_long_backlog_and_knows_its_last_row() {
        for (lead, end) in [(DISTANCE + 1, Some(DISTANCE as i64 * 4)), (DISTANCE * 3, None)] {
            let (mut behind, _ahead, _folder) = pair(lead);
            assert_eq!((behind.claim(10), behind.outlook.backlog_end), (0, end));
            assert_eq!((behind.claim(10), behind.outlook.backlog_end), (10, None));
        }
    }

    #[test]
    fn it_takes_over_when_the_one_ahead_has_stopped() {
        let (mut behind, _ahead, _folder) = pair(DISTANCE + 1);
        assert_eq!([behind.claim(10), behind.claim(10)], [0, 10]);
    }

    #[test]
    fn it_does_not_give_way_while_a_more_urgent_job_waits() {
        let (mut behind, _ahead, _folder) = pair(DISTANCE + 1);
        behind.jobs.job(&Noop).priority(-1).enqueue().unwrap();
        assert_eq!(behind.claim(1), 1);
    }
}
