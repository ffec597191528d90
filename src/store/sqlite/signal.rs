//! A counter that moves whenever another connection commits, whoever wrote and however.

use std::ops::RangeInclusive;
use std::thread;
use std::time::Duration;

use crate::Result;
use crate::store::signal::{Listener, Signal};
use crate::store::{Lease, Store, sql::Sql};

const INTERVAL: Duration = Duration::from_millis(10);

pub(super) struct DataVersion;

impl Signal for DataVersion {
    fn poll_intervals(&self) -> RangeInclusive<Duration> {
        Duration::MAX..=Duration::MAX
    }

    fn listen(&self, store: &Store) -> Result<Option<Box<dyn Listener>>> {
        let mut watch = Watch { store: store.clone(), lease: store.dedicated()?, version: 0 };
        watch.has_moved()?;
        Ok(Some(Box::new(watch)))
    }
}

struct Watch {
    store: Store,
    lease: Lease,
    version: i64,
}

impl Watch {
    fn has_moved(&mut self) -> Result<bool> {
        let mut session = self.store.session(self.lease.link_mut());
        let version = session.query_one(&Sql::new("PRAGMA data_version"))?.int();
        Ok(std::mem::replace(&mut self.version, version) != version)
    }
}

impl Listener for Watch {
    fn wait(&mut self) -> Result<bool> {
        thread::sleep(INTERVAL);
        self.has_moved()
    }
}
