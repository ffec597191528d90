//! What people tell a worker to do, through its row.

use super::Session;
use super::sql::Sql;
use crate::Result;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum WorkerOrder {
    Quiet,
    Stop,
}

impl WorkerOrder {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Quiet => "quiet",
            Self::Stop => "stop",
        }
    }

    pub(super) fn read(text: Option<String>) -> Option<Self> {
        [Self::Quiet, Self::Stop].into_iter().find(|order| Some(order.as_str()) == text.as_deref())
    }
}

impl Session<'_> {
    /// False when there is no such worker. Nothing takes back a stop.
    pub(crate) fn give_order(&mut self, worker: &str, order: WorkerOrder) -> Result<bool> {
        let update = Sql::new(format!(
            "UPDATE {} SET told_to = CASE WHEN told_to = 'stop' THEN told_to ELSE '{}' END WHERE name = ?",
            self.tables().workers,
            order.as_str()
        ));
        let update = update.bind(worker);
        Ok(!worker.contains('\0') && self.transaction(|session| session.execute(&update))? > 0)
    }

    pub(crate) fn order_for(&mut self, worker: &str) -> Result<Option<WorkerOrder>> {
        let select = format!("SELECT told_to FROM {} WHERE name = ?", self.tables().workers);
        Ok(WorkerOrder::read(self.query_one(&Sql::new(select).bind(worker))?.text()))
    }
}
