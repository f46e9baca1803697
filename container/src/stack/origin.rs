//! Records which constructions were in progress when a handle, such as a `Lazy`, was created. That
//! record is called the handle's origin, and is used to detect deadlocks.
//!
//! A constructor may pass a handle to another thread, and then wait for that thread. If the thread
//! asks the handle for the service under construction, neither can continue. The origin lets
//! `storage/waiting.rs` notice that risk.

// The risk ends if the construction fails. But a new attempt to build the same service has an
// identical stack frame, so each record also has a timestamp, an `Epoch`, to tell the attempts apart.

use std::sync::atomic::{AtomicU64, Ordering};

use smallvec::SmallVec;

use super::Frame;

/// The number of constructions of cached services that have failed in this process.
static FAILED_CONSTRUCTIONS: AtomicU64 = AtomicU64::new(0);

/// A logical timestamp, read from a process-wide counter. The counter goes up each time an attempt
/// to build a singleton, scoped or per-thread service fails.
///
/// Each failure is stamped with the new count. So if a constructor was seen running at a lower
/// count than its service's last failure, that attempt is over, and deadlock detection does not
/// mistake it for a retry.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Epoch(u64);

impl Epoch {
    /// Returns the current epoch, which is the number of failed constructions so far.
    #[inline]
    pub fn now() -> Self {
        Self(FAILED_CONSTRUCTIONS.load(Ordering::Relaxed))
    }

    /// Returns a timestamp that marks the failure of a constructor. The call advances a process-wide
    /// counter, so the result is later than every timestamp that was taken before the failure.
    pub fn after_failure() -> Self {
        Self(FAILED_CONSTRUCTIONS.fetch_add(1, Ordering::Relaxed) + 1)
    }
}

/// A record of one construction that was in progress when a handle (such as a `Lazy`) or a
/// `Resolver` was created. If another thread uses the handle or resolver, the record helps to
/// detect cycles and deadlocks.
#[derive(Clone, Copy)]
pub(crate) struct OriginFrame {
    pub frame: Frame,
    /// The logical time at which the service's constructor was seen running. A failure of that
    /// service at a later time means that this run of the constructor is over. The run can then no
    /// longer be part of a deadlock, so deadlock detection ignores this record.
    pub seen_at: Epoch,
}

/// The constructions that were in progress when a handle (such as a `Lazy`) or a `Resolver` was
/// created, outermost first. The list is used to detect cycles and deadlocks across threads.
pub(crate) type Origin = SmallVec<[OriginFrame; 8]>;
