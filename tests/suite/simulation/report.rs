//! The events that a simulated application records, and that the rules are checked against.

use container::Outcome;

/// Something that happened in a simulated application. Instances, units of work and tasks are each
/// identified by a unique number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    /// The instance with the given number was constructed.
    Built(usize),
    /// The instance `user` received the instance `used` as a dependency.
    Uses { user: usize, used: usize },
    /// The dispose hook of the given instance began.
    HookBegun(usize),
    /// The dispose hook of `instance` ended. `unit` is `None` for a singleton.
    Ended { instance: usize, unit: Option<usize>, outcome: Outcome },
    /// A dispose hook in the scope of the given unit of work failed or panicked.
    HookFailed(usize),
    /// An `after_success` hook of the given unit of work ran.
    AfterSuccess(usize),
    /// The given unit of work performed a step of its work.
    Step(usize),
    /// The given unit of work finished all its steps without an error.
    Worked(usize),
    /// The future of `unit` returned a result to its caller.
    Returned { unit: usize, is_ok: bool },
    /// The container rolled back the given unit of work after accepting the unit.
    CutShort(usize),
    /// The given task started.
    TaskBegun(usize),
    /// The given task had been asked to stop by the time its future ended or was dropped.
    Asked(usize),
    /// A unit of work used a singleton whose task had already been asked to stop.
    UsedAfterStop,
    /// The scoped `instance` was constructed in the scope of `unit`.
    BuiltFor { instance: usize, unit: usize },
    /// The unit of work `inner` runs in a scope nested in the scope of the unit `outer`.
    Nested { inner: usize, outer: usize },
    /// A sync dispose hook ran. Recorded only to check that the seeds cover the case.
    SyncHook,
    /// A scope that is not a unit of work began to close.
    PlainScope,
    /// A unit of work spawned another unit of work.
    FollowUp,
    /// The singleton of a child container was disposed. Only the child's work kept the child open.
    Buffer,
}

/// The record of a finished simulation.
pub struct Report {
    /// Every recorded event, oldest first.
    pub events: Vec<Event>,
    /// Whether the grace period was unlimited. Otherwise the grace period was zero.
    pub has_grace: bool,
    /// Whether any call of `run` returned a timeout error.
    pub has_timed_out: bool,
}
