//! The client's calls to look at async migrations, and to control them.

use std::thread;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::MigrationState::{self, Created, Done, Failed};
use super::migration::version_of;
use super::store::{AsyncRow, Rows};
use super::{chain, store};
use crate::db::Session;
use crate::model::DEFAULT_QUEUE;
use crate::sql::Locking;
use crate::text::command;
use crate::{Client, Error, Result, text, time};

const POLL: Duration = Duration::from_millis(100);

/// One async migration, from [`Client::migrations`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct MigrationStatus {
    /// As diesel stores it.
    pub version: String,
    /// Its folder's name, or the one that it has in code.
    pub name: String,
    /// Where it stands.
    pub state: MigrationState,
    /// Whether it is paused, which holds up those after it too.
    pub is_paused: bool,
    /// Its row in `delayed_jobs`, while it is next.
    pub job_id: Option<i64>,
    /// The queue of that job.
    pub queue: String,
    /// The rows of its committed batches. For a [`Batched`](super::Batched) one it is those that its
    /// steps were asked to take, up to the total.
    pub rows_done: u64,
    /// The rows that there were at its first batch, where that is known. Once a script is done, it
    /// is those that its batches found.
    pub rows_total: Option<u64>,
    /// Its pace so far, with throttles and without the time that it waited in the queue.
    pub rows_per_second: Option<f64>,
    /// How long the rest would take at that pace.
    pub time_left: Option<Duration>,
    /// Why its last attempt failed, until one succeeds.
    pub last_error: Option<String>,
    /// When it was recorded.
    pub created_at: DateTime<Utc>,
    /// When its first attempt began.
    pub started_at: Option<DateTime<Utc>>,
    /// When it finished. One that was skipped is done without this.
    pub finished_at: Option<DateTime<Utc>>,
}

impl MigrationStatus {
    /// Whether it was marked done, and did not run to its end.
    pub fn is_skipped(&self) -> bool {
        self.state == Done && self.finished_at.is_none()
    }

    fn new(row: AsyncRow) -> Self {
        let has_pace = row.rows_done > 0 && !row.worked.is_zero();
        let rate = has_pace.then(|| row.rows_done as f64 / row.worked.as_secs_f64());
        let rest = row.rows_total.filter(|_| row.state != Done);
        let time_left = rest.zip(rate).and_then(|(total, rate)| {
            Duration::try_from_secs_f64(total.saturating_sub(row.rows_done) as f64 / rate).ok()
        });
        Self {
            version: row.version,
            name: row.name,
            state: row.state,
            is_paused: row.paused_at.is_some() && row.state != Done,
            job_id: row.job_id,
            queue: row.queue.unwrap_or_else(|| DEFAULT_QUEUE.to_owned()),
            rows_done: row.rows_done,
            rows_total: row.rows_total.map(|total| total.max(row.rows_done)),
            rows_per_second: rate,
            time_left,
            last_error: row.last_error,
            created_at: row.created_at,
            started_at: row.started_at,
            finished_at: row.finished_at,
        }
    }
}

/// Async migrations. A version may be written as in a folder's name.
impl Client {
    /// Every async migration, in version order.
    pub fn migrations(&self) -> Result<Vec<MigrationStatus>> {
        let rows = self.database().run(|db| store::async_rows(db, Rows::All))?;
        Ok(rows.into_iter().filter(|row| row.is_applied).map(MigrationStatus::new).collect())
    }

    /// Fails with [`Error::MigrationUnfinished`] unless the migration is applied and, if it is
    /// async, done.
    pub fn require_migration(&self, version: &str) -> Result<()> {
        let version = version_of(version);
        self.database().run(|db| {
            // In this order, since a migration may be recorded between the two.
            if !store::applied_migrations(db)?.contains(&version) {
                let (version, standing) = (text::excerpt(&version), "it is not applied".into());
                return Err(Error::MigrationUnfinished { version, standing, required_by: None });
            }
            let row = store::unfinished_row(db, &version)?;
            row.map_or(Ok(()), |row| Err(unfinished(&row, None)))
        })
    }

    /// As [`require_migration`](Self::require_migration), after waiting up to `timeout` for the
    /// workers. It fails sooner when this migration, or one before it, is out of attempts.
    pub fn wait_for_migration(&self, version: &str, timeout: Duration) -> Result<()> {
        self.watch_migration(version, timeout, &mut |_| {})
    }

    /// `watch` is shown the migration whose turn it is, again and again.
    pub(crate) fn watch_migration(
        &self,
        version: &str,
        timeout: Duration,
        watch: &mut dyn FnMut(&MigrationStatus),
    ) -> Result<()> {
        let deadline = time::deadline(timeout);
        loop {
            match self.require_migration(version) {
                Err(Error::MigrationUnfinished { .. }) if Instant::now() < deadline => {}
                result => return result,
            }
            let open = self.database().run(store::unfinished_rows)?;
            if let Some(next) = open.into_iter().min_by_key(|row| row.job_id.is_none()) {
                let job =
                    self.database().run(|db| store::job_standing(db, &next, Locking::None))?;
                if let Some(job) = job.filter(|job| job.is_out_of_attempts) {
                    let failed = AsyncRow { state: Failed, last_error: job.last_error, ..next };
                    return Err(unfinished(&failed, None));
                }
                watch(&MigrationStatus::new(next));
            }
            thread::sleep(POLL.min(time::until(deadline)));
        }
    }

    /// Enqueues whatever is next, after a change in plain SQL, and gives that migration. Workers do
    /// the same by themselves, twice a minute.
    pub fn check_migrations(&self) -> Result<Option<MigrationStatus>> {
        Ok(self.database().run(chain::mend)?.map(MigrationStatus::new))
    }

    /// Makes a migration that has failed due now, with all of its attempts. Its committed batches
    /// are not repeated.
    pub fn retry_migration(&self, version: &str) -> Result<()> {
        self.change_migration(version, |db, row| {
            if row.state == Failed {
                row.state = Created;
                chain::drop_job(db, row)?;
            }
            Ok(())
        })
    }

    /// Marks a migration done without running the rest of it, so that the next one starts.
    pub fn skip_migration(&self, version: &str) -> Result<()> {
        self.change_migration(version, |_, row| {
            row.state = Done;
            Ok(())
        })
    }

    /// Holds a migration, and those after it. One without batches that is running goes on to its end.
    pub fn pause_migration(&self, version: &str) -> Result<()> {
        self.change_migration(version, |_, row| {
            row.paused_at.get_or_insert(row.read_at);
            Ok(())
        })
    }

    /// Ends a pause.
    pub fn resume_migration(&self, version: &str) -> Result<()> {
        self.change_migration(version, |_, row| {
            row.paused_at = None;
            Ok(())
        })
    }

    fn change_migration(
        &self,
        version: &str,
        change: impl Fn(&mut Session, &mut AsyncRow) -> Result<()>,
    ) -> Result<()> {
        let version = version_of(version);
        let absent = || {
            Error::Migration(format!(
                "no unfinished async migration has the version {}: see {}",
                text::excerpt(&version),
                command("migrations")
            ))
        };
        self.database().run(|db| {
            store::unfinished_row(db, &version)?.ok_or_else(absent)?;
            db.transaction(|db| {
                let mut row = store::lock_unfinished_row(db, &version)?.ok_or_else(absent)?;
                change(db, &mut row)?;
                store::save_async_row(db, &row)?;
                chain::advance(db).map(drop)
            })
        })
    }
}

pub(super) fn unfinished(row: &AsyncRow, required_by: Option<String>) -> Error {
    let error = row.last_error.as_deref().and_then(|error| error.lines().next());
    let standing = match (row.paused_at, row.state, error) {
        (Some(_), ..) => format!("{} is paused", row.name),
        (None, Failed, Some(error)) => format!("{} failed: {}", row.name, text::excerpt(error)),
        (None, state, _) => format!("{} is {state}", row.name),
    };
    Error::MigrationUnfinished { version: row.version.clone(), standing, required_by }
}
