//! What a worker asks of a claim.

use crate::model::{PerExecutor, Scope};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Request<'a> {
    pub worker: &'a str,
    pub scope: &'a Scope,
    /// How many jobs the worker has room for.
    pub capacity: PerExecutor<usize>,
    /// Whether to look from the front, rather than go on from the last claim.
    pub rescans: bool,
    /// Whether to lock nothing while there are rows without a name.
    pub names_first: bool,
    /// Whether to give way to other workers that are ahead of this one.
    pub yields_to_others: bool,
}
