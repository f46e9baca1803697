//! Disposing a ready instance that a container shares with its forks.
//!
//! The first container has its hooks, and runs them if it is closed. If it is only dropped, they pass
//! to whichever fork, or builder of a fork, lets go of the instance last. Each holds one [`ReadyInstanceRef`].

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::FutureExt;
use rustc_hash::FxHashMap;

use crate::engine::lifecycle::close_lock::{Acquisition, CloseLock, CloseMode};
use crate::engine::owners::root::Root;
use crate::engine::plan::hooks::Hooks;
use crate::engine::plan::recipe::{Recipe, downcast_code};
use crate::error::Result;
use crate::lifetime::Outcome;
use crate::registrations::{Code, Kind};
use crate::stack::{self, ServiceId, errors};
use crate::storage::{Disposal, DisposeHooks, HookRun, Instance, Store};

pub(crate) type ReadyInstanceRef = Arc<ReadyInstance>;

/// Dropping it runs the hooks, unless they have run or a container has taken them on.
pub(crate) struct ReadyInstance {
    /// The serial number of the instance's registration.
    serial: u64,
    recipe: Code,
    instance: Option<Instance>,
}

impl ReadyInstance {
    fn hooks(&self) -> &Hooks {
        &downcast_code::<Recipe>(&self.recipe).hooks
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
            store.adopt_disposals(ServiceId::NONE, &instance, self.hooks().kinds());
            store.mark(store.outcome_of_drop());
            let _frame = stack::push_if_room(store.close_frame());
            let mut close_lock = CloseLock::new(&store, CloseMode::DROP);
            if let Ok(Acquisition::HooksBegun) = close_lock.try_take(self) {
                poll_fn(|cx| close_lock.poll_hooks(self, cx)).now_or_never();
            }
        }
    }
}

impl Root {
    /// The shares that a fork of this container starts with.
    pub fn ready_instances(&self) -> Vec<ReadyInstanceRef> {
        let mut ready_instances = Vec::new();
        self.lineage()
            .for_each(|root| ready_instances.extend_from_slice(&root.ready_instances.lock()));
        ready_instances
    }

    /// Takes a share of each disposable ready instance that this container offers, its own or an inherited one.
    pub fn acquire_ready_instances(&self, inherited: &[ReadyInstanceRef]) {
        let inherited: FxHashMap<_, _> = inherited.iter().map(|it| (it.serial, it)).collect();
        let descriptors = self.plan.wiring.registry.descriptors.iter().enumerate();
        let ready = descriptors.filter(|(_, it)| it.kind == Kind::Instance && it.hooks.dispose > 0);
        let ready_instances = ready.filter_map(|(node, descriptor)| {
            let share = if descriptor.is_inherited {
                Arc::clone(inherited.get(&descriptor.serial)?)
            } else {
                let instance = Some(self.store.peek(self.plan.producer(node).id)?);
                Arc::new(ReadyInstance {
                    serial: descriptor.serial,
                    recipe: descriptor.recipe.clone(),
                    instance,
                })
            };
            Some(share)
        });
        *self.ready_instances.lock() = ready_instances.collect();
    }

    /// Refuses a blocking close that would be left with the async hook of an inherited instance.
    pub(crate) fn check_inherited_hooks(&self, mode: CloseMode) -> Result<()> {
        let ready_instances = self.ready_instances.lock();
        let is_due = |share: &&ReadyInstanceRef| {
            Arc::strong_count(share) == 1
                && !share.hooks().has_disposed.load(Ordering::Acquire)
                && share.hooks().kinds().any(|it| it.is_async)
        };
        let awaited = ready_instances.iter().find(is_due).map(|share| self.node_of(share));
        drop(ready_instances);
        match awaited.filter(|_| mode.may_be_refused()) {
            Some(node) => Err(errors::needs_close_async(self.plan.producer(node).id)),
            None => Ok(()),
        }
    }

    fn node_of(&self, share: &ReadyInstanceRef) -> usize {
        self.plan
            .wiring
            .registry
            .descriptors
            .partition_point(|descriptor| descriptor.serial < share.serial)
    }

    /// Settles which ready instances the close that follows is to dispose.
    pub(crate) fn release_ready_instances(&self, is_dropped: bool) {
        let descriptors = &self.plan.wiring.registry.descriptors;
        let ready_instances = std::mem::take(&mut *self.ready_instances.lock());
        let (mut kept, mut left_to_others) = (Vec::new(), Vec::new());
        for share in ready_instances.into_iter().rev() {
            let node = self.node_of(&share);
            let (id, is_own) = (self.plan.producer(node).id, !descriptors[node].is_inherited);
            if is_own && !is_dropped {
                // No fork may become the last before this close has run the hooks.
                kept.push(share);
                continue;
            }
            let has_disposed = share.hooks().has_disposed.load(Ordering::Acquire);
            match Arc::into_inner(share).as_mut().map(|it| (it.take_undisposed(), it.hooks())) {
                Some((Some(instance), hooks)) if !is_own => {
                    self.store.adopt_disposals(id, &instance, hooks.kinds());
                }
                None if is_own && !has_disposed => left_to_others.push(id),
                _ => {}
            }
        }
        self.ready_instances.lock().extend(kept);
        self.store.forget_disposals(left_to_others.into_iter().collect());
    }
}
