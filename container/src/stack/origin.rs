//! Records which constructions were in progress when a handle was created.
//!
//! A constructor may pass a handle to another thread, and then wait for that thread. If the thread
//! asks the handle for the service under construction, neither can continue. The handle's origin lets
//! `storage/waiting.rs` notice that risk.
//!
//! A construction that has failed is no risk any more, although a new attempt at the same service
//! looks the same on the stack. An [`Epoch`] tells the two attempts apart.

use std::sync::atomic::{AtomicU64, Ordering};

use smallvec::SmallVec;

use super::Frame;

/// The number of constructions of cached services that have failed in this process.
static FAILED_CONSTRUCTIONS: AtomicU64 = AtomicU64::new(0);

/// A point in time, measured by how many constructions of cached services have failed in the process.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Epoch(u64);

impl Epoch {
    /// Returns the current epoch, which is the number of failed constructions so far.
    #[inline]
    pub fn now() -> Self {
        Self(FAILED_CONSTRUCTIONS.load(Ordering::Relaxed))
    }

    /// Counts a failed construction, and returns an epoch that is later than every epoch read so far.
    pub fn after_failure() -> Self {
        Self(FAILED_CONSTRUCTIONS.fetch_add(1, Ordering::Relaxed) + 1)
    }
}

/// One construction that was in progress when a handle or a delegate's resolver was created.
#[derive(Clone, Copy)]
pub(crate) struct OriginFrame {
    pub frame: Frame,
    /// When the construction was seen to be in progress.
    pub seen_at: Epoch,
}

/// The constructions that were in progress when a handle or resolver was created, outermost first.
pub(crate) type Origin = SmallVec<[OriginFrame; 8]>;
