//! The bare SQL: only the writes that any queue on these tables must make, on one connection.

use anyhow::Result;

use crate::database::Db;
use crate::timed;

/// Locks the rows in this `order` and deletes them, and gives the seconds. It is given their ids, and
/// reads nothing. With `limit_keys`, each job also takes a slot in one of so many buckets.
pub fn drain(db: &Db, order: &str, limit_keys: Option<i64>) -> Result<f64> {
    let ids = db.numbers(&format!("id FROM delayed_jobs ORDER BY {order}"))?;
    let (mut connection, worker) = (db.connection()?, "w".repeat(40));
    let lock = |ids: &[i64]| {
        let slots = limit_keys.map(|keys| {
            // A bucket is a digest, and so they come in no order.
            let slot = |id: &i64| format!("({id}, {}, {id}, '{worker}')", id % keys * 7_919 % keys);
            let slots = Vec::from_iter(ids.iter().map(slot)).join(",");
            format!("INSERT INTO delayed_job_slots (id, bucket, job_id, worker) VALUES {slots};")
        });
        let lock = format!("UPDATE delayed_jobs SET locked_at = run_at, locked_by = '{worker}'");
        of_rows(&lock, ids) + &slots.unwrap_or_default()
    };
    let delete = |ids: &[i64]| {
        let slots = limit_keys.map(|_| of_rows("DELETE FROM delayed_job_slots", ids));
        of_rows("DELETE FROM delayed_jobs", ids) + &slots.unwrap_or_default()
    };
    timed(|| {
        for claim in ids.chunks(2_000) {
            for write in [&lock as &dyn Fn(&[i64]) -> String, &delete] {
                // MariaDB turns a list of 1,000 into a join.
                let parts = String::from_iter(claim.chunks(500).map(write));
                connection.batch_execute(&format!("BEGIN; {parts} COMMIT"))?;
            }
        }
        Ok(())
    })
}

fn of_rows(write: &str, ids: &[i64]) -> String {
    format!("{write} WHERE id IN ({});", Vec::from_iter(ids.iter().map(i64::to_string)).join(","))
}
