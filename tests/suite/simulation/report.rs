//! What a simulated application records, for the rules to be checked against.

use container::Outcome;

/// Instances, units and tasks each have a number of their own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Built(usize),
    Uses {
        user: usize,
        used: usize,
    },
    HookBegun(usize),
    Ended {
        instance: usize,
        unit: Option<usize>,
        outcome: Outcome,
    },
    HookFailed(usize),
    Followed(usize),
    Step(usize),
    Worked(usize),
    Answered {
        unit: usize,
        is_ok: bool,
    },
    /// The container has refused to go on with a unit that it had accepted.
    CutShort(usize),
    TaskBegun(usize),
    Asked(usize),
    UsedAfterStop,
    /// An instance of a scope, with the unit of work of that scope.
    BuiltFor {
        instance: usize,
        unit: usize,
    },
    /// A unit of work that runs in a scope inside that of another.
    Nested {
        inner: usize,
        outer: usize,
    },
    SyncHook,
    PlainScope,
    FollowUp,
    /// The singleton of a child that only its work keeps alive.
    Buffer,
}

pub struct Report {
    pub events: Vec<Event>,
    pub has_grace: bool,
    /// Whether some run has answered `TimedOut`.
    pub is_reported: bool,
}
