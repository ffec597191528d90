//! Recurring jobs. Workers declare them, the database keeps each one's next tick, and whichever
//! worker gets there first moves that on in the transaction that inserts the job.

mod status;
mod ticks;
mod timing;
mod zone;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_yaml::Value;
pub use status::ScheduleStatus;
pub(crate) use ticks::{fire_due, store_definition};
use timing::Timing;

use crate::enqueue::EncodedJob;
use crate::handler::{self, check_name};
use crate::model::Deferred;
use crate::{App, Client, Error, Job, Result, text};

/// When to enqueue a job again and again, for [`App::schedule`].
///
/// ```
/// # use std::time::Duration;
/// # use delayed_job::{App, Schedule, stock::Noop, stock::Noop as Report};
/// let app = App::new()
///     .job::<Report>()
///     .schedule("nightly", Schedule::cron("30 2 * * *", &Report).zone("Europe/Berlin"))
///     .schedule("poll", Schedule::every(Duration::from_secs(5), &Noop).skip_if_unfinished(true));
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Schedule {
    timing: Timing,
    job: String,
    payload: Result<Value, String>,
    queue: Option<String>,
    priority: Option<i32>,
    missed: Missed,
    skip_if_unfinished: bool,
}

/// What becomes of the ticks that came while no worker ran.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Missed {
    /// One job stands for them all.
    #[default]
    Once,
    /// None of them gets a job.
    Skip,
    /// Each of the first 1,000 gets a job.
    All,
}

/// What is stored of a schedule. A new field needs a default.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Definition {
    timing: Timing,
    missed: Missed,
    skip_if_unfinished: bool,
    pub job: Deferred,
}

impl Schedule {
    /// At the times of a cron line: minute, hour, day, month and weekday, with seconds first if
    /// there are six. It is in UTC unless it has a [`zone`](Self::zone), which may also stand at
    /// the end of the line, or in front after `CRON_TZ=`.
    pub fn cron<J: Job>(line: &str, job: &J) -> Self {
        Self::by_name(Some(line), None, J::NAME, handler::to_value(job))
    }

    /// At this interval, the first time one interval after a worker first declares it.
    pub fn every<J: Job>(interval: Duration, job: &J) -> Self {
        Self::by_name(None, Some(interval), J::NAME, handler::to_value(job))
    }

    pub(crate) fn by_name(
        cron: Option<&str>,
        every: Option<Duration>,
        job: &str,
        payload: Result<Value, String>,
    ) -> Self {
        let every_ms = every.map(|every| every.as_millis().try_into().unwrap_or(i64::MAX));
        let timing = Timing { cron: cron.map(str::to_owned), every_ms, zone: None };
        let (queue, priority, missed, skip_if_unfinished) = Default::default();
        Self { timing, job: job.to_owned(), payload, queue, priority, missed, skip_if_unfinished }
    }

    /// The time zone of the cron line, such as `Europe/Berlin`. Its rules are those of the
    /// system's zone files, or bundled ones where the system has none.
    pub fn zone(mut self, zone: impl Into<String>) -> Self {
        self.timing.zone = Some(zone.into());
        self
    }

    /// The queue. It comes before the job's own.
    pub fn queue(self, queue: impl Into<String>) -> Self {
        Self { queue: Some(queue.into()), ..self }
    }

    /// The priority. It comes before the job's own.
    pub fn priority(self, priority: i32) -> Self {
        Self { priority: Some(priority), ..self }
    }

    /// What becomes of missed ticks. The default is [`Missed::Once`].
    pub fn missed(self, missed: Missed) -> Self {
        Self { missed, ..self }
    }

    /// Passes over a tick while the last job still waits, runs or is to be retried.
    pub fn skip_if_unfinished(self, skip_if_unfinished: bool) -> Self {
        Self { skip_if_unfinished, ..self }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn timing(&self) -> String {
        self.timing.to_string()
    }

    /// What can be seen to be wrong without knowing the job.
    pub(crate) fn check(&self, name: &str) -> Result<(), String> {
        check_name(name).map_err(|why| format!("its name {why}"))?;
        self.timing.check()
    }

    fn define(&self, name: &str, client: &Client) -> Result<Definition, String> {
        self.check(name)?;
        let app = client.registry();
        if !app.knows(&self.job) {
            let hint =
                text::nearest(&self.job, app.names()).map(|near| format!("; did you mean {near}?"));
            return Err(format!(
                "this worker knows no job named {}{}",
                text::excerpt(&self.job),
                hint.unwrap_or_default()
            ));
        }
        let job = EncodedJob::new(app, &self.job, self.payload.as_ref().map_err(String::clone)?)?;
        let job =
            client.defer(job, self.queue.clone(), self.priority).map_err(|why| why.to_string())?;
        let Self { missed, skip_if_unfinished, .. } = *self;
        Ok(Definition { timing: self.timing.normal()?, missed, skip_if_unfinished, job })
    }
}

/// An app has this once it says anything of schedules, even that there are none.
#[derive(Debug, Clone, Default)]
struct Schedules(BTreeMap<String, Schedule>);

impl App {
    /// Makes workers enqueue a job on a schedule, once for each tick however many of them run.
    ///
    /// A worker refuses to start with a schedule that is not valid, or whose job it does not know.
    #[must_use]
    pub fn schedule(self, name: &str, schedule: Schedule) -> Self {
        let mut schedules = self.shared::<Schedules>().cloned().unwrap_or_default();
        match schedules.0.insert(name.to_owned(), schedule) {
            Some(_) => self
                .mistaken(format!("two schedules are named {}: rename one", text::excerpt(name))),
            None => self.state(schedules),
        }
    }

    /// Says that the schedules of this app's jobs are all here, although there may be none.
    pub(crate) fn with_schedules(self) -> Self {
        let schedules = self.shared::<Schedules>().cloned().unwrap_or_default();
        self.state(schedules)
    }
}

/// By name, or `None` when the client's app says nothing of schedules.
pub(crate) fn definitions(client: &Client) -> Result<Option<BTreeMap<String, Definition>>> {
    let define = |(name, schedule): (&String, &Schedule)| match schedule.define(name, client) {
        Ok(definition) => Ok((name.clone(), definition)),
        Err(why) => Err(Error::Invalid(format!("the schedule {}: {why}", text::excerpt(name)))),
    };
    let Some(Schedules(all)) = client.registry().shared() else { return Ok(None) };
    all.iter().map(define).collect::<Result<_>>().map(Some)
}

impl Definition {
    pub(crate) fn read(text: &str) -> Result<Self> {
        handler::read_value("Schedule", text)
    }
}
