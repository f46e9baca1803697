//! What a store's lock guards. A store gets its state on first use, and leaves it emptied to the
//! thread's next store, so that a request allocates nothing for its bookkeeping.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut};

use rustc_hash::{FxHashMap, FxHashSet};

use super::disposal::{Disposal, DisposalGroup, GroupMembers};
use super::slot_table::SlotTable;
use super::waiting::Waiters;
use crate::error::Error;
use crate::lifetime::Outcome;
use crate::sync::{BriefLock, Guard, contain, thread_local};
use crate::trail::ServiceId;

/// A thread keeps so many spare states, each with room for so many slots or hooks at most.
const MAX_SPARES: usize = 16;
const MAX_SPARE_CAPACITY: usize = 512;

thread_local!(static SPARES: Cell<Option<Box<State>>> = const { Cell::new(None) });

#[derive(Default)]
pub(super) struct State {
    pub slots: SlotTable,
    /// The hooks that are in no group, oldest first.
    pub disposals: Vec<Disposal>,
    /// The service whose hook a close has last begun to run.
    pub disposing: Option<ServiceId>,
    /// All those whose hooks it has begun to run.
    pub disposed: Vec<ServiceId>,
    /// How many hooks have been added.
    pub clock: u64,
    /// The first thing that went wrong.
    pub trouble: Option<Outcome>,
    /// If somebody is running the hooks of a close, whether they may be suspended.
    pub closer_suspends: Option<bool>,
    /// Whether a close has settled the order of the hooks, and how the work ended.
    pub has_begun_closing: bool,
    /// Whether all its dispose hooks have succeeded, and it has gone on to those that follow success.
    pub has_succeeded: bool,
    pub rare: Option<Box<RareState>>,
    /// While this is a spare, the next one, and how many follow in all.
    next_spare: Option<Box<Self>>,
    later_spares: usize,
}

/// What most stores never need.
#[derive(Default)]
pub(super) struct RareState {
    /// By the key of a slot, the id of a hold, or the store's own for those who wait for its close.
    pub waiters: FxHashMap<ServiceId, Waiters>,
    /// [`State::disposed`] moves here when somebody searches it.
    pub disposed: FxHashSet<ServiceId>,
    pub groups: FxHashMap<DisposalGroup, GroupMembers>,
    /// What must end before a close begins, with how many holds it has and whether it may be suspended.
    pub holds: BTreeMap<ServiceId, (usize, bool)>,
    /// Those of hooks that ran with nobody to tell, for the close to report.
    pub failures: Vec<Error>,
}

impl State {
    #[cold]
    pub fn rare(&mut self) -> &mut RareState {
        self.rare.get_or_insert_default()
    }

    #[inline]
    pub fn take_waiters(&mut self, key: ServiceId) -> Option<Waiters> {
        self.rare.as_mut()?.waiters.remove(&key)
    }

    #[inline(never)]
    fn spare_or_new() -> Box<Self> {
        Self::spare().unwrap_or_default()
    }

    #[inline]
    fn spare() -> Option<Box<Self>> {
        let spare = SPARES.try_with(|spares| {
            let mut spare = spares.take()?;
            spares.set(spare.next_spare.take());
            Some(spare)
        });
        spare.ok().flatten()
    }

    /// Drops the instances, so no lock may be held.
    pub fn recycle(mut self: Box<Self>) {
        self.slots.clear();
        self.disposed.clear();
        let capacity = self.slots.capacity().max(self.disposals.capacity());
        if capacity > MAX_SPARE_CAPACITY || self.rare.is_some() || !self.disposals.is_empty() {
            return;
        }
        (self.trouble, self.closer_suspends, self.has_begun_closing) = (None, None, false);
        self.has_succeeded = false;
        let _ = SPARES.try_with(|spares| {
            let others = spares.take();
            self.later_spares = others.as_ref().map_or(0, |next| next.later_spares + 1);
            if self.later_spares == MAX_SPARES {
                return spares.set(others);
            }
            self.next_spare = others;
            spares.set(Some(self));
        });
    }
}

#[derive(Default)]
pub(super) struct LockedState(BriefLock<Option<Box<State>>>);

pub(super) struct StateGuard<'a>(Guard<'a, Option<Box<State>>>);

impl LockedState {
    #[inline]
    pub fn from_spare() -> Self {
        let mut locked = Self::default();
        *locked.0.get_mut() = State::spare();
        locked
    }

    #[inline]
    pub fn lock(&self) -> StateGuard<'_> {
        let mut guard = self.0.lock();
        guard.get_or_insert_with(State::spare_or_new);
        StateGuard(guard)
    }

    #[inline]
    pub fn get_mut(&mut self) -> Option<&mut State> {
        self.0.get_mut().as_deref_mut()
    }
}

impl Drop for LockedState {
    #[inline]
    fn drop(&mut self) {
        if let Some(state) = self.0.get_mut().take() {
            state.recycle();
        }
    }
}

impl StateGuard<'_> {
    /// Unlocks, and then wakes those who wait for `key`.
    #[inline]
    pub fn unlock_and_wake(self, key: ServiceId) {
        if self.rare.is_some() {
            self.wake(key);
        }
    }

    #[cold]
    fn wake(mut self, key: ServiceId) {
        let waiters = self.take_waiters(key);
        drop(self);
        drop(waiters);
    }

    /// Unlocks, and then drops the instances. It is for a store that has no hooks left.
    #[inline]
    pub fn release_instances(mut self, contains_panics: bool) {
        let state = match self.rare {
            None => self.0.take(),
            Some(_) => Some(self.split_off_slots()),
        };
        drop(self);
        let Some(mut state) = state else { return };
        // A panic ends one round, and the next goes on with the instances that are left.
        while contains_panics && contain(|| state.slots.clear()).is_none() {}
        state.recycle();
    }

    #[cold]
    fn split_off_slots(&mut self) -> Box<State> {
        Box::new(State { slots: std::mem::take(&mut self.slots), ..State::default() })
    }
}

impl Deref for StateGuard<'_> {
    type Target = State;

    #[inline]
    fn deref(&self) -> &State {
        self.0.as_deref().expect("locking provides it")
    }
}

impl DerefMut for StateGuard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut State {
        self.0.as_deref_mut().expect("locking provides it")
    }
}
