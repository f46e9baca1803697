//! Disposing a ready instance that a container shares with its forks.
//!
//! The first container has its hooks, and runs them if it is closed. If it is only dropped, they pass
//! to whichever fork, or builder of a fork, lets go of the instance last. Each holds one [`Share`].

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::FutureExt;
use rustc_hash::FxHashMap;

use crate::engine::plan::recipe::open;
use crate::engine::{Hooks, Recipe, Root};
use crate::error::Result;
use crate::lifetime::Outcome;
use crate::registrations::{Code, Kind};
use crate::storage::{Closer, Disposal, DisposeHooks, HookRun, Instance, Store, Taking, Turn};
use crate::trail::{self, ServiceId, faults};

pub(crate) type Share = Arc<ReadyInstance>;

/// Dropping it runs the hooks, unless they have run or a container has taken them on.
pub(crate) struct ReadyInstance {
    /// The serial number of the instance's registration.
    serial: u64,
    recipe: Code,
    instance: Option<Instance>,
}

impl ReadyInstance {
    fn hooks(&self) -> &Hooks {
        &open::<Recipe>(&self.recipe).hooks
    }

    fn take_undisposed(&mut self) -> Option<Instance> {
        self.instance.take().filter(|_| !self.hooks().has_disposed.load(Ordering::Acquire))
    }
}

impl DisposeHooks for ReadyInstance {
    fn start(&self, disposal: &Disposal, instance: Instance, outcome: Outcome) -> HookRun {
        self.hooks().start_dispose(disposal, instance, outcome, true)
    }
}

impl Drop for ReadyInstance {
    fn drop(&mut self) {
        if let Some(instance) = self.take_undisposed() {
            let store = Store::default();
            store.adopt_disposals((ServiceId::NONE, &instance), self.hooks().sorts());
            store.mark(store.outcome_of_drop());
            let _step = trail::enter_if_room(store.closing());
            let mut turn = Turn::new(&store, Closer::DROP);
            if let Ok(Taking::HooksBegun) = turn.try_take(self) {
                poll_fn(|cx| turn.poll_hooks(self, cx)).now_or_never();
            }
        }
    }
}

impl Root {
    /// The shares that a fork of this container starts with.
    pub fn shares(&self) -> Vec<Share> {
        let mut shares = Vec::new();
        self.lineage().for_each(|root| shares.extend_from_slice(&root.shares.lock()));
        shares
    }

    /// Takes a share of each disposable ready instance that this container offers, its own or an inherited one.
    pub fn take_shares(&self, inherited: &[Share]) {
        let inherited: FxHashMap<_, _> = inherited.iter().map(|it| (it.serial, it)).collect();
        let entries = self.plan.wiring.declared.entries.iter().enumerate();
        let ready = entries.filter(|(_, it)| it.kind == Kind::Instance && it.hooks.dispose > 0);
        let shares = ready.filter_map(|(node, entry)| {
            let share = if entry.borrowed {
                Arc::clone(inherited.get(&entry.serial)?)
            } else {
                let instance = Some(self.store.peek(self.plan.producer(node).id)?);
                Arc::new(ReadyInstance {
                    serial: entry.serial,
                    recipe: entry.recipe.clone(),
                    instance,
                })
            };
            Some(share)
        });
        *self.shares.lock() = shares.collect();
    }

    /// Refuses a blocking close that would be left with the async hook of an inherited instance.
    pub(super) fn admit_closer_of_shares(&self, closer: Closer) -> Result<()> {
        let shares = self.shares.lock();
        let is_due = |share: &&Share| {
            Arc::strong_count(share) == 1
                && !share.hooks().has_disposed.load(Ordering::Acquire)
                && share.hooks().sorts().any(|it| it.is_async)
        };
        let awaited = shares.iter().find(is_due).map(|share| self.node_of(share));
        drop(shares);
        match awaited.filter(|_| closer.may_be_refused()) {
            Some(node) => Err(faults::needs_close_async(self.plan.producer(node).id)),
            None => Ok(()),
        }
    }

    fn node_of(&self, share: &Share) -> usize {
        self.plan.wiring.declared.entries.partition_point(|entry| entry.serial < share.serial)
    }

    /// Settles which ready instances the close that follows is to dispose.
    pub(super) fn release_shares(&self, is_dropped: bool) {
        let entries = &self.plan.wiring.declared.entries;
        let shares = std::mem::take(&mut *self.shares.lock());
        let (mut kept, mut left_to_others) = (Vec::new(), Vec::new());
        for share in shares.into_iter().rev() {
            let node = self.node_of(&share);
            let (id, is_own) = (self.plan.producer(node).id, !entries[node].borrowed);
            if is_own && !is_dropped {
                // No fork may become the last before this close has run the hooks.
                kept.push(share);
                continue;
            }
            let has_disposed = share.hooks().has_disposed.load(Ordering::Acquire);
            match Arc::into_inner(share).as_mut().map(|it| (it.take_undisposed(), it.hooks())) {
                Some((Some(instance), hooks)) if !is_own => {
                    self.store.adopt_disposals((id, &instance), hooks.sorts());
                }
                None if is_own && !has_disposed => left_to_others.push(id),
                _ => {}
            }
        }
        self.shares.lock().extend(kept);
        self.store.forget_disposals(left_to_others.into_iter().collect());
    }
}
