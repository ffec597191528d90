//! Unique keys. `delayed_job_keys` names the job that last took each, and the lock on that row
//! puts enqueues in turn. Whether the job still holds the key is read from the job's own row, so
//! nothing has to be written when it starts, fails or is deleted, by whomever.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use super::insert::Receipt;
use super::row::Row;
use super::sql::Sql;
use super::{NewRow, Session};
use crate::Result;

const PRUNING_PAGE: usize = 900;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct UniqueKey {
    pub(crate) digest: String,
    pub(crate) hold: Hold,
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
    /// The job that last took the key, or 0.
    last: i64,
    /// The job that has it now, and whether it was there before.
    result: Option<Receipt>,
}

type Claimants<'r> = BTreeMap<&'r str, Claimant>;

/// Where a job with a key stands.
struct Holder {
    digest: Option<String>,
    is_running: bool,
    has_failed: bool,
}

impl Holder {
    const COLUMNS: &str = "id, unique_key, locked_at, failed_at";

    fn read(mut row: Row) -> (i64, Self) {
        let (id, digest) = (row.int(), row.text());
        (id, Self { digest, is_running: row.time().is_some(), has_failed: row.time().is_some() })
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
        let lasts = self.lock_keys(&claimants.keys().copied().collect::<Vec<_>>())?;
        for (digest, claimant) in &mut claimants {
            claimant.last = lasts.get(*digest).copied().unwrap_or(0);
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
                    taken.push((*digest, id - claimant.last));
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

    /// Waits for whoever else is at these keys, and gives the job that last took each.
    pub(super) fn lock_keys(&mut self, digests: &[&str]) -> Result<HashMap<String, i64>> {
        self.add_to_keys(digests.iter().map(|digest| (*digest, 0)))?;
        self.read_keys(digests, false)
    }

    fn read_keys(&mut self, digests: &[&str], skip_locked: bool) -> Result<HashMap<String, i64>> {
        let keys = self.dialect().through(&self.tables().keys, "PRIMARY");
        let mut lasts = HashMap::new();
        for part in digests.chunks(self.dialect().max_ids()) {
            let select = Sql::new(format!("SELECT digest, job_id FROM {keys} WHERE digest IN "));
            let select = select.list(part).push(self.dialect().for_update(skip_locked));
            let read = |mut row: Row| (row.text().unwrap_or_default(), row.int());
            lasts.extend(self.query(&select)?.into_iter().map(read));
        }
        Ok(lasts)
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
    /// A running one is not, since its worker could then not record it.
    fn find_holders(&mut self, claimants: &mut Claimants<'_>) -> Result<Vec<i64>> {
        let lasts: Vec<i64> =
            claimants.values().map(|one| one.last).filter(|id| *id != 0).collect();
        let seen = self.read_by_id(Holder::COLUMNS, &lasts)?;
        let seen: HashMap<i64, Holder> = seen.into_iter().map(Holder::read).collect();
        let (mut waiting, mut unseen) = (Vec::new(), Vec::new());
        for (digest, claimant) in claimants.iter_mut().filter(|(_, one)| one.last != 0) {
            match seen.get(&claimant.last) {
                None => unseen.push(claimant.last),
                Some(holder) if !holder.holds(digest, claimant.hold) => {}
                Some(holder) if holder.is_running => claimant.yield_to_last(),
                Some(_) => waiting.push(claimant.last),
            }
        }
        self.confirm_holders(claimants, &waiting).map(|()| unseen)
    }

    fn confirm_holders(&mut self, claimants: &mut Claimants<'_>, ids: &[i64]) -> Result<()> {
        for row in self.hold(Holder::COLUMNS, ids, &Sql::new("1 = 1"), false)? {
            let (id, holder) = Holder::read(row);
            if let Some(digest) = holder.digest.as_deref()
                && let Some(claimant) = claimants.get_mut(digest)
                && claimant.last == id
                && holder.holds(digest, claimant.hold)
            {
                claimant.yield_to_last();
            }
        }
        Ok(())
    }

    /// Makes the waiting job `id` what `row` would have been.
    fn replace(&mut self, id: i64, row: &NewRow) -> Result<()> {
        let update = Sql::new(format!(
            "UPDATE {} SET queue = ?, priority = ?, metadata = ?, limit_key = ?, attempts = 0, \
             last_error = NULL, rescues = 0, crashes = 0, checkpoint = NULL, progress_done = NULL, \
             progress_total = NULL, updated_at = {}, run_at = ",
            self.jobs_by_id(),
            self.now()
        ))
        .bind(row.queue.as_deref())
        .bind(i64::from(row.priority))
        .bind(row.metadata.as_deref())
        .bind(row.limit_key.as_deref())
        .append(&self.time(row.run_at));
        self.execute_for(&update, &[id], &Sql::new("1 = 1"))?;
        self.dialect().replace_handler(self, id, row)
    }

    /// Forgets the keys whose job is gone, among one page from a random place. True if that was so
    /// many that another page is worth a look.
    pub(crate) fn prune_keys(&mut self) -> Result<bool> {
        let (keys, from) = (&self.tables().keys, format!("{:032x}", rand::random::<u128>()));
        let mut page: Vec<(String, i64)> = Vec::new();
        for side in [">=", "<"] {
            let select = Sql::new(format!(
                "SELECT digest, job_id FROM {keys} WHERE digest {side} ? ORDER BY digest LIMIT {}",
                PRUNING_PAGE - page.len()
            ));
            let read = |mut row: Row| (row.text().unwrap_or_default(), row.int());
            page.extend(self.query(&select.bind(from.as_str()))?.into_iter().map(read));
        }
        let living = self.existing(&page.iter().map(|(_, id)| *id).collect::<Vec<_>>())?;
        page.retain(|(_, id)| living.binary_search(id).is_err());
        if page.is_empty() {
            return Ok(false);
        }
        self.transaction_for(page.len(), |session| {
            let digests: Vec<&str> = page.iter().map(|(digest, _)| digest.as_str()).collect();
            let now = session.read_keys(&digests, true)?;
            let unchanged = page.iter().filter(|(digest, id)| now.get(digest) == Some(id));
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
    fn yield_to_last(&mut self) {
        self.result = Some(Receipt { id: self.last, is_duplicate: true });
    }
}

/// Of rows with one key the first counts, or the last that debounces.
fn claimants(rows: &[NewRow]) -> Claimants<'_> {
    let mut claimants = Claimants::new();
    for (index, row) in rows.iter().enumerate() {
        if let Some(UniqueKey { digest, hold }) = &row.unique
            && (*hold == Hold::Debounce || !claimants.contains_key(digest.as_str()))
        {
            claimants.insert(digest, Claimant { index, hold: *hold, last: 0, result: None });
        }
    }
    claimants
}
