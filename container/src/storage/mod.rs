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
    /// The store's current [`Phase`], such as open or closed, encoded as a number. The field is
    /// written only under the store's lock, but is atomic so that every resolve can read it without
    /// locking.
    phase: AtomicU8,
    /// Whether the thread was already panicking when the store came into use, as when a destructor
    /// opens a scope during a panic. The flag keeps that earlier panic from being reported to the
    /// scope's dispose hooks.
    // The flag is written when the store is created, and again when its scope begins to run work.
    began_in_panic: std::sync::atomic::AtomicBool,
    /// Whether the store belongs to a container, rather than to a scope, thread or resolve call. A
    /// container's store keeps its singletons after a close, until the container is dropped.
    // The singletons are kept because the container's dependency graph also has references to them.
    // Only the store drops instances in the right order, so its references must be the last ones
    // released.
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

    /// Locks the cached instances and pending dispose hooks, and returns the guard.
    ///
    /// Direct access makes it possible to break the rules that the other methods enforce, such as
    /// running each hook only once. So outside the `storage` module, this method is reserved for
    /// the code that closes containers and scopes (`engine/lifecycle`), which must make several
    /// changes under one lock.
    #[inline]
    pub fn lock(&self) -> Guard<'_, StoreState> {
        self.state.lock()
    }

    /// Returns the marker that stands for the close of this store in deadlock detection. A thread
    /// that runs the close pushes the marker on its stack of work in progress. Other callers use
    /// the marker to say what they are waiting for.
    #[inline]
    pub fn close_frame(&self) -> Frame {
        Frame::closing(std::ptr::from_ref(self).addr())
    }

    /// Records whether the thread is already panicking at the moment when a scope begins to run its
    /// work. The scope's dispose hooks receive `Outcome::Panicked` only for a panic that starts
    /// later.
    #[inline]
    pub fn begin_work(&self) {
        self.began_in_panic.store(std::thread::panicking(), Ordering::Relaxed);
    }

    /// Returns the outcome that the dispose hooks should receive if the container or scope is
    /// dropped now. The outcome is `Panicked` if the thread is unwinding from a panic that started
    /// during the work of that container or scope. Otherwise the outcome is `Dropped`.
    #[inline]
    pub fn outcome_of_drop(&self) -> Outcome {
        let has_panicked = std::thread::panicking() && !self.began_in_panic.load(Ordering::Relaxed);
        if has_panicked { Outcome::Panicked } else { Outcome::Dropped }
    }

    /// Marks the container or scope that owns this store as failed, so that its dispose hooks will receive
    /// `outcome` instead of `Success`. Only the first recorded outcome is kept.
    pub fn mark(&self, outcome: Outcome) {
        self.state.lock().first_failure.get_or_insert(outcome);
    }
}
