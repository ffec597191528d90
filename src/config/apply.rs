//! Makes a client, an app and a worker of the settings.

use super::sections::Declared;
use super::{Config, warnings};
use crate::stock::{Exec, Noop};
use crate::{App, Client, Error, Job, Result, Worker, text};

impl Config {
    /// Opens the database, with the table prefix and the defaults for enqueues.
    pub fn connect(&self) -> Result<Client> {
        self.apply_to(Client::connect(self.values.database_url.as_deref().unwrap_or_default())?)
    }

    /// Gives the same settings to a client that you made, as on your own pool.
    pub fn apply_to(&self, client: Client) -> Result<Client> {
        warn(&self.warnings);
        let values = self.values.clone();
        let client = self.place_tables(client, values.table_prefix.as_deref())?;
        let client = set(client, values.default_queue, Client::default_queue);
        let client = set(client, values.default_priority, Client::default_priority);
        let client = set(client, values.queue_prefix, Client::queue_prefix);
        let client = set(client, values.queue_delimiter, Client::queue_delimiter);
        Ok(set_each(client, values.queue_priorities, Client::queue_priority))
    }

    /// The client with its tables behind `prefix`, in the schema of the settings.
    pub(crate) fn place_tables(&self, client: Client, prefix: Option<&str>) -> Result<Client> {
        let client = prefix.into_iter().try_fold(client, Client::table_prefix)?;
        self.values.schema.as_deref().into_iter().try_fold(client, Client::schema)
    }

    /// A worker with these settings, for `app`'s jobs and the file's commands, limits and schedules.
    pub fn worker(&self, client: &Client, app: App) -> Result<Worker> {
        let values = self.values.clone();
        warn(&warnings::about_queues(&values));
        // The default must not replace what the app has set.
        let app =
            set(app, values.kill_after.filter(|_| self.is_given("kill_after")), App::kill_after);
        let adds_exec = values.allow_exec == Some(true) && !app.knows(Exec::NAME);
        let app = if adds_exec { app.job::<Exec>() } else { app };
        let worker = Worker::new(client, self.declare(self.with_commands(app))?);
        let worker = set(worker, values.threads, Worker::threads);
        #[cfg(feature = "tokio")]
        let worker = set(worker, values.tasks, Worker::tasks);
        let worker = set(worker, values.queues, Worker::queues);
        let worker = set(worker, values.except_queues, Worker::except_queues);
        let worker = set(worker, values.strict_queues, Worker::strict_queues);
        let worker = set_each(worker, values.queue_weights, Worker::queue_weight);
        let worker = set_each(worker, values.tenant_weights, Worker::tenant_weight);
        let worker = set_each(worker, values.queue_threads, Worker::queue_threads);
        let worker = set(worker, values.min_priority, Worker::min_priority);
        let worker = set(worker, values.max_priority, Worker::max_priority);
        let worker = set(worker, values.max_attempts, Worker::max_attempts);
        let worker = set(worker, values.max_run_time, Worker::max_run_time);
        let worker = set(worker, values.destroy_failed_jobs, Worker::destroy_failed_jobs);
        let worker = set(worker, values.keep_outcomes, Worker::keep_outcomes);
        let worker = set(worker, values.grace, Worker::grace);
        let worker = set(worker, values.dead_after, Worker::dead_after);
        let worker = set(worker, values.sleep_delay, Worker::sleep_delay);
        Ok(set(worker, values.read_ahead, Worker::read_ahead))
    }

    /// For a command that makes no client and no worker, which would each warn of their part.
    #[cfg(feature = "cli")]
    pub(crate) fn log_warnings(&self) {
        warn(self.warnings.iter().chain(&warnings::about_queues(&self.values)));
    }

    pub(crate) fn with_commands(&self, app: App) -> App {
        self.declared.iter().fold(app, |app, ((_, name), (declared, origin))| match declared {
            Declared::Command(..) if app.knows(name) => app.mistaken(format!(
                "{origin}: {name}: this program has a job of that name: rename the command"
            )),
            Declared::Command(command, limit) => limit
                .iter()
                .fold(app.command(name, command.clone()), |app, limit| app.limit(name, *limit)),
            _ => app,
        })
    }

    fn declare(&self, mut app: App) -> Result<App> {
        if self.has_schedules {
            app = app.with_schedules();
        }
        for ((_, name), (declared, origin)) in &self.declared {
            let job = if let Declared::Schedule(job, _) = declared { job } else { name };
            if job == Noop::NAME && !app.knows(job) {
                app = app.job::<Noop>();
            } else if !app.knows(job) {
                let cure = match text::nearest(job, app.names()) {
                    _ if job == Exec::NAME => ": it needs `allow_exec`".to_owned(),
                    Some(near) => format!(": did you mean {near}?"),
                    None => String::new(),
                };
                return Err(Error::Invalid(format!(
                    "{origin}: {name}: this worker knows no job named {}{cure}",
                    text::excerpt(job)
                )));
            }
            app = match declared {
                Declared::Command(..) => app,
                Declared::Limit(limit) => app.limit(name, *limit),
                Declared::Schedule(_, schedule) => app.schedule(name, (**schedule).clone()),
            };
        }
        Ok(app)
    }
}

fn warn<'a>(warnings: impl IntoIterator<Item = &'a String>) {
    for warning in warnings {
        log::warn!(target: "delayed_job", "{}", text::one_line(warning));
    }
}

fn set<B, T>(builder: B, value: Option<T>, setter: fn(B, T) -> B) -> B {
    value.into_iter().fold(builder, setter)
}

fn set_each<B, N>(builder: B, pairs: Option<Vec<(String, N)>>, setter: fn(B, String, N) -> B) -> B {
    pairs
        .into_iter()
        .flatten()
        .fold(builder, |builder, (queue, number)| setter(builder, queue, number))
}

#[cfg(all(test, feature = "sqlite"))]
mod tests {
    use super::*;

    #[test]
    fn the_stated_defaults_are_the_workers_own() {
        let folder = tempfile::tempdir().unwrap();
        let client = Client::connect(folder.path().join("q").to_str().unwrap()).unwrap();
        let stated = Config::defaults().unwrap().worker(&client, App::new()).unwrap();
        assert_eq!(format!("{stated:?}"), format!("{:?}", Worker::new(&client, App::new())));
    }
}
