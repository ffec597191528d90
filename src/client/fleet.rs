//! The workers that there are.

use super::Client;
use crate::model::WorkerCommand;
use crate::store::fleet;
use crate::{Result, WorkerStats};

impl Client {
    /// Makes the worker of this [name](WorkerStats::name) [quiet](crate::WorkerControl::quiet) at
    /// its next heartbeat. False if there is none.
    pub fn quiet_worker(&self, name: &str) -> Result<bool> {
        self.database.run(|db| fleet::send_command(db, name, WorkerCommand::Quiet))
    }

    /// Makes it [stop](crate::WorkerControl::stop) at its next heartbeat. False if there is none.
    pub fn stop_worker(&self, name: &str) -> Result<bool> {
        self.database.run(|db| fleet::send_command(db, name, WorkerCommand::Stop))
    }

    /// Without what they run.
    pub(crate) fn fleet(&self) -> Result<Vec<WorkerStats>> {
        self.database.run(fleet::workers)
    }
}
