//! The data that a store's lock guards. This module also keeps a per-thread cache of the buffers of
//! dropped stores, so that a new store can reuse those allocations.

use std::cell::RefCell;
use std::mem::take;

use rustc_hash::{FxHashMap, FxHashSet};

use super::disposal::{Disposal, DisposalGroup, GroupMembers};
use super::slot_table::SlotTable;
use super::waiting::{Awaited, Waiters, Watch};
use super::{BackgroundCloser, Purpose};
use crate::error::Error;
use crate::lifetime::Outcome;
use crate::stack::{Epoch, Frame, ServiceId};
use crate::sync::{Guard, thread_local};

/// The maximum number of empty [`Buffers`] that a thread keeps for reuse by new stores.
const MAX_SPARES: usize = 16;

/// The size limit for reusing a dropped store's collections. If they have room for more than this
/// many instances or dispose hooks, they are freed instead of being kept for the next store.
const MAX_SPARE_CAPACITY: usize = 512;

/// The key under which callers wait for a store to make progress in closing. A store's map of
/// waiting callers is otherwise keyed by the id of the service that they need. No service has this
/// id, so the keys cannot collide.
pub(crate) const STATUS: ServiceId = ServiceId::NONE;

thread_local! {
    /// The emptied buffers of earlier stores, which the next stores created on this thread reuse.
    static SPARES: RefCell<Vec<Buffers>> = const { RefCell::new(Vec::new()) };
}

/// The part of a [`Store`](super::Store) that its lock guards: the cached instances, the pending
/// dispose hooks, and the progress of a close.
#[derive(Default)]
pub(crate) struct StoreState {
    /// The cache, with one slot for each instance that has been built or is being built.
    pub slots: SlotTable,
    /// The pending dispose hooks, as a stack: a close pops hooks from the end. Hooks that may have
    /// to run before the store closes are kept separately, in `RareState::groups`.
    pub disposals: Vec<Disposal>,
    /// The services whose dispose hooks have started or finished while the store was closing.
    pub disposed: Vec<ServiceId>,
    /// The number of dispose hooks added to the store so far. Each new hook takes its sequence
    /// number from this counter.
    pub hooks_added: u64,
    /// The first failure of the work done in this container or scope, such as `Failed` or
    /// `Panicked`. The dispose hooks receive this outcome, so that they can roll back. They receive
    /// `Success` if no failure is recorded.
    pub first_failure: Option<Outcome>,
    /// Describes the close that is in progress, or `None` if there is none. Setting this field
    /// takes the close lock, which is the exclusive right to close the store.
    pub close_lock_holder: Option<CloseLockHolder>,
    /// The thread or job that is closing the scope in the background, if there is one.
    pub background_closer: BackgroundCloser,
    /// `Some` if the store belongs to a scope that counts as a "unit of work", meaning that a
    /// shutdown waits for the scope to close. The value records why the scope was opened.
    pub unit: Option<Purpose>,
    /// The fields that few stores need. They are allocated on first use, to keep a scope small.
    pub rare: Option<Box<RareState>>,
}

/// Describes the close that is in progress on a store, for other callers that must wait for it.
pub(crate) struct CloseLockHolder {
    /// Whether the close is a future that may be suspended. No thread may block on such a close,
    /// because the future may need that same thread in order to be polled.
    pub suspends: bool,
    /// The service whose dispose hook is currently running, if any.
    pub disposing: Option<ServiceId>,
}

/// The parts of a store's state that most stores never use, such as the lists of waiting callers.
#[derive(Default)]
pub(crate) struct RareState {
    /// The callers that are waiting on this store. The key is the id of the service that they wait
    /// for, or [`STATUS`] if they wait for the store's status to change.
    pub waiters: FxHashMap<ServiceId, Waiters>,
    /// The logical time of each cached service's most recent construction failure. Anything
    /// recorded about the service's constructor before that time concerns an attempt that is over,
    /// so deadlock detection ignores it.
    pub last_failures: FxHashMap<ServiceId, Epoch>,
    /// The services whose dispose hooks have begun to run, as a set for fast lookup.
    // The set is brought up to date on demand. A close only appends to the cheaper list
    // `StoreState::disposed`, and each lookup first moves that list's entries into this set.
    pub disposed: FxHashSet<ServiceId>,
    /// The pending dispose hooks that may have to run before the store closes, grouped by what
    /// would trigger them. For example, the hooks of one pooled instance form a group, which runs
    /// if the pool discards that instance.
    pub groups: FxHashMap<DisposalGroup, GroupMembers>,
    /// The errors of dispose hooks that failed when no caller could receive the error, for example
    /// while a thread was exiting. The next close of the store reports these errors.
    pub failures: Vec<Error>,
    /// Whether the next attempt to close the scope must return an error saying that the scope's
    /// work was rolled back. A scope is forced to roll back if its container has already closed, or
    /// if an enclosing scope was cancelled. This flag is set if the attempt that began the rollback
    /// was interrupted before it could return the error.
    pub is_too_late: bool,
}

// The manual promises that single allocation, and `tests/memory.rs` checks it.
/// The three heap-allocated collections of a store. When a store is dropped, they are emptied and
/// kept for the next store that the same thread creates. Reusing them lets a scope cost one
/// allocation instead of four.
#[derive(Default)]
pub(crate) struct Buffers {
    pub slots: SlotTable,
    disposals: Vec<Disposal>,
    disposed: Vec<ServiceId>,
}

impl StoreState {
    /// Creates an empty state that reuses the allocations of an earlier store, if this thread has
    /// kept any.
    #[inline]
    pub fn with_spare_buffers() -> Self {
        // `try_with` fails while the thread's destructors run, and the store then starts without buffers.
        let spare = SPARES.try_with(|spares| spares.borrow_mut().pop()).ok().flatten();
        let Buffers { slots, disposals, disposed } = spare.unwrap_or_default();
        Self {
            slots,
            disposals,
            disposed,
            hooks_added: 0,
            first_failure: None,
            close_lock_holder: None,
            background_closer: BackgroundCloser::Nobody,
            unit: None,
            rare: None,
        }
    }

    /// Removes and returns the store's cached instances and lists of hooks, so that the caller can
    /// drop them after releasing the store's lock.
    #[inline]
    pub fn take_buffers(&mut self) -> Buffers {
        Buffers {
            slots: take(&mut self.slots),
            disposals: take(&mut self.disposals),
            disposed: take(&mut self.disposed),
        }
    }

    /// Returns the rarely used part of the state, and allocates that part on the first call.
    #[cold]
    pub fn rare(&mut self) -> &mut RareState {
        self.rare.get_or_insert_default()
    }

    /// Returns a [`Watch`] that the caller can block on or await until some work in this container
    /// or scope makes progress. To wait for a service to be built, pass the service's id as `key`.
    /// To wait for progress in closing, pass the reserved key `STATUS`.
    ///
    /// `frame` identifies the awaited work for deadlock detection. `suspends` must be true if that
    /// work is async, so that no thread blocks on it.
    pub fn watch(&mut self, key: ServiceId, frame: Frame, suspends: bool) -> Watch {
        let rare = self.rare();
        let began_after = rare.last_failures.get(&key).copied().unwrap_or_default();
        let waiters = rare.waiters.entry(key).or_default();
        waiters.watch(Awaited { frame, began_after }, suspends)
    }

    /// Removes and returns all the callers that are waiting on this store. Dropping the result wakes
    /// those callers, so release the store's lock first.
    #[inline]
    pub fn take_all_waiters(&mut self) -> Option<FxHashMap<ServiceId, Waiters>> {
        self.rare.as_mut().map(|rare| take(&mut rare.waiters))
    }
}

impl Drop for StoreState {
    #[inline]
    fn drop(&mut self) {
        if self.slots.capacity() > 0 || self.disposals.capacity() > 0 {
            self.take_buffers().recycle();
        }
    }
}

impl Buffers {
    /// Empties the buffers, and keeps their allocations for the next store on this thread.
    ///
    /// Emptying the buffers drops instances, which runs user code, so the caller must hold no lock.
    pub fn recycle(mut self) {
        self.slots.clear();
        self.disposals.clear();
        self.disposed.clear();
        let capacity = self.slots.capacity().max(self.disposals.capacity());
        if !(1..=MAX_SPARE_CAPACITY).contains(&capacity) {
            return;
        }
        // `try_with` fails while the thread's destructors run, and the buffers are then freed.
        _ = SPARES.try_with(|spares| {
            let mut spares = spares.borrow_mut();
            if spares.len() < MAX_SPARES {
                spares.push(self);
            }
        });
    }
}

/// Releases a store's lock, and then wakes all the callers that are waiting for `key`.
#[inline]
pub(crate) fn unlock_and_wake(mut state: Guard<'_, StoreState>, key: ServiceId) {
    let Some(rare) = &mut state.rare else { return };
    let waiters = rare.waiters.remove(&key);
    // Dropping `waiters` calls their wakers. A waker is foreign code, so the lock is released first.
    drop(state);
    drop(waiters);
}
