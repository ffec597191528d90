//! A job to enqueue: a value of its type, or data under a name.

use std::{fmt, mem};

use serde::Serialize;
use serde_yaml::Value;

use crate::handler::{self, Proof, check_name};
use crate::job::AnyJob;
#[cfg(feature = "ruby")]
use crate::model::{DEFAULT_QUEUE, NewRow};
use crate::{App, Error, Result, text};

pub(super) enum Source<'a> {
    Typed(&'a dyn AnyJob),
    Encoded(EncodedJob),
}

/// A handler, and what is left to prove of it.
pub(super) struct Draft {
    pub name: String,
    pub handler: String,
    pub proof: Proof,
}

pub(crate) struct EncodedJob {
    draft: Draft,
    /// `None` when this program does not have the type.
    job: Option<Box<dyn AnyJob>>,
    #[cfg_attr(not(feature = "ruby"), expect(dead_code))]
    is_active_job: bool,
}

impl EncodedJob {
    /// If `app` knows the type, the payload must fit it.
    pub(crate) fn new(app: &App, name: &str, payload: &Value) -> Result<Self, String> {
        let (handler, proof) = handler::draft(name, payload)?;
        Self::checked(app, Draft { name: name.to_owned(), handler, proof })
    }

    /// As [`new`](Self::new), for a handler that is already written.
    #[cfg(feature = "cli")]
    pub(crate) fn drafted(app: &App, name: &str, draft: (String, Proof)) -> Result<Self, String> {
        Self::checked(app, Draft { name: name.to_owned(), handler: draft.0, proof: draft.1 })
    }

    #[cfg(feature = "ruby")]
    pub(crate) fn of_ruby(app: &App, handler: String, is_active_job: bool) -> Result<Self, String> {
        let name = match handler::name_of(handler.as_bytes(), handler.len()) {
            Err(why) | Ok(handler::Naming::LeftForRuby(_, why)) => return Err(why.to_string()),
            Ok(naming) => naming.into_name(),
        };
        let job = Self::checked(app, Draft { name, handler, proof: Proof::OF_RUBY })?;
        Ok(Self { is_active_job, ..job })
    }

    fn checked(app: &App, draft: Draft) -> Result<Self, String> {
        let job =
            app.knows(&draft.name).then(|| app.decode(&draft.name, &draft.handler)).transpose();
        let job = job.map_err(|why| format!("the payload does not fit the job: {why}"))?;
        Ok(Self { draft, job, is_active_job: false })
    }

    #[cfg(feature = "cli")]
    pub(crate) fn bytes(&self) -> usize {
        self.draft.handler.len()
    }

    pub(super) fn from_data(app: &App, name: &str, data: &impl Serialize) -> Result<Self, String> {
        check_name(name).map_err(|why| format!("its name {why}"))?;
        Self::new(app, name, &handler::to_value(data)?)
    }
}

impl Source<'_> {
    pub(super) fn job(&self) -> Option<&dyn AnyJob> {
        match self {
            Self::Typed(job) => Some(*job),
            Self::Encoded(encoded) => encoded.job.as_deref(),
        }
    }

    /// Active Job keeps the queue and the priority in the handler too, and has no queue without a name.
    #[cfg(feature = "ruby")]
    pub(super) fn placed(&self, mut row: NewRow) -> NewRow {
        if let Self::Encoded(EncodedJob { is_active_job: true, .. }) = self {
            let queue = row.queue.get_or_insert_with(|| DEFAULT_QUEUE.to_owned());
            row.handler += &handler::ruby::emit::placing(queue, row.priority);
        }
        row
    }

    /// The draft of a job that is not encoded yet.
    pub(super) fn encode(&self) -> Option<Result<Draft>> {
        if let Self::Typed(job) = self { Some(draft(*job)) } else { None }
    }

    pub(super) fn take_draft(&mut self) -> Result<Draft> {
        match self {
            Self::Typed(job) => draft(*job),
            Self::Encoded(EncodedJob { draft: Draft { name, handler, proof }, .. }) => {
                Ok(Draft { name: mem::take(name), handler: mem::take(handler), proof: *proof })
            }
        }
    }

    /// A copy that can go to another thread.
    #[cfg(feature = "tokio")]
    pub(super) fn into_owned(mut self) -> Result<Source<'static>> {
        let job = match self {
            Self::Typed(job) => job,
            Self::Encoded(encoded) => return Ok(Source::Encoded(encoded)),
        };
        let draft = self.take_draft()?;
        let copy = job.decode(&draft.handler).map_err(|why| refusal(&draft.name, why))?;
        Ok(Source::Encoded(EncodedJob { draft, job: Some(copy), is_active_job: false }))
    }
}

fn draft(job: &dyn AnyJob) -> Result<Draft> {
    let name = job.name();
    check_name(name).map_err(|why| refusal(name, format_args!("its name {why}")))?;
    let (handler, proof) = job.draft().map_err(|why| refusal(name, why))?;
    Ok(Draft { name: name.to_owned(), handler, proof })
}

pub(super) fn refusal(name: &str, why: impl fmt::Display) -> Error {
    Error::Encode { name: text::excerpt(name), cause: why.to_string() }
}
