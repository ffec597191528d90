//! The jobs that `jobs.yml` names: programs that read their payload from standard input.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::program;
use crate::handler::JsonText;
use crate::{App, Context, Job, JobResult};

#[derive(Debug, Clone, Default)]
pub(crate) struct Command {
    pub run: Vec<String>,
    pub queue: Option<String>,
    pub priority: Option<i32>,
    pub max_attempts: Option<u32>,
    pub max_run_time: Option<Duration>,
    /// The payload's field that is its limit key. `user.id` is one inside another.
    pub limit_by: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct CommandJob {
    payload: JsonText,
    #[serde(skip)]
    command: Arc<Command>,
}

impl App {
    pub(crate) fn command(self, name: &str, command: Command) -> Self {
        let command = Arc::new(command);
        self.job_as(name, name, false, move |job| CommandJob {
            command: Arc::clone(&command),
            ..job
        })
    }
}

impl Job for CommandJob {
    const NAME: &'static str = "Command";

    fn perform(&self, ctx: &Context) -> JobResult {
        let (name, arguments) =
            self.command.run.split_first().ok_or("`run` must name a program")?;
        let input = match self.payload.0.get() {
            "null" => "{}\n".to_owned(),
            payload => format!("{payload}\n"),
        };
        program::run(name, arguments, Some(input), ctx)
    }

    fn queue(&self) -> Option<String> {
        self.command.queue.clone()
    }

    fn priority(&self) -> Option<i32> {
        self.command.priority
    }

    fn max_attempts(&self) -> Option<u32> {
        self.command.max_attempts
    }

    fn max_run_time(&self) -> Option<Duration> {
        self.command.max_run_time
    }

    fn limit_key(&self) -> Option<String> {
        let (path, payload) = (self.command.limit_by.as_deref()?, self.payload.0.get());
        let inner = || path.split('.').try_fold(payload, field);
        let field = field(payload, path).or_else(inner).filter(|field| *field != "null")?;
        Some(serde_json::from_str(field).unwrap_or_else(|_| field.to_owned()))
    }
}

fn field<'a>(json: &'a str, name: &str) -> Option<&'a str> {
    let fields: HashMap<String, &RawValue> = serde_json::from_str(json).ok()?;
    fields.get(name).map(|field| field.get())
}
