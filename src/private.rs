//! What `#[job]` writes refers to, and what the benchmarks measure. It is no part of the API.

pub use serde;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use crate::job::JobFuture;
#[cfg(feature = "tokio")]
pub use crate::job::asynchronous::block_on;
use crate::{Context, Job, JobError, JobResult};

pub fn encode<J: Job>(job: &J) -> Result<String, String> {
    crate::handler::encode(J::NAME, job)
}

pub fn decode<J: Job>(handler: &str) -> Option<J> {
    crate::job::decode(handler).ok()
}

#[diagnostic::on_unimplemented(
    message = "a job cannot return `{Self}`",
    label = "a job cannot return this",
    note = "return `()`, or a `Result` whose value serde can store and whose error is `Send + Sync`, such as `JobResult`"
)]
pub trait Returned {
    fn into_result(self, ctx: &Context) -> JobResult;
}

#[diagnostic::do_not_recommend]
impl Returned for () {
    fn into_result(self, _: &Context) -> JobResult {
        Ok(())
    }
}

#[diagnostic::do_not_recommend]
impl<T: Serialize + DeserializeOwned, E: Into<JobError>> Returned for Result<T, E> {
    fn into_result(self, ctx: &Context) -> JobResult {
        let output = self.map_err(Into::into)?;
        // The work is done, and must not be done again for this.
        if size_of::<T>() > 0
            && let Err(why) = ctx.set_output(&output)
        {
            log::error!(target: "delayed_job", "Job {} (id={}) has no output: {why}", ctx.name(), ctx.id());
        }
        Ok(())
    }
}

/// A delayed call's argument, or its receiver.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be stored in a job",
    label = "a delayed call stores this",
    note = "derive `Clone`, `Serialize` and `Deserialize` for it, or pass its key, as in `ById<T>`",
    note = "what jobs share, such as a pool, belongs in `App::state`"
)]
pub trait Argument: Sized + Send + Sync {
    fn copy(&self) -> Self;
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error>;
    fn deserialize<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error>;
}

#[diagnostic::do_not_recommend]
impl<T: Clone + Serialize + DeserializeOwned + Send + Sync> Argument for T {
    fn copy(&self) -> Self {
        self.clone()
    }

    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Serialize::serialize(self, serializer)
    }

    fn deserialize<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        serde::Deserialize::deserialize(deserializer)
    }
}
