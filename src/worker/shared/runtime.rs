//! The runtime that a pool starts for its first async job, if the application gave it none.

use std::sync::OnceLock;

use tokio::runtime::{Builder, Handle, Runtime};

use crate::{Error, Result};

#[derive(Default)]
pub(crate) struct OwnRuntime(OnceLock<std::io::Result<Runtime>>);

impl OwnRuntime {
    pub(crate) fn handle(&self) -> Result<Handle> {
        let start = || Builder::new_multi_thread().thread_name("jobs-tasks").enable_all().build();
        let runtime = self.0.get_or_init(start).as_ref().map(|own| own.handle().clone());
        runtime
            .map_err(|why| Error::Worker(format!("cannot start a runtime for async jobs: {why}")))
    }
}

/// It may be dropped by one of its own tasks, where waiting for them would never end.
impl Drop for OwnRuntime {
    fn drop(&mut self) {
        if let Some(Ok(runtime)) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}
