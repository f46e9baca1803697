//! The units of work that a container has accepted, from then until their hooks have run.
//!
//! A container is sealed before its lists are read, and a unit looks for the seal under the lock of
//! its list. So a unit is either seen or refused.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};

use slab::Slab;

use super::lanes::LANES;
use crate::engine::{Root, ScopeState, surroundings};
use crate::error::Result;
use crate::stop::Stop;
use crate::sync::{AtomicBool, BriefLock};
use crate::trail::{self, ServiceId, faults};

pub(super) const NOT_LISTED: usize = usize::MAX;

#[derive(Default)]
pub(crate) struct Units {
    /// One for each lane.
    lists: [List; LANES],
    is_sealed: AtomicBool,
}

#[derive(Default)]
#[repr(align(128))]
struct List(BriefLock<Slab<Entry>>);

struct Entry {
    scope: Weak<ScopeState>,
    purpose: Purpose,
    /// These are dropped when it ends.
    watchers: Vec<Box<dyn Send>>,
}

/// What a unit of work is for, as far as that is known.
#[derive(Clone, Copy, Default)]
pub(crate) struct Purpose {
    /// The one offer that it resolves.
    pub offer_id: Option<usize>,
    /// The service, perhaps with a task, that opened it.
    pub opener: Option<ServiceId>,
}

/// A unit of work that was listed a moment ago.
pub(crate) struct OpenUnit {
    pub scope: Weak<ScopeState>,
    pub purpose: Purpose,
    pub root: Arc<Root>,
    place: (usize, usize),
}

impl ScopeState {
    /// Counts it as a unit of work, if it is none yet.
    ///
    /// A sealed container still accepts what other work needs in order to end.
    #[inline]
    pub fn accept(self: &Arc<Self>, offer_id: Option<usize>) -> Result<()> {
        let is_sealed =
            || self.root().lineage().any(|it| it.units.is_sealed.load(Ordering::Acquire));
        let is_needed = || trail::is_in_hook() || self.lineage().any(Self::is_listed);
        if self.list(offer_id, || !is_sealed() || is_needed()) {
            Ok(())
        } else {
            Err(faults::closed())
        }
    }

    #[inline]
    pub(super) fn list(
        self: &Arc<Self>,
        offer_id: Option<usize>,
        may: impl FnOnce() -> bool,
    ) -> bool {
        let purpose = Purpose { offer_id, opener: surroundings::current_task().or(self.opener) };
        let mut list = self.own_list().lock();
        if !self.is_listed() && may() {
            let entry = Entry { scope: Arc::downgrade(self), purpose, watchers: Vec::new() };
            self.listed_at.store(list.insert(entry), Ordering::Release);
        }
        self.is_listed()
    }

    #[inline]
    fn is_listed(&self) -> bool {
        self.listed_at.load(Ordering::Acquire) != NOT_LISTED
    }

    /// Takes it off the list, once it has closed or is being dropped.
    #[inline]
    pub fn unlist(&self) {
        if self.is_listed() {
            self.leave_list();
        }
    }

    #[inline(never)]
    fn leave_list(&self) {
        let mut list = self.own_list().lock();
        let entry = list.try_remove(self.listed_at.load(Ordering::Acquire));
        self.listed_at.store(NOT_LISTED, Ordering::Release);
        drop(list);
        drop(entry);
    }

    /// Keeps `watcher` for as long as it is listed.
    #[cfg(any(feature = "actix", feature = "axum"))]
    pub fn keep_until_ended(&self, watcher: Box<dyn Send>) {
        let mut list = self.own_list().lock();
        if let Some(entry) = list.get_mut(self.listed_at.load(Ordering::Acquire)) {
            entry.watchers.push(watcher);
        }
    }

    #[inline]
    fn own_list(&self) -> &BriefLock<Slab<Entry>> {
        &self.root().units.lists[self.lane.index].0
    }
}

impl Root {
    /// Has it and its children refuse new units of work, or accept them again.
    pub fn set_sealed(&self, is_sealed: bool) {
        self.units.is_sealed.store(is_sealed, Ordering::Release);
    }

    /// Its own, and those of its children.
    pub fn open_units(self: &Arc<Self>) -> Vec<OpenUnit> {
        let mut all = Vec::new();
        for root in self.family() {
            for (lane, list) in root.units.lists.iter().enumerate() {
                all.extend(list.0.lock().iter().map(|(key, entry)| OpenUnit {
                    scope: entry.scope.clone(),
                    purpose: entry.purpose,
                    root: root.clone(),
                    place: (lane, key),
                }));
            }
        }
        all
    }
}

impl OpenUnit {
    /// The service that it resolves.
    pub fn service(&self) -> Option<ServiceId> {
        Some(self.root.plan.provider(self.purpose.offer_id?).producer.id)
    }

    /// It is requested once the unit has ended, with its hooks.
    pub fn ended(&self) -> Stop {
        let (ended, (lane, key)) = (Stop::new(), self.place);
        let watcher = ended.request_on_drop();
        let mut list = self.root.units.lists[lane].0.lock();
        if let Some(entry) = list.get_mut(key).filter(|it| it.scope.ptr_eq(&self.scope)) {
            entry.watchers.push(Box::new(watcher));
        }
        ended
    }
}
