//! Inserts on a server that has no `RETURNING`, and limits its packets and its `TEXT`.

use std::{iter, slice};

use crate::store::dialect::Fault;
use crate::store::insert::MAX_STATEMENT_BYTES;
use crate::store::sql::Sql;
use crate::store::{NewRow, Session};
use crate::{Error, Result};

/// What a `TEXT` column holds. Rails makes `handler` one.
const TEXT_BYTES: usize = 65_535;

pub(super) fn insert(session: &mut Session<'_>, rows: &[NewRow]) -> Result<Vec<i64>> {
    if rows.iter().all(|row| row.handler.len() <= TEXT_BYTES) {
        return insert_first_pieces(session, rows);
    }
    let inserted = session.atomically(|session| {
        let ids = insert_first_pieces(session, rows)?;
        for (row, &id) in iter::zip(rows, &ids).filter(|(row, _)| row.handler.len() > TEXT_BYTES) {
            complete_handler(session, row, id)?;
        }
        Ok(ids)
    });
    inserted.map_err(|error| explain_size(session, rows, error))
}

pub(super) fn replace_handler(session: &mut Session<'_>, id: i64, row: &NewRow) -> Result<()> {
    if row.handler.len() <= TEXT_BYTES {
        return session.set_handler(id, &row.handler);
    }
    (session.set_handler(id, split(&row.handler, MAX_STATEMENT_BYTES).0))
        .and_then(|()| complete_handler(session, row, id))
        .map_err(|error| explain_size(session, slice::from_ref(row), error))
}

/// Of a handler that is too long, the server may say only that the letter at the cut is wrong.
fn explain_size(session: &mut Session<'_>, rows: &[NewRow], error: Error) -> Error {
    if !matches!(&error, Error::Database(cause) if session.fault(cause) == Fault::Unstorable) {
        return error;
    }
    let columns = session.columns(&session.tables().jobs).ok();
    let room = columns.and_then(|columns| columns.get("handler")?.max_chars).unwrap_or(i64::MAX);
    rows.iter()
        .find(|row| row.handler.len() as i64 > room)
        .map_or(error, |row| too_long(session, row))
}

fn too_long(session: &Session<'_>, row: &NewRow) -> Error {
    let (jobs, bytes) = (&session.tables().jobs, row.handler.len());
    let cause = format!("{jobs}.handler cannot hold its {bytes} bytes: make it LONGTEXT");
    Error::Encode { name: row.name.clone(), cause }
}

fn insert_first_pieces(session: &mut Session<'_>, rows: &[NewRow]) -> Result<Vec<i64>> {
    session
        .execute(&session.insert_values(rows, |row| split(&row.handler, MAX_STATEMENT_BYTES).0))?;
    // An INSERT whose number of rows is known reserves all of its ids at once.
    let ids = "SELECT CAST(LAST_INSERT_ID() AS SIGNED), CAST(@@auto_increment_increment AS SIGNED)";
    let mut answer = session.query_kept(ids)?;
    let (first, step) = (answer.int(), answer.int());
    Ok((0..rows.len() as i64).map(|index| first + index * step).collect())
}

/// The largest handler is exactly MariaDB's default packet, so it has to travel in pieces.
fn complete_handler(session: &mut Session<'_>, row: &NewRow, id: i64) -> Result<()> {
    let (jobs, bytes) = (&session.tables().jobs, row.handler.len());
    let refuse = |cause: String| Err(Error::Encode { name: row.name.clone(), cause });

    let packet: usize =
        session.query_one(&Sql::new("SELECT CAST(@@max_allowed_packet AS SIGNED)"))?.count();
    if bytes > packet {
        return refuse(format!(
            "it has {bytes} bytes: raise the server's max_allowed_packet of {packet}"
        ));
    }
    let mut rest = split(&row.handler, MAX_STATEMENT_BYTES).1;
    while !rest.is_empty() {
        let piece;
        (piece, rest) = split(rest, packet / 2);
        let append =
            Sql::new(format!("UPDATE {jobs} SET handler = CONCAT(handler, ?) WHERE id = ?"));
        session.execute(&append.bind(piece).bind(id))?;
    }
    let stored = Sql::new(format!("SELECT OCTET_LENGTH(handler) FROM {jobs} WHERE id = ?"));
    if session.query_one(&stored.bind(id))?.count::<usize>() != bytes {
        return Err(too_long(session, row));
    }
    Ok(())
}

fn split(text: &str, bytes: usize) -> (&str, &str) {
    text.split_at(text.floor_char_boundary(bytes))
}
