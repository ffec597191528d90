//! Enqueue jobs for Ruby's Delayed::Job, and hold the values that Ruby has and serde lacks.
//!
//! Running a Ruby job needs nothing from here: give a [`Job`](crate::Job) its name.
//!
//! ```
//! use delayed_job::ruby::{Class, Handler, Symbol};
//!
//! # fn example(jobs: &delayed_job::Client) -> delayed_job::Result<()> {
//! // Report.delay.build(2031, :weekly)
//! let call = Handler::call(&Class("Report".into()), "build", &(2031, Symbol("weekly".into())));
//! jobs.ruby(call)?.queue("reports").enqueue()?;
//! # Ok(())
//! # }
//! ```

mod values;

use serde::Serialize;
pub use values::{
    Binary, Class, Date, Decimal, GlobalId, Keywords, Module, Object, Record, Symbol, Time,
};

use crate::enqueue::EncodedJob;
use crate::handler::ruby::emit;
use crate::{Client, Error, NewJob, Result};

/// A job in one of Ruby's forms, for [`Client::ruby`].
///
/// Fields are a struct or a map. Arguments are a tuple or a list, or `&()` for none.
#[derive(Debug, Clone)]
#[must_use = "nothing is stored until it is given to `Client::ruby`"]
pub struct Handler {
    /// For messages.
    subject: String,
    yaml: Result<String, String>,
    is_active_job: bool,
}

impl Handler {
    fn new(subject: &str, yaml: Result<String, String>) -> Self {
        Self { subject: crate::text::excerpt(subject), yaml, is_active_job: false }
    }

    /// An instance of a class made with `Struct.new`.
    pub fn of_struct(class: &str, members: &impl Serialize) -> Self {
        Self::new(class, emit::instance("struct", class, members))
    }

    /// An instance of any other class. Ruby sets its instance variables, and does not call
    /// `initialize`.
    pub fn of_object(class: &str, variables: &impl Serialize) -> Self {
        Self::new(class, emit::instance("object", class, variables))
    }

    /// `receiver.delay.method(args)`. The receiver is mostly a [`Class`] or a [`Record`].
    pub fn call(receiver: &impl Serialize, method: &str, args: &impl Serialize) -> Self {
        Self::new(method, emit::call(false, receiver, method, args))
    }

    /// `Mailer.delay.method(args)`, which also delivers the mail.
    pub fn mail(mailer: &str, method: &str, args: &impl Serialize) -> Self {
        Self::new(mailer, emit::call(true, &Class(mailer.to_owned()), method, args))
    }

    /// `Class.perform_later(args)`.
    pub fn active_job(class: &str, args: &impl Serialize) -> Self {
        Self { is_active_job: true, ..Self::new(class, emit::active_job(class, args)) }
    }
}

impl Client {
    /// Begins an enqueue of a job that a Ruby worker can run, and so can one of ours that knows
    /// its name.
    pub fn ruby(&self, handler: Handler) -> Result<NewJob<'_>> {
        let Handler { subject, yaml, is_active_job } = handler;
        let job = yaml.and_then(|yaml| EncodedJob::of_ruby(self.registry(), yaml, is_active_job));
        Ok(self.encoded_job(job.map_err(|cause| Error::Encode { name: subject, cause })?))
    }
}
