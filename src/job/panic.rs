//! Turns a panic in a job's code into an error.

use std::any::Any;
use std::backtrace::Backtrace;
use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::failure::rendered;
use crate::{JobError, JobResult};

/// Where the last panic of a thread's job happened.
#[derive(Default)]
struct Origin {
    place: String,
    backtrace: Option<String>,
}

thread_local! {
    static IN_JOB: Cell<bool> = const { Cell::new(false) };
    static ORIGIN: RefCell<Option<Origin>> = const { RefCell::new(None) };
}

/// Adds the place and the backtrace of a job's panic to `last_error`, which otherwise has only
/// its message.
///
/// Only a panic hook can see them, and a process has just one, so the library leaves it alone
/// until you call this. The hook that was set before still runs. The command line calls it for you.
pub fn record_panic_backtraces() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if IN_JOB.get() {
                let place = info.location().map(|at| format!(" at {at}")).unwrap_or_default();
                ORIGIN.set(Some(Origin { place, backtrace: rendered(&Backtrace::capture()) }));
            }
            previous(info);
        }));
    });
}

/// Calls a user's code, which may panic.
pub(crate) fn catch_panic<T>(code: impl FnOnce() -> JobResult<T>) -> JobResult<T> {
    let was_in_job = IN_JOB.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(code));
    IN_JOB.set(was_in_job);
    let origin = ORIGIN.take().unwrap_or_default();
    result.unwrap_or_else(|payload| {
        let message = format!("panicked{}: {}", origin.place, message(&*payload));
        discard(payload);
        Err(JobError::untraced(message).with_backtrace(origin.backtrace))
    })
}

/// Drops a user's value, whose `Drop` may panic.
pub(crate) fn discard<T>(value: T) {
    if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(|| drop(value))) {
        std::mem::forget(payload);
    }
}

fn message(payload: &(dyn Any + Send)) -> &str {
    (payload.downcast_ref::<&str>().copied())
        .or_else(|| payload.downcast_ref::<String>().map(String::as_str))
        .unwrap_or("(the payload is not text)")
}
