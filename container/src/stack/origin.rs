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

/// A logical timestamp: the number of constructions of cached services that had failed in the
/// process at some moment. Deadlock detection compares epochs to tell a failed attempt to build a
/// service from a later attempt.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Epoch(u64);

impl Epoch {
    /// Returns the current epoch, which is the number of failed constructions so far.
    #[inline]
    pub fn now() -> Self {
        Self(FAILED_CONSTRUCTIONS.load(Ordering::Relaxed))
    }

    /// Advances the global count of failed constructions by one. Returns the new count as an epoch,
    /// which is later than every epoch read before this call.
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
    /// The time at which the construction was recorded as being in progress. If the service has
    /// failed to build since that time, the record is out of date and deadlock detection ignores
    /// it.
    pub seen_at: Epoch,
}

/// The constructions that were in progress when a handle (such as a `Lazy`) or a `Resolver` was
/// created, outermost first. The list is used to detect cycles and deadlocks across threads.
pub(crate) type Origin = SmallVec<[OriginFrame; 8]>;
