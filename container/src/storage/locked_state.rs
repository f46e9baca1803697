//! The data that a store's lock guards, and the per-thread cache that reuses its allocations.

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

/// The greatest number of empty [`Buffers`] that a thread keeps for its future stores to reuse.
const MAX_SPARES: usize = 16;

/// The greatest capacity, in slots or hooks, of [`Buffers`] that a thread keeps for reuse. Larger
/// buffers are freed.
const MAX_SPARE_CAPACITY: usize = 512;

/// The key under which callers wait for a change in a store's status, such as the end of a close.
/// Callers that wait for a service use the service's id as their key, and no service has this id.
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
    /// The pending dispose hooks that belong to no disposal group. The next hook to run is last.
    pub disposals: Vec<Disposal>,
    /// The services whose dispose hooks a close has begun to run.
    pub disposed: Vec<ServiceId>,
    /// The number of dispose hooks added to the store so far, which gives each new hook its
    /// sequence number.
    pub hooks_added: u64,
    /// The outcome that the dispose hooks will receive in place of `Success`. Once an outcome is
    /// set, later failures do not replace it.
    pub first_failure: Option<Outcome>,
    /// Describes the caller that has the close lock, the exclusive right to close this store. `None`
    /// if no close is in progress.
    pub close_lock_holder: Option<CloseLockHolder>,
    /// The thread or job that is closing the scope in the background, if there is one.
    pub background_closer: BackgroundCloser,
    /// What the scope was opened for, if the scope is a unit of work that a shutdown must wait for.
    /// `None` for any other store.
    pub unit: Option<Purpose>,
    /// The fields that few stores need. They are allocated on first use, to keep a scope small.
    pub rare: Option<Box<RareState>>,
}

/// Describes the close that is in progress on a store, for other callers that must wait for it.
pub(crate) struct CloseLockHolder {
    /// Whether the close is a future that may be suspended. No thread may block on such a close,
    /// because the future may need that same thread in order to be polled.
    pub suspends: bool,
    /// The service whose hook the close is running.
    pub disposing: Option<ServiceId>,
}

/// The parts of a store's state that most stores never use, such as the lists of waiting callers.
#[derive(Default)]
pub(crate) struct RareState {
    /// The callers that are waiting on this store. The key is the id of the service that they wait
    /// for, or [`STATUS`] if they wait for the store's status to change.
    pub waiters: FxHashMap<ServiceId, Waiters>,
    /// When the construction of each cached service last failed.
    pub last_failures: FxHashMap<ServiceId, Epoch>,
    /// The services whose dispose hooks have begun, as a set that is quick to search. Entries move
    /// here from the list [`StoreState::disposed`] before each search.
    pub disposed: FxHashSet<ServiceId>,
    /// The pending dispose hooks that may have to run before the store closes, by group.
    pub groups: FxHashMap<DisposalGroup, GroupMembers>,
    /// The errors of dispose hooks that had no caller to return to. The next close reports them.
    pub failures: Vec<Error>,
    /// Whether an interrupted close had to roll back because the scope's container or parent had
    /// already been closed or cancelled. The close that resumes the hooks reports that error.
    pub is_too_late: bool,
}

/// The three heap allocations of a store, which are reused by the next store on the same thread.
///
/// The manual promises that a scope costs one allocation, and `tests/memory.rs` checks that. Without
/// reuse, these buffers would cost three more.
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

    /// Moves the cached instances and the lists of hooks out of the state, so that the caller can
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

    /// Adds the caller to the waiters for `key`, and returns the [`Watch`] to block on or await.
    ///
    /// `frame` identifies the construction or close that the caller waits for. `suspends` says
    /// whether a future is doing that work.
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
