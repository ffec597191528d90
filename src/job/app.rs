//! The jobs that a program knows, and the state that they share.

use std::any::{Any, TypeId, type_name};
use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::Arc;

use super::{AnyJob, Job, decode};
use crate::handler::{DecodeError, check_name};
use crate::{Error, Result};

#[derive(Clone, Copy)]
struct Known {
    id: TypeId,
    type_name: &'static str,
    decode: fn(&str) -> Result<Box<dyn AnyJob>, DecodeError>,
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
    jobs: BTreeMap<&'static str, Known>,
    state: HashMap<TypeId, Arc<dyn Any + Send + Sync>>,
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
    pub fn job<J: Job>(mut self) -> Self {
        let known = Known {
            id: TypeId::of::<J>(),
            type_name: type_name::<J>(),
            decode: |handler| Ok(Box::new(decode::<J>(handler)?)),
        };
        for name in [J::NAME].iter().chain(J::ALIASES) {
            if let Err(why) = check_name(name) {
                self.mistake = Some(format!("the job name of {} {why}", known.type_name));
            }
            if let Some(other) = self.jobs.insert(name, known).filter(|o| o.id != known.id) {
                self.mistake = Some(format!(
                    "{} and {} are both named {name}: give each job a name of its own",
                    other.type_name, known.type_name
                ));
            }
        }
        self
    }

    /// Shares `value` with every job, through [`Context::state`](crate::Context::state).
    /// There is one value of each type.
    #[must_use]
    pub fn state<T: Send + Sync + 'static>(mut self, value: T) -> Self {
        self.state.insert(TypeId::of::<T>(), Arc::new(value));
        self
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.mistake.clone().map_or(Ok(()), |mistake| Err(Error::Invalid(mistake)))
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.jobs.keys().map(|&name| name.to_owned()).collect()
    }

    pub(crate) fn knows(&self, name: &str) -> bool {
        self.jobs.contains_key(name)
    }

    pub(crate) fn decode(&self, name: &str, handler: &str) -> Result<Box<dyn AnyJob>, DecodeError> {
        let unknown = || DecodeError::Mismatch("no job of that name is registered".into());
        (self.jobs.get(name).ok_or_else(unknown)?.decode)(handler)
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
