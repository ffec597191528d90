//! Where connections come from: a pool of our own, or the application's.

use std::sync::Arc;
use std::time::{Duration, Instant};

use diesel::r2d2::{ManageConnection, NopErrorHandler, Pool, PooledConnection};
use parking_lot::Mutex;

use super::link::Sealed;
use super::{Connection, DatabaseUrl, Link};
use crate::Error;

pub(super) const CLIENT_CONNECTIONS: u32 = 10;
const CHECKOUT_TIMEOUT: Duration = Duration::from_secs(30);

/// A busy connection is not tested at every checkout, which would double the round trips.
const TRUSTED_FOR: Duration = Duration::from_millis(500);

pub(super) trait Lender: Send + Sync {
    fn lend(&self, patience: Option<Duration>) -> Result<Lease, String>;
    fn size(&self) -> u32;

    /// Whether its connections are made from our URL.
    #[cfg(feature = "postgres")]
    fn is_own(&self) -> bool {
        false
    }
}

/// A connection, until it is dropped.
pub(crate) struct Lease(Box<dyn Leased>);

trait Leased: Send {
    fn get(&self) -> &dyn Link;
    fn get_mut(&mut self) -> &mut dyn Link;
    fn spoil(&mut self) {}
}

impl Lease {
    pub(super) fn unpooled(link: Box<dyn Link>) -> Self {
        Self(Box::new(link))
    }

    pub(crate) fn link(&self) -> &dyn Link {
        self.0.get()
    }

    pub(crate) fn link_mut(&mut self) -> &mut dyn Link {
        self.0.get_mut()
    }

    /// Keeps a connection of our own pool from being lent again.
    pub(crate) fn spoil(&mut self) {
        self.0.spoil();
    }
}

impl Leased for Box<dyn Link> {
    fn get(&self) -> &dyn Link {
        &**self
    }

    fn get_mut(&mut self) -> &mut dyn Link {
        &mut **self
    }
}

pub(super) fn lent<M: ManageConnection<Connection: Connection>>(pool: Pool<M>) -> Arc<dyn Lender> {
    Arc::new(pool)
}

impl<M: ManageConnection<Connection: Connection>> Lender for Pool<M> {
    fn lend(&self, patience: Option<Duration>) -> Result<Lease, String> {
        let connection = self.get_timeout(patience.unwrap_or(self.connection_timeout()));
        Ok(Lease(Box::new(connection.map_err(|error| error.to_string())?)))
    }

    fn size(&self) -> u32 {
        self.max_size()
    }
}

impl<M: ManageConnection<Connection: Connection>> Leased for PooledConnection<M> {
    fn get(&self) -> &dyn Link {
        self.link()
    }

    fn get_mut(&mut self) -> &mut dyn Link {
        self.link_mut()
    }
}

/// A pool that connects only on demand, beginning with `first`.
pub(super) fn own(url: DatabaseUrl, first: Option<Box<dyn Link>>, size: u32) -> Arc<dyn Lender> {
    let pool = Pool::builder()
        .max_size(size)
        .min_idle(Some(0))
        .connection_timeout(CHECKOUT_TIMEOUT)
        .error_handler(Box::new(NopErrorHandler))
        .build_unchecked(Opener { url, first: Mutex::new(first.map(Opened::new)) });
    Arc::new(OwnPool(pool))
}

struct OwnPool(Pool<Opener>);

impl Lender for OwnPool {
    #[cfg(feature = "postgres")]
    fn is_own(&self) -> bool {
        true
    }

    fn lend(&self, patience: Option<Duration>) -> Result<Lease, String> {
        let opened = self.0.get_timeout(patience.unwrap_or(CHECKOUT_TIMEOUT));
        Ok(Lease(Box::new(OwnLease(opened.map_err(|error| error.to_string())?))))
    }

    fn size(&self) -> u32 {
        self.0.max_size()
    }
}

struct OwnLease(PooledConnection<Opener>);

impl Leased for OwnLease {
    fn get(&self) -> &dyn Link {
        &*self.0.link
    }

    fn get_mut(&mut self) -> &mut dyn Link {
        &mut *self.0.link
    }

    fn spoil(&mut self) {
        self.0.spoiled = true;
    }
}

struct Opener {
    url: DatabaseUrl,
    first: Mutex<Option<Opened>>,
}

struct Opened {
    link: Box<dyn Link>,
    tested: Instant,
    spoiled: bool,
}

impl Opened {
    fn new(link: Box<dyn Link>) -> Self {
        Self { link, tested: Instant::now(), spoiled: false }
    }
}

/// The pool adds this to its own message, which is then put into an [`Error::Connection`].
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Cause(String);

impl ManageConnection for Opener {
    type Connection = Opened;
    type Error = Cause;

    fn connect(&self) -> Result<Opened, Cause> {
        if let Some(first) = self.first.lock().take() {
            return Ok(first);
        }
        self.url.connect().map(Opened::new).map_err(|error| match error {
            Error::Connection { cause, .. } => Cause(cause),
            other => Cause(other.to_string()),
        })
    }

    fn is_valid(&self, opened: &mut Opened) -> Result<(), Cause> {
        if opened.tested.elapsed() > TRUSTED_FOR {
            opened.link.run_script("SELECT 1").map_err(|error| Cause(error.to_string()))?;
            opened.tested = Instant::now();
        }
        Ok(())
    }

    fn has_broken(&self, opened: &mut Opened) -> bool {
        opened.spoiled || std::thread::panicking() || opened.link.is_unfit()
    }
}
