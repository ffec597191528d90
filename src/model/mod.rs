//! Plain values that the layers above pass around: a new row, a lock, a limit, a completion.

mod batch;
mod completion;
mod counters;
mod deferred;
mod digest;
mod executor;
mod filter;
mod gate;
mod job_row;
mod lane;
mod limit;
mod lock;
mod new_row;
mod outcome;
mod progress;
mod scope;
mod stored_handler;
mod worker;

pub use batch::*;
pub(crate) use completion::*;
pub(crate) use counters::*;
pub(crate) use deferred::*;
pub(crate) use digest::*;
pub(crate) use executor::*;
pub use filter::*;
pub(crate) use gate::*;
pub use job_row::*;
pub(crate) use lane::*;
pub use limit::*;
pub(crate) use lock::*;
pub use new_row::*;
pub use outcome::*;
pub use progress::*;
pub(crate) use scope::*;
pub(crate) use stored_handler::*;
pub use worker::*;
