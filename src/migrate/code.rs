//! Diesel's migration sources, without their connection type.

use diesel::migration::{self, Migration};

use crate::db::DieselConnection;
use crate::{Connection, JobError, JobResult};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Up,
    Down,
}

pub(super) struct Described {
    pub version: String,
    pub name: String,
    pub in_transaction: bool,
}

pub(super) trait Source: Send + Sync {
    fn describe(&self) -> migration::Result<Vec<Described>>;
    fn run(
        &self,
        version: &str,
        direction: Direction,
        conn: &mut dyn DieselConnection,
    ) -> JobResult;
}

type Made<C> = migration::Result<Vec<Box<dyn Migration<<C as diesel::Connection>::Backend>>>>;

pub(super) struct DieselSource<C: diesel::Connection>(pub Box<dyn Fn() -> Made<C> + Send + Sync>);

impl<C: Connection + diesel::Connection<Backend: 'static>> Source for DieselSource<C> {
    fn describe(&self) -> migration::Result<Vec<Described>> {
        let describe = |migration: Box<dyn Migration<_>>| Described {
            version: migration.name().version().to_string(),
            name: migration.name().to_string(),
            in_transaction: migration.metadata().run_in_transaction(),
        };
        Ok(self.0()?.into_iter().map(describe).collect())
    }

    fn run(
        &self,
        version: &str,
        direction: Direction,
        conn: &mut dyn DieselConnection,
    ) -> JobResult {
        let all = self.0().map_err(JobError::untraced)?;
        let migration = all.iter().find(|one| one.name().version().to_string() == version);
        let migration = migration.ok_or("its source has lost it")?;
        let connection = typed::<C>(conn)?;
        match direction {
            Direction::Up => migration.run(connection),
            Direction::Down => migration.revert(connection),
        }
        .map_err(JobError::untraced)
    }
}

pub(super) fn typed<C: Connection>(conn: &mut dyn DieselConnection) -> JobResult<&mut C> {
    let found = conn.type_name();
    conn.as_any_mut().downcast_mut().ok_or_else(|| {
        JobError::untraced(format!(
            "the queue's connections are of type {found}, and the migration asked for {}",
            C::TYPE_NAME
        ))
    })
}
