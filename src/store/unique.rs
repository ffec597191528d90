//! Unique keys. `delayed_job_keys` names the job that last took each, and the lock on that row
//! puts enqueues in turn. Whether the job still holds the key is read from the job's own row, so
//! nothing has to be written when it starts, fails or is deleted, by whomever.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use super::insert::Receipt;
use super::row::Row;
use super::sql::Sql;
use super::turns::KeyRow;
use super::workers::is_our_lock;
use super::{NewRow, Session};
use crate::Result;

const PRUNING_PAGE: usize = 900;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct UniqueKey {
    pub(crate) digest: String,
    pub(crate) hold: Hold,
    /// How long after a job's enqueue a debounce may still make it due.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) max_wait_ms: Option<i64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Hold {
    UntilFinished,
    UntilStarted,
    Debounce,
}

/// The rows of one enqueue that share a key.
struct Claimant {
    /// The row that stands for them all.
    index: usize,
    hold: Hold,
    /// Whether a batch is to wait for the job.
    joins_batch: bool,
    key: KeyRow,
    /// Where the job that last took the key stands.
    last: Option<Holder>,
    /// The job that has it now, and whether it was there before.
    result: Option<Receipt>,
}

type Claimants<'r> = BTreeMap<&'r str, Claimant>;

/// Where a job with a key stands.
#[derive(Clone)]
struct Holder {
    digest: Option<String>,
    is_running: bool,
    has_failed: bool,
}

impl Holder {
    const COLUMNS: &str = "id, unique_key, locked_at, locked_by, failed_at";

    fn read(mut row: Row) -> (i64, Self) {
        let (id, digest) = (row.int(), row.text());
        let (is_locked, worker, has_failed) =
            (row.time().is_some(), row.text(), row.time().is_some());
        // Ruby leaves its lock on a row that has failed for good.
        let is_running =
            is_locked && (!has_failed || worker.is_some_and(|name| is_our_lock(&name)));
        (id, Self { digest, is_running, has_failed })
    }

    fn holds(&self, digest: &str, hold: Hold) -> bool {
        let has_let_go = self.has_failed || (self.is_running && hold != Hold::UntilFinished);
        self.digest.as_deref() == Some(digest) && !has_let_go
    }
}

impl Session<'_> {
    /// Inserts those of `rows` whose key is free. It must be in a transaction.
    pub(super) fn insert_unique(&mut self, rows: &[NewRow]) -> Result<Vec<Receipt>> {
        let mut claimants = claimants(rows);
        if claimants.is_empty() {
            return Ok(self.insert(rows)?.into_iter().map(Receipt::inserted).collect());
        }
        let keys = self.lock_keys(&claimants.keys().copied().collect::<Vec<_>>())?;
        for (digest, claimant) in &mut claimants {
            claimant.key = keys.get(*digest).copied().unwrap_or_default();
        }
        let unseen = self.find_holders(&mut claimants)?;

        let is_new = |(index, row): &(usize, &NewRow)| {
            let claimant = row.unique_key().map(|digest| &claimants[digest]);
            claimant.is_none_or(|claimant| claimant.index == *index && claimant.result.is_none())
        };
        let (places, new): (Vec<usize>, Vec<NewRow>) =
            rows.iter().enumerate().filter(is_new).map(|(index, row)| (index, row.clone())).unzip();
        let ids: HashMap<usize, i64> = places.into_iter().zip(self.insert(&new)?).collect();

        // A snapshot may be older than the holder. Only now is it safe to look with a lock: on
        // MySQL, that for a row which is gone would have held up every insert, this one too.
        self.confirm_holders(&mut claimants, &unseen)?;
        let (mut needless, mut taken) = (Vec::new(), Vec::new());
        for (digest, claimant) in &mut claimants {
            match (claimant.result, ids.get(&claimant.index)) {
                (None, Some(&id)) => {
                    claimant.result = Some(Receipt::inserted(id));
                    match claimant.after_last_job(id) {
                        Some(key) => self.save_key(digest, key)?,
                        None => taken.push((*digest, id - claimant.key.holder)),
                    }
                }
                (Some(holder), id) => {
                    needless.extend(id);
                    if claimant.hold == Hold::Debounce {
                        self.replace(holder.id, &rows[claimant.index])?;
                    }
                }
                (None, None) => {}
            }
        }
        self.execute_for(&self.delete_jobs(), &needless, &Sql::new("1 = 1"))?;
        self.add_to_keys(taken)?;
        self.wake_workers()?;

        let answer = |(index, row): (usize, &NewRow)| match row.unique_key() {
            None => ids.get(&index).copied().map(Receipt::inserted),
            Some(digest) => {
                let claimant = claimants.get_mut(digest)?;
                claimant.result.replace(Receipt { is_duplicate: true, ..claimant.result? })
            }
        };
        Ok(rows.iter().enumerate().filter_map(answer).collect())
    }

    /// Waits for whoever else is at these keys, and gives their rows.
    pub(super) fn lock_keys(&mut self, digests: &[&str]) -> Result<HashMap<String, KeyRow>> {
        self.add_to_keys(digests.iter().map(|digest| (*digest, 0)))?;
        self.read_keys(digests, self.dialect().for_update(false))
    }

    /// `lock` ends the `SELECT`.
    pub(super) fn read_keys(
        &mut self,
        digests: &[&str],
        lock: &str,
    ) -> Result<HashMap<String, KeyRow>> {
        let keys = self.dialect().through(&self.tables().keys, "PRIMARY");
        let mut found = HashMap::new();
        for part in digests.chunks(self.dialect().max_ids()) {
            let select = format!("SELECT digest, {} FROM {keys} WHERE digest IN ", KeyRow::COLUMNS);
            let read = |mut row: Row| (row.text().unwrap_or_default(), KeyRow::read(&mut row));
            found
                .extend(self.query(&Sql::new(select).list(part).push(lock))?.into_iter().map(read));
        }
        Ok(found)
    }

    /// Adding is the one upsert that there is: 0 only locks, and a difference sets a new job.
    fn add_to_keys<'k>(&mut self, steps: impl IntoIterator<Item = (&'k str, i64)>) -> Result<()> {
        let keys = &self.tables().keys;
        let rows =
            steps.into_iter().map(|(digest, step)| Sql::new(format!("?, {step}")).bind(digest));
        let ending = self.dialect().or_add(keys, "digest", "job_id");
        self.insert_rows(&format!("{keys} (digest, job_id)"), rows, &ending)
    }

    /// Notes the keys that are held, and gives the jobs that it could not see.
    ///
    /// A waiting job is locked, so that it starts only when the caller's writes are there to see.
    /// A running one is not, since its worker could then not record it, unless a batch must not
    /// miss its end.
    fn find_holders(&mut self, claimants: &mut Claimants<'_>) -> Result<Vec<i64>> {
        let lasts: Vec<i64> =
            claimants.values().map(|one| one.key.holder).filter(|id| *id != 0).collect();
        let seen = self.read_by_id(Holder::COLUMNS, &lasts)?;
        let seen: HashMap<i64, Holder> = seen.into_iter().map(Holder::read).collect();
        let (mut to_lock, mut unseen) = (Vec::new(), Vec::new());
        for (digest, claimant) in claimants.iter_mut().filter(|(_, one)| one.key.holder != 0) {
            match seen.get(&claimant.key.holder) {
                None => unseen.push(claimant.key.holder),
                Some(holder)
                    if holder.holds(digest, claimant.hold)
                        && (!holder.is_running || claimant.joins_batch) =>
                {
                    to_lock.push(claimant.key.holder);
                }
                Some(holder) => claimant.meet(digest, holder.clone()),
            }
        }
        self.confirm_holders(claimants, &to_lock).map(|()| unseen)
    }

    fn confirm_holders(&mut self, claimants: &mut Claimants<'_>, ids: &[i64]) -> Result<()> {
        for row in self.hold(Holder::COLUMNS, ids, &Sql::new("1 = 1"), false)? {
            let (id, holder) = Holder::read(row);
            if let Some(digest) = holder.digest.clone()
                && let Some(claimant) = claimants.get_mut(digest.as_str())
                && claimant.key.holder == id
            {
                claimant.meet(&digest, holder);
            }
        }
        Ok(())
    }

    /// Forgets the keys whose jobs are gone, among one page from a random place. True if that was so
    /// many that another page is worth a look.
    pub(crate) fn prune_keys(&mut self) -> Result<bool> {
        let (keys, from) = (&self.tables().keys, format!("{:032x}", rand::random::<u128>()));
        let mut page: Vec<(String, KeyRow)> = Vec::new();
        for side in [">=", "<"] {
            let select = Sql::new(format!(
                "SELECT digest, {} FROM {keys} WHERE digest {side} ? ORDER BY digest LIMIT {}",
                KeyRow::COLUMNS,
                PRUNING_PAGE - page.len()
            ));
            let read = |mut row: Row| (row.text().unwrap_or_default(), KeyRow::read(&mut row));
            page.extend(self.query(&select.bind(from.as_str()))?.into_iter().map(read));
        }
        let living =
            self.existing(&page.iter().flat_map(|(_, key)| key.jobs()).collect::<Vec<_>>())?;
        page.retain(|(_, key)| key.jobs().iter().all(|id| living.binary_search(id).is_err()));
        if page.is_empty() {
            return Ok(false);
        }
        self.transaction_for(page.len(), |session| {
            let digests: Vec<&str> = page.iter().map(|(digest, _)| digest.as_str()).collect();
            let now = session.read_keys(&digests, session.dialect().for_update(true))?;
            let unchanged = page.iter().filter(|(digest, key)| now.get(digest) == Some(key));
            let stale: Vec<&str> = unchanged.map(|(digest, _)| digest.as_str()).collect();
            if !stale.is_empty() {
                let delete =
                    Sql::new(session.dialect().delete_from(keys)).push(" WHERE digest IN ");
                session.execute(&delete.list(&stale))?;
            }
            Ok(stale.len() > PRUNING_PAGE / 4)
        })
    }
}

impl Claimant {
    /// Learns where the job that last took the key stands.
    fn meet(&mut self, digest: &str, holder: Holder) {
        if holder.holds(digest, self.hold) {
            self.result = Some(Receipt { id: self.key.holder, is_duplicate: true });
        }
        self.last = Some(holder);
    }

    /// The key's row, if the new job `id` has to reckon with the last one.
    fn after_last_job(&self, id: i64) -> Option<KeyRow> {
        let (last, old) = (self.last.as_ref()?, self.key.holder);
        let key = KeyRow { holder: id, may_overlap: false, ..self.key };
        Some(match self.hold {
            Hold::UntilStarted if last.is_running => KeyRow { may_overlap: true, ..key },
            Hold::Debounce if last.is_running => KeyRow { superseded: Some(old), ..key },
            // It has failed for good, but may still run, or be retried before this commits.
            _ => KeyRow { turn: key.turn.or(Some(old)), ..key },
        })
    }
}

/// Of rows with one key the first counts, or the last that debounces.
fn claimants(rows: &[NewRow]) -> Claimants<'_> {
    let mut claimants = Claimants::new();
    for (index, row) in rows.iter().enumerate() {
        let Some(UniqueKey { digest, hold, .. }) = &row.unique else { continue };
        let (key, last, result) = Default::default();
        let first = Claimant { index, hold: *hold, joins_batch: false, key, last, result };
        let claimant = claimants.entry(digest).or_insert(first);
        claimant.joins_batch |= row.batch.is_some();
        if *hold == Hold::Debounce {
            (claimant.index, claimant.hold) = (index, *hold);
        }
    }
    claimants
}
