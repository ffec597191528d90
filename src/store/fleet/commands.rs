//! What people tell a worker to do, through its row.

use crate::Result;
use crate::db::Session;
use crate::model::WorkerCommand;
use crate::sql::{Columns, mapped, sql};

pub(super) fn command_column() -> Columns<'static, Option<WorkerCommand>> {
    mapped("told_to", |text: Option<String>| {
        let all = [WorkerCommand::Quiet, WorkerCommand::Stop];
        all.into_iter().find(|one| Some(one.as_str()) == text.as_deref())
    })
}

/// False when there is no such worker. Nothing takes back a stop.
pub(crate) fn send_command(db: &mut Session, worker: &str, command: WorkerCommand) -> Result<bool> {
    let update = sql!(
        "UPDATE {} SET told_to = CASE WHEN told_to = 'stop' THEN told_to ELSE '{}' END WHERE name = ?",
        db.tables.workers,
        command.as_str()
    );
    let update = update.bind(worker);
    Ok(!worker.contains('\0') && db.transaction(|db| db.execute(update))? > 0)
}

pub(crate) fn command_for(db: &mut Session, worker: &str) -> Result<Option<WorkerCommand>> {
    let row = sql!("FROM {} WHERE name = ?", db.tables.workers).bind(worker);
    Ok(db.select(command_column(), row)?.pop().flatten())
}
