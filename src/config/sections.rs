//! The `commands`, `limits` and `schedules` of `jobs.yml`.

use std::time::Duration;

use serde_yaml::Value;

use super::entries::{Entry, Flaw, data, entries};
use crate::client::check_queue;
use crate::handler::{CUT_BY_COMMA, Shape, check_name, check_punctuation};
use crate::stock::Command;
use crate::{Limit, Missed, Schedule};

pub(super) const SECTIONS: [&str; 3] = ["commands", "limits", "schedules"];

/// One entry of a section.
#[derive(Debug, Clone)]
pub(super) enum Declared {
    Command(Command, Option<Limit>),
    Limit(Limit),
    /// With its job's name.
    Schedule(String, Box<Schedule>),
}

/// What a program or a job is given, which has its own use for `${...}`.
pub(super) const LITERAL_FIELDS: [&str; 2] = ["run", "payload"];

/// What can be seen to be wrong without the values.
pub(super) fn check_keys(section: &str, entry: &Entry) -> Result<(), Flaw> {
    check_name(&entry.key).map_err(|why| (entry.line, format!("the name {why}")))?;
    let known = match section {
        "commands" => "run queue priority max_attempts max_run_time concurrency rate limit_by",
        "limits" => "concurrency rate per_key",
        _ => "job payload cron zone every queue priority missed skip_if_unfinished",
    };
    check_punctuation(&entry.value)?;
    let (known, mut last_line) = (Vec::from_iter(known.split(' ')), None);
    for field in entries(&entry.value)? {
        let follows_value = last_line.replace(field.value.line) == Some(field.line);
        if known.contains(&&*field.key) {
            continue;
        } else if !field.value.is_null() {
            return Err(field.unknown(&known));
        } else if field.value.is_blank() && follows_value {
            return Err(field.flaw(CUT_BY_COMMA));
        }
    }
    Ok(())
}

pub(super) fn read(section: &str, entry: &Entry) -> Result<Declared, Flaw> {
    let fields = Fields::of(entry)?;
    match section {
        "commands" => fields.command(),
        "limits" => {
            let limit = fields.limit(fields.get("per_key")?.unwrap_or(false))?;
            limit.map(Declared::Limit).ok_or_else(|| entry.flaw("give it `concurrency` or `rate`"))
        }
        _ => fields.schedule(),
    }
}

struct Fields<'a> {
    entry: &'a Entry,
    fields: Vec<Entry>,
}

impl<'a> Fields<'a> {
    fn of(entry: &'a Entry) -> Result<Self, Flaw> {
        let mut fields = entries(&entry.value)?;
        fields.retain(|field| !field.value.is_null());
        Ok(Self { entry, fields })
    }

    fn find(&self, key: &str) -> Option<&Entry> {
        self.fields.iter().find(|field| field.key == key)
    }

    fn get<T: super::text::FromText>(&self, key: &str) -> Result<Option<T>, Flaw> {
        let named = |(line, why)| (line, self.entry.flaw(why).1);
        self.find(key).map(Entry::read).transpose().map_err(named)
    }

    fn queue(&self) -> Result<Option<String>, Flaw> {
        let queue: Option<String> = self.get("queue")?;
        queue.as_deref().map(check_queue).transpose().map_err(|why| self.entry.flaw(why))?;
        Ok(queue)
    }

    fn limit(&self, is_keyed: bool) -> Result<Option<Limit>, Flaw> {
        let limit =
            Limit { concurrency: self.get("concurrency")?, rate: self.get("rate")?, is_keyed };
        limit.check().map_err(|why| self.entry.flaw(why))?;
        Ok((limit.concurrency.is_some() || limit.rate.is_some()).then_some(limit))
    }

    fn command(&self) -> Result<Declared, Flaw> {
        let run = match self.find("run") {
            Some(run) if matches!(run.value.shape, Shape::List(_)) => run.parts(None)?,
            Some(run) if let Some(word) = run.value.text().filter(|word| !word.contains(' ')) => {
                vec![word.to_owned()]
            }
            _ => Vec::new(),
        };
        let command = Command {
            run,
            queue: self.queue()?,
            priority: self.get("priority")?,
            max_attempts: self.get("max_attempts")?,
            max_run_time: self.get("max_run_time")?,
            limit_by: self.get("limit_by")?,
        };
        let limit = self.limit(command.limit_by.is_some())?;
        let mistake = if command.run.is_empty() {
            "give it `run`, a list of the program and its arguments such as [python3, resize.py]"
        } else if command.run.iter().any(|word| word.contains("<%")) {
            "ERB is not run here: let the program read its environment"
        } else if command.max_attempts == Some(0) || command.max_run_time == Some(Duration::ZERO) {
            "`max_attempts` and `max_run_time` must be more than zero"
        } else if command.limit_by.is_some() && limit.is_none() {
            "`limit_by` needs `concurrency` or `rate`"
        } else {
            return Ok(Declared::Command(command, limit));
        };
        Err(self.entry.flaw(mistake))
    }

    fn schedule(&self) -> Result<Declared, Flaw> {
        let job: String =
            self.get("job")?.ok_or_else(|| self.entry.flaw("give it `job`, the name of a job"))?;
        let payload =
            self.find("payload").map_or(Ok(Value::Null), |payload| data(&payload.value))?;
        let missed = self.get::<String>("missed")?.as_deref().map(Missed::named).transpose();
        let missed = missed.map_err(|why| self.entry.flaw(why))?.unwrap_or_default();
        let cron: Option<String> = self.get("cron")?;
        let schedule = Schedule::by_name(cron.as_deref(), self.get("every")?, &job, Ok(payload))
            .missed(missed)
            .skip_if_unfinished(self.get("skip_if_unfinished")?.unwrap_or(false));
        let schedule = self.get::<String>("zone")?.into_iter().fold(schedule, Schedule::zone);
        let schedule = self.queue()?.into_iter().fold(schedule, Schedule::queue);
        let schedule = self.get("priority")?.into_iter().fold(schedule, Schedule::priority);
        schedule.check(&self.entry.key).map_err(|why| self.entry.flaw(why))?;
        Ok(Declared::Schedule(job, Box::new(schedule)))
    }
}
