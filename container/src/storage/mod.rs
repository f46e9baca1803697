//! Stores service instances: caches them, makes sure that each is built only once, and records the
//! dispose hooks that have yet to run.
//!
//! This module knows a service only by its [`ServiceId`](crate::stack::ServiceId), and an instance
//! only as an `Arc<dyn Any>`. Its central type is [`Store`]. The protocol that closes a store is in
//! `engine/lifecycle`.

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

/// An instance of a service, with its type erased.
///
/// If the service's type `T` is sized, this is the `Arc<T>` itself. An unsized type such as
/// `dyn Trait` cannot be cast to `dyn Any`, so its `Arc<T>` is wrapped in a second `Arc`.
pub(crate) type Instance = Arc<dyn Any + Send + Sync>;

/// The cached instances of one container, scope, thread or resolve call, together with the dispose
/// hooks that have yet to run.
///
/// One lock guards all of this data. The lock is never held while user code runs or while an
/// instance is dropped.
pub(crate) struct Store {
    /// The store's current [`Phase`], such as open or closed, as a number. The phase is written
    /// under the store's lock. It is an atomic so that every resolve can read it without locking.
    phase: AtomicU8,
    /// Whether the thread was already unwinding from a panic when the store's work began, as it is
    /// for a scope opened in a destructor. That earlier panic must not be reported to the store's
    /// dispose hooks as `Outcome::Panicked`.
    began_in_panic: std::sync::atomic::AtomicBool,
    /// Whether the store belongs to a container, rather than to a scope, thread or resolve call.
    ///
    /// A container's store keeps its singletons after a close, until the container is dropped. The
    /// container's plan also has references to the singletons. They are dropped in the right order
    /// only if the store releases its references last.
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
    /// Creates the empty store of a container.
    pub fn of_container() -> Self {
        Self { is_container: true, ..Self::default() }
    }

    /// Locks the store's state. Outside `storage`, only the closing protocol in `engine/lifecycle`
    /// may call this method.
    #[inline]
    pub fn lock(&self) -> Guard<'_, StoreState> {
        self.state.lock()
    }

    /// Returns the frame that represents closing this store. The frame identifies the close on a
    /// thread's resolution stack and in deadlock detection.
    #[inline]
    pub fn close_frame(&self) -> Frame {
        Frame::closing(std::ptr::from_ref(self).addr())
    }

    /// Records whether the thread is already panicking as a scope's work begins, so that only a
    /// panic in the work itself is reported to the dispose hooks as `Outcome::Panicked`.
    #[inline]
    pub fn begin_work(&self) {
        self.began_in_panic.store(std::thread::panicking(), Ordering::Relaxed);
    }

    /// Returns the outcome to pass to the dispose hooks if the container or scope is dropped now:
    /// `Panicked` if the thread has begun to panic since the work began, and otherwise `Dropped`.
    #[inline]
    pub fn outcome_of_drop(&self) -> Outcome {
        let has_panicked = std::thread::panicking() && !self.began_in_panic.load(Ordering::Relaxed);
        if has_panicked { Outcome::Panicked } else { Outcome::Dropped }
    }

    /// Records the outcome that the store's dispose hooks will receive in place of `Success`. If an
    /// outcome has already been recorded, the earlier outcome is kept.
    pub fn mark(&self, outcome: Outcome) {
        self.state.lock().first_failure.get_or_insert(outcome);
    }
}
