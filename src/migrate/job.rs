//! The job that runs async migrations, and how an app comes to know it.

use std::time::Duration;

use super::chain::{self, AsyncMigration};
use super::migration::Migration;
use super::{Migrations, attempt};
use crate::{App, Backoff, Context, Decision, Interrupt, Job, JobError, JobResult};

/// The async migrations that are in this program.
pub(super) struct Code(pub Vec<Migration>);

impl Job for AsyncMigration {
    const NAME: &'static str = "AsyncMigration";

    fn perform(&self, ctx: &Context) -> JobResult {
        let code = ctx.state::<Code>().map_or(&[][..], |code| &code.0);
        match attempt::run(ctx, &self.version, code) {
            // A pause deletes the job of a run that goes on, and then no hook is called.
            Err(error) if ctx.check() == Err(Interrupt::Cancelled) => self.error(ctx, &error),
            result => result.map(drop),
        }
    }

    fn display_name(&self) -> Option<String> {
        Some(format!("{} {}", Self::NAME, self.version))
    }

    // Without its row, it would be enqueued again with its attempts back at zero.
    fn destroy_failed_jobs(&self) -> Option<bool> {
        Some(false)
    }

    // The app's rules are for its own jobs. A discarded migration would come back at once.
    fn decide(&self, _: &JobError) -> Option<Decision> {
        Some(Decision::Retry(Backoff::default()))
    }

    fn keep_outcome(&self) -> Option<Duration> {
        Some(Duration::ZERO)
    }

    fn error(&self, ctx: &Context, error: &JobError) -> JobResult {
        Ok(attempt::record_failure(ctx, &self.version, error)?)
    }
}

/// A migration that is code has its version in its job's name, so that only a worker which has
/// that code claims it.
pub(super) fn name_for(version: &str, is_code: bool) -> String {
    if is_code {
        format!("{}/{version}", AsyncMigration::NAME)
    } else {
        AsyncMigration::NAME.into()
    }
}

impl App {
    /// Lets workers run async migrations: those in `migrations`, and any whose SQL is in the
    /// database. `cli::main` also takes them for its `migrate`.
    #[must_use]
    pub fn migrations(self, migrations: Migrations) -> Self {
        let mut code = match migrations.list_code() {
            Ok(code) => code,
            Err(error) => return self.mistaken(error.to_string()),
        };
        code.retain(|migration| migration.is_async);
        let names = code.iter().map(|migration| name_for(&migration.version, true));
        names
            .chain([AsyncMigration::NAME.to_owned()])
            .fold(self, |app, name| app.job_as::<AsyncMigration>(&name, &name, true, |job| job))
            .maintenance_task("async migrations", chain::check)
            .state(Code(code))
            .state(migrations)
    }
}
