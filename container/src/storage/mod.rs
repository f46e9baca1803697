//! Storage: where instances are kept, how each is built once, and how it is disposed. It knows
//! services only by their numbers, and instances only with their types erased.

mod disposal;
pub(crate) mod locked_state;
mod pending_hooks;
mod per_thread;
mod phase;
mod pool;
mod slot_table;
mod slots;
mod waiting;

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering;

pub(crate) use disposal::{
    Contents, Disposal, DisposalGroup, DisposeHooks, GroupMembers, HookKind, HookRun,
};
pub(crate) use locked_state::StoreState;
pub(crate) use per_thread::{PerThread, PerThreadOwner, ThreadStore};
pub(crate) use phase::{BackgroundCloser, Phase, Purpose, Status};
pub(crate) use pool::Pool;
pub(crate) use slots::{Claim, Found, Progress};
pub(crate) use waiting::Watch;

use crate::lifetime::Outcome;
use crate::stack::Frame;
use crate::sync::{AtomicU8, BriefLock, Guard};

/// A service with its type erased: the `Arc<T>` itself if `T` is sized, and otherwise a second `Arc`
/// around it.
pub(crate) type Instance = Arc<dyn Any + Send + Sync>;

/// The instances of one container, scope, thread or resolve, and the dispose hooks yet to be run.
///
/// One lock guards it all. It is never held while user code runs or an instance is dropped.
pub(crate) struct Store {
    /// A [`Phase`]. It is written under the lock, and read without it by every resolve.
    phase: AtomicU8,
    /// The thread was already unwinding when the work began, so a drop must not report `Panicked`.
    began_in_panic: std::sync::atomic::AtomicBool,
    /// A container's singletons stay until it is dropped. Its plan has copies of them, and only if
    /// the store lets go last are they dropped in order.
    pub is_container: bool,
    state: BriefLock<StoreState>,
}

impl Default for Store {
    #[inline]
    fn default() -> Self {
        Self {
            phase: AtomicU8::new(Phase::Open as u8),
            began_in_panic: std::thread::panicking().into(),
            is_container: false,
            state: BriefLock::new(StoreState::with_spare_buffers()),
        }
    }
}

impl Store {
    /// Locks the store's state. Outside this module, only the closing protocol in `engine/lifecycle` may do so.
    #[inline]
    pub fn lock(&self) -> Guard<'_, StoreState> {
        self.state.lock()
    }

    pub fn of_container() -> Self {
        Self { is_container: true, ..Self::default() }
    }

    /// Stands for the closing of this store, on the trail and in waits.
    #[inline]
    pub fn close_frame(&self) -> Frame {
        Frame::closing(std::ptr::from_ref(self).addr())
    }

    #[inline]
    pub fn begin_work(&self) {
        self.began_in_panic.store(std::thread::panicking(), Ordering::Relaxed);
    }

    /// The outcome that the hooks get if the owner is dropped now.
    #[inline]
    pub fn outcome_of_drop(&self) -> Outcome {
        let has_panicked = std::thread::panicking() && !self.began_in_panic.load(Ordering::Relaxed);
        if has_panicked { Outcome::Panicked } else { Outcome::Dropped }
    }

    /// Sets the outcome that the hooks will get, unless something went wrong earlier.
    pub fn mark(&self, outcome: Outcome) {
        self.state.lock().first_failure.get_or_insert(outcome);
    }
}
