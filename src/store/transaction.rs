//! Transactions: the queue's own, and those in which a user's code runs.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::Ordering;
use std::thread;

use super::Session;
use super::session::FEW_ROWS;
use super::sql::Sql;
use crate::{Error, Result};

impl Session<'_> {
    /// A transaction, or a savepoint in the caller's, in which a user's code may run.
    pub(crate) fn atomically<T, E: From<Error>>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        self.transaction_by(self.dialect().begin(), work)
    }

    pub(super) fn transaction_by<T, E: From<Error>>(
        &mut self,
        begin: &str,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        self.run(begin, |link| link.begin(begin))?;
        self.conclude(work)
    }

    /// A transaction of our own statements, with the isolation and the plans that they count on.
    pub(crate) fn transaction<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let frozen_after = self.oversight.map(|oversight| oversight.frozen_after);
        let begin = self.dialect().begin_own(frozen_after);
        let outermost = self.run(&begin, |link| link.begin(&begin))?;
        let result = self.conclude(work);
        if let (true, Some(_), Some(undo)) = (outermost, frozen_after, self.dialect().after_own()) {
            // It fails only on a dead connection, and must not hide that the commit went through.
            let _ = self.link.run_statement(&Sql::new(undo));
        }
        result
    }

    /// A [`transaction`](Self::transaction) for this many jobs. Only a busy worker has many.
    pub(super) fn transaction_for<T>(
        &mut self,
        jobs: usize,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut work = Some(work);
        loop {
            let mut pause = None;
            // Asked with the lock in hand, since the wait for it may end at any time.
            let output = self.transaction(|session| {
                pause = session.dialect().give_way().filter(|_| jobs > FEW_ROWS);
                work.take_if(|_| pause.is_none()).map(|work| work(session)).transpose()
            })?;
            match output {
                Some(output) => return Ok(output),
                None => thread::sleep(pause.unwrap_or_default()),
            }
        }
    }

    fn conclude<T, E: From<Error>>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| -> Result<T, E> {
            let value = work(self)?;
            // Here a refusal still ends the transaction.
            self.learn_settings()?;
            if self.oversight.is_some_and(|oversight| oversight.abandoned.load(Ordering::SeqCst)) {
                return Err(self.store.unreachable("the answer came too late").into());
            }
            Ok(value)
        }));
        if !matches!(outcome, Ok(Ok(_))) {
            // The first error is the cause. A connection that cannot roll back is not used again.
            let _ =
                self.adjusted(|link| link.roll_back()).unwrap_or_else(|_| self.link.roll_back());
        }
        let value = outcome.unwrap_or_else(|panic| panic::resume_unwind(panic))?;
        self.run("COMMIT", |link| link.commit())?;
        Ok(value)
    }
}
