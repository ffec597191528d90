//! The jobs that a program knows, and the state that they share.

use std::any::{Any, TypeId, type_name};
use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::Arc;

use super::{AnyJob, Decision, Job, JobError, Layer, Middleware, Report, guarded};
use crate::handler::{self, DecodeError, check_name};
use crate::store::Session;
use crate::{Error, Result};

/// Upkeep that workers do now and then. It may name a job that `workoff` should wait for.
pub(crate) type Chore = fn(&mut Session<'_>) -> Result<Option<i64>>;

type Reporter = dyn Fn(&Report<'_>) + Send + Sync;

/// Which errors, and what to do about them.
type Rule = (fn(&JobError) -> bool, Decision);

type Decoded = Result<Box<dyn AnyJob>, DecodeError>;

#[derive(Clone, Copy)]
struct Known {
    id: TypeId,
    type_name: &'static str,
    /// Takes the row's name and its handler.
    decode: fn(&str, &str) -> Decoded,
    /// It runs many times for one piece of work, and writes its own log.
    is_self_logging: bool,
}

/// The jobs that a worker can run, and the state that they share.
///
/// ```
/// # use delayed_job::{App, stock::Noop};
/// struct Mailer;
///
/// let app = App::new().job::<Noop>().state(Mailer);
/// ```
#[derive(Clone, Default)]
pub struct App {
    jobs: BTreeMap<String, Known>,
    chores: BTreeMap<&'static str, Chore>,
    state: HashMap<TypeId, Arc<dyn Any + Send + Sync>>,
    layers: Vec<Arc<dyn Layer>>,
    reporters: Vec<Arc<Reporter>>,
    rules: Vec<Rule>,
    mistake: Option<String>,
}

impl App {
    /// An app with no jobs and no state.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets workers claim and run `J`.
    ///
    /// A worker refuses to start if a name is not valid, or belongs to two types.
    #[must_use]
    pub fn job<J: Job>(self) -> Self {
        [J::NAME].iter().chain(J::ALIASES).fold(self, |app, name| app.job_as::<J>(name, false))
    }

    pub(crate) fn job_as<J: Job>(mut self, name: &str, is_self_logging: bool) -> Self {
        let known = Known {
            id: TypeId::of::<J>(),
            type_name: type_name::<J>(),
            decode: |name, handler| {
                let is_named =
                    |tag: &str| tag == name || tag == J::NAME || J::ALIASES.contains(&tag);
                Ok(Box::new(handler::decode::<J>(handler, is_named)?))
            },
            is_self_logging,
        };
        if let Err(why) = check_name(name) {
            return self.mistaken(format!("the job name of {} {why}", known.type_name));
        }
        match self.jobs.insert(name.to_owned(), known).filter(|other| other.id != known.id) {
            Some(other) => self.mistaken(format!(
                "{} and {} are both named {name}: give each job a name of its own",
                other.type_name, known.type_name
            )),
            None => self,
        }
    }

    pub(crate) fn chore(mut self, name: &'static str, chore: Chore) -> Self {
        self.chores.insert(name, chore);
        self
    }

    /// Makes workers refuse to start.
    pub(crate) fn mistaken(self, mistake: String) -> Self {
        Self { mistake: Some(mistake), ..self }
    }

    /// Shares `value` with every job, through [`Context::state`](crate::Context::state).
    /// There is one value of each type.
    #[must_use]
    pub fn state<T: Send + Sync + 'static>(mut self, value: T) -> Self {
        self.state.insert(TypeId::of::<T>(), Arc::new(value));
        self
    }

    /// Puts `middleware` around every run. It goes around enqueues by jobs too, and by a client
    /// that has been given this app with [`Client::app`](crate::Client::app).
    #[must_use]
    pub fn middleware(mut self, middleware: impl Middleware) -> Self {
        self.layers.push(Arc::new(middleware));
        self
    }

    /// Decides for every job whose error is, or was caused by, an `E`. The first rule that fits counts.
    #[must_use]
    pub fn on_error<E: std::error::Error + 'static>(mut self, decision: Decision) -> Self {
        self.rules.push((JobError::is::<E>, decision));
        self
    }

    /// Tells `reporter` of each failure that a worker records, panics and timeouts too.
    ///
    /// ```
    /// # fn capture(_: &delayed_job::JobError) {}
    /// let app = delayed_job::App::new().reporter(|report| {
    ///     if report.is_last {
    ///         capture(report.error);
    ///     }
    /// });
    /// ```
    #[must_use]
    pub fn reporter(mut self, reporter: impl Fn(&Report<'_>) + Send + Sync + 'static) -> Self {
        self.reporters.push(Arc::new(reporter));
        self
    }

    pub(crate) fn layers(&self) -> &[Arc<dyn Layer>] {
        &self.layers
    }

    pub(crate) fn decide(&self, error: &JobError) -> Option<Decision> {
        self.rules.iter().find(|(fits, _)| fits(error)).map(|(_, decision)| *decision)
    }

    pub(crate) fn report(&self, report: &Report<'_>) {
        for reporter in &self.reporters {
            let told = guarded(|| {
                reporter(report);
                Ok(())
            });
            if let Err(panic) = told {
                log::error!(target: "delayed_job", "A reporter {}", crate::text::excerpt(&panic.to_string()));
            }
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.mistake.clone().map_or(Ok(()), |mistake| Err(Error::Invalid(mistake)))
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.jobs.keys().cloned().collect()
    }

    pub(crate) fn knows(&self, name: &str) -> bool {
        self.jobs.contains_key(name)
    }

    pub(crate) fn decode(&self, name: &str, handler: &str) -> Decoded {
        let unknown = || DecodeError::Mismatch("no job of that name is registered".into());
        (self.jobs.get(name).ok_or_else(unknown)?.decode)(name, handler)
    }

    pub(crate) fn is_self_logging(&self, name: &str) -> bool {
        self.jobs.get(name).is_some_and(|known| known.is_self_logging)
    }

    pub(crate) fn chores(&self) -> impl Iterator<Item = Chore> {
        self.chores.values().copied()
    }

    pub(crate) fn shared<T: 'static>(&self) -> Option<&T> {
        self.state.get(&TypeId::of::<T>())?.downcast_ref()
    }
}

impl fmt::Debug for App {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("App").field("jobs", &self.jobs.keys()).finish_non_exhaustive()
    }
}
