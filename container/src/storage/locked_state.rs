//! What a store's lock guards.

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

/// A thread keeps so many spare buffers, each with room for so many slots or hooks at most. With them a
/// scope's tables cost no allocation, which `tests/memory.rs` holds.
const MAX_SPARES: usize = 16;
const MAX_SPARE_CAPACITY: usize = 512;

/// In place of the key of a slot, for those who wait for the store's status to change.
pub(crate) const STATUS: ServiceId = ServiceId::NONE;

thread_local!(static SPARES: RefCell<Vec<Buffers>> = const { RefCell::new(Vec::new()) });

#[derive(Default)]
pub(crate) struct StoreState {
    pub slots: SlotTable,
    /// The hooks that are in no group. The next to run is the last.
    pub disposals: Vec<Disposal>,
    /// The services whose dispose hooks a close has begun to run.
    pub disposed: Vec<ServiceId>,
    /// How many hooks have been added.
    pub clock: u64,
    /// The outcome that the hooks will get in place of `Success`. The first that is set stays.
    pub first_failure: Option<Outcome>,
    /// Present while somebody holds the turn to close.
    pub close_lock_holder: Option<CloseLockHolder>,
    pub background_closer: BackgroundCloser,
    pub unit: Option<Purpose>,
    pub rare: Option<Box<RareState>>,
}

pub(crate) struct CloseLockHolder {
    /// Whether the closer is a future that may be suspended, which no thread may block on.
    pub suspends: bool,
    /// The service whose hook it is running.
    pub disposing: Option<ServiceId>,
}

/// What most stores never need.
#[derive(Default)]
pub(crate) struct RareState {
    /// By the key of a slot, or by [`STATUS`].
    pub waiters: FxHashMap<ServiceId, Waiters>,
    /// When the construction of each cached service last failed.
    pub last_failures: FxHashMap<ServiceId, Epoch>,
    /// [`StoreState::disposed`] moves here when somebody searches it.
    pub disposed: FxHashSet<ServiceId>,
    pub groups: FxHashMap<DisposalGroup, GroupMembers>,
    /// The failures of hooks that ran with nobody to tell, for the close to report.
    pub failures: Vec<Error>,
    /// Whether a close that was cancelled had found it too late to commit.
    pub is_too_late: bool,
}

/// A state's allocations. A store leaves them, emptied, to its thread's next store. The manual
/// promises that a scope is one allocation, and these would be three more.
#[derive(Default)]
pub(crate) struct Buffers {
    pub slots: SlotTable,
    disposals: Vec<Disposal>,
    disposed: Vec<ServiceId>,
}

impl StoreState {
    #[inline]
    pub fn with_spare_buffers() -> Self {
        let spare = SPARES.try_with(|spares| spares.borrow_mut().pop()).ok().flatten();
        let Buffers { slots, disposals, disposed } = spare.unwrap_or_default();
        let (clock, first_failure, close_lock_holder, background_closer, unit, rare) =
            Default::default();
        Self {
            slots,
            disposals,
            disposed,
            clock,
            first_failure,
            close_lock_holder,
            background_closer,
            unit,
            rare,
        }
    }

    #[inline]
    pub fn take_buffers(&mut self) -> Buffers {
        Buffers {
            slots: take(&mut self.slots),
            disposals: take(&mut self.disposals),
            disposed: take(&mut self.disposed),
        }
    }

    #[cold]
    pub fn rare(&mut self) -> &mut RareState {
        self.rare.get_or_insert_default()
    }

    /// The right to wait for `frame`, until those who wait under `key` are woken.
    pub fn watch(&mut self, key: ServiceId, frame: Frame, suspends: bool) -> Watch {
        let rare = self.rare();
        let began_after = rare.last_failures.get(&key).copied().unwrap_or_default();
        rare.waiters.entry(key).or_default().watch(Awaited { frame, began_after }, suspends)
    }

    pub fn take_waiters(&mut self, key: ServiceId) -> Option<Waiters> {
        self.rare.as_mut()?.waiters.remove(&key)
    }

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
    /// Drops the instances, so no lock may be held.
    pub fn recycle(mut self) {
        self.slots.clear();
        self.disposals.clear();
        self.disposed.clear();
        let capacity = self.slots.capacity().max(self.disposals.capacity());
        if (1..=MAX_SPARE_CAPACITY).contains(&capacity) {
            _ = SPARES.try_with(|spares| {
                let mut spares = spares.borrow_mut();
                if spares.len() < MAX_SPARES {
                    spares.push(self);
                }
            });
        }
    }
}

/// Unlocks, and then wakes those who wait under `key`.
#[inline]
pub(crate) fn unlock_and_wake(state: Guard<'_, StoreState>, key: ServiceId) {
    #[cold]
    fn wake(mut state: Guard<'_, StoreState>, key: ServiceId) {
        let waiters = state.take_waiters(key);
        drop(state);
        drop(waiters);
    }

    if state.rare.is_some() {
        wake(state, key);
    }
}
