//! Gives a limit key to the rows that came without one.

use crate::Result;
use crate::handler::MAX_HANDLER_BYTES;
use crate::store::digest::digest;
use crate::store::naming::{Handler, SMALL_HANDLER};
use crate::store::row::lossy;
use crate::store::sql::Sql;
use crate::store::{Outlook, Session};

const ROUND: usize = 500;

/// `key`, or where the column cannot hold it, its start and a hash of it.
pub(crate) fn storable_key(key: String) -> String {
    if key.chars().count() <= 255 && !key.contains('\0') {
        return key;
    }
    let start: String = key.chars().filter(|c| *c != '\0').take(200).collect();
    format!("{start}#{}", digest(&[key.as_bytes()]))
}

impl Session<'_> {
    /// Keys the rows from where the last claim met one without, and gives their number. `key_of`
    /// takes a row's name and its handler.
    pub(crate) fn fill_limit_keys(
        &mut self,
        outlook: &mut Outlook,
        key_of: impl Fn(&str, &Handler) -> String,
    ) -> Result<usize> {
        let Some((lane, from)) = outlook.keyless.take() else { return Ok(0) };
        let jobs = self.jobs_by("lanes");
        let select = Sql::new(format!(
            "SELECT id, limit_key, {SMALL_HANDLER} FROM {jobs} WHERE failed_at IS NULL AND "
        ))
        .append(&self.in_lane(&lane, Some(from)))
        .push(format!(" ORDER BY run_at, id LIMIT {ROUND}"));
        let (name, mut keys, mut large_bytes) = (lossy(lane.name.clone()), Vec::new(), 0);
        for mut row in self.read(&select)? {
            let (id, None) = (row.int(), row.bytes()) else { continue };
            let handler = match Handler::read(&mut row) {
                Some(small) => Some(small),
                None if large_bytes > MAX_HANDLER_BYTES => break,
                None => self.handler(id)?.inspect(|large| large_bytes += large.size),
            };
            keys.extend(handler.map(|handler| (id, storable_key(key_of(&name, &handler)))));
        }
        self.transaction_for(keys.len(), |session| {
            let mut update =
                Sql::new(format!("UPDATE {} SET limit_key = CASE id", session.jobs_by_id()));
            for (id, key) in &keys {
                update = update.push(format!(" WHEN {id} THEN ?")).bind(key.as_str());
            }
            let ids: Vec<i64> = keys.iter().map(|(id, _)| *id).collect();
            let filled = session.execute_for_free(
                &update.push(" END"),
                &ids,
                &Sql::new("limit_key IS NULL"),
            )?;
            session.wake_workers().map(|()| filled.len())
        })
    }
}
