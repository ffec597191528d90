//! What jobs wait for, other than their time.
//!
//! A gate is tried after the commit that stopped a job, so that of two such tries one sees both
//! commits. A sweep finds the gates that nobody tried, as after a crash or plain SQL.

/// Something that keeps jobs waiting until others have stopped.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Gate {
    /// A batch, whose next step or follow-ups wait for its members.
    Batch(i64),
    /// The digest of a unique key, whose jobs run one at a time.
    Key(String),
}

/// What came of trying to open a gate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum GateCheck {
    /// There may be a new job to claim.
    Opened,
    Unchanged,
    /// Another transaction holds a row that it needs, so it is to be tried again.
    Busy,
}
