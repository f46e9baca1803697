//! The dispose hooks that a store has yet to run.
//!
//! A hook is taken out of the store, under its lock, before it runs, so it runs at most once. Hooks
//! that may be due before the store closes are kept in groups, where finding them takes no search.

use std::collections::hash_map::Entry;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::{Context, Poll};

use futures_util::future::BoxFuture;
use rustc_hash::FxHashSet;

use super::slot_table::SlotTable;
use super::{Instance, Store, StoreState};
use crate::error::text::SHOWN;
use crate::error::{Error, Result};
use crate::lifetime::Outcome;
use crate::stack::{ServiceId, errors};
use crate::sync::unique_number;

/// What knows the code of the hooks. A store records only which hook is due for which instance.
pub(crate) trait DisposeHooks: Sync {
    fn start(&self, disposal: &Disposal, instance: Instance, outcome: Outcome) -> HookRun;

    /// Whether other owners may lie inside this one, which its close has to look at first.
    fn may_have_descendants(&self) -> bool {
        false
    }

    /// Whether the hooks may still be told `Success`.
    fn may_commit(&self) -> bool {
        true
    }

    /// The positions of these hooks in the order they are to run, if that is not newest first.
    fn order(&self, _oldest_first: &[Disposal], _: Contents<'_>) -> Option<Vec<usize>> {
        None
    }
}

/// What the order of a store's hooks depends on.
pub(crate) struct Contents<'a> {
    pub is_container: bool,
    pub has_slot: &'a mut dyn FnMut(ServiceId) -> bool,
}

pub(crate) enum HookRun {
    Finished(anyhow::Result<()>),
    Started(BoxFuture<'static, anyhow::Result<()>>),
}

#[derive(Clone, Copy)]
pub(crate) struct HookKind {
    pub is_async: bool,
    /// Whether the hook runs after all the others, and only if they have succeeded with `Success`.
    pub follows_success: bool,
}

/// One hook of one instance.
pub(crate) struct Disposal {
    pub service: ServiceId,
    /// Which of the service's dispose hooks it is.
    pub hook: u32,
    pub kind: HookKind,
    /// Whether the instance may hold a handle, and so may depend on something newer than itself.
    pub(super) contains_handle: bool,
    pub(super) age: u64,
    /// Taken when the hook starts.
    instance: Option<Instance>,
    future: Option<BoxFuture<'static, anyhow::Result<()>>>,
}

/// The hooks of a long-lived instance and of what it holds, or those of one attempt to build.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct DisposalGroup(u64);

impl DisposalGroup {
    pub fn new() -> Self {
        Self(unique_number())
    }
}

#[derive(Default)]
pub(crate) struct GroupMembers {
    /// Oldest first.
    pub disposals: Vec<Disposal>,
    /// Slots that hold instances on the group's behalf, and are emptied with it.
    pub slots: Vec<ServiceId>,
}

impl Disposal {
    #[inline]
    fn new(service: ServiceId, instance: &Instance, hook: usize, kind: HookKind) -> Self {
        let (hook, instance) = (hook as u32, Some(instance.clone()));
        Self { service, hook, kind, contains_handle: false, age: 0, instance, future: None }
    }

    pub fn has_begun(&self) -> bool {
        self.instance.is_none()
    }

    /// Starts the hook, or goes on with it. A panic counts as a failure.
    #[inline]
    pub fn poll(
        &mut self,
        hooks: &dyn DisposeHooks,
        outcome: Outcome,
        cx: &mut Context<'_>,
    ) -> Poll<Result<()>> {
        let frame = catch_unwind(AssertUnwindSafe(|| {
            if let Some(instance) = self.instance.take() {
                match hooks.start(self, instance, outcome) {
                    HookRun::Finished(result) => return Poll::Ready(result),
                    HookRun::Started(future) => self.future = Some(future),
                }
            }
            self.future.as_mut().expect("a finished hook is not polled").as_mut().poll(cx)
        }));
        let frame = frame.unwrap_or_else(|panic| Poll::Ready(Err(errors::panicked(&*panic))));
        let hook = if self.kind.follows_success { "after_success" } else { "dispose" };
        frame.map_err(|cause| errors::hook_failed(self.service, hook, cause))
    }
}

impl Store {
    /// Takes on an instance's hooks, of which `kinds` tells in the order they are to
    /// run. If the store has begun to close it gives them back, and the instance must not be handed out.
    pub fn add_disposals(
        &self,
        service: ServiceId,
        instance: &Instance,
        contains_handle: bool,
        kinds: impl DoubleEndedIterator<Item = HookKind> + ExactSizeIterator,
        group: Option<DisposalGroup>,
    ) -> Result<(), Vec<Disposal>> {
        let mut state = self.state.lock();
        let state = &mut *state;
        state.clock += kinds.len() as u64;
        let newest = state.clock;
        let hooks = kinds.enumerate().rev().map(move |(hook, kind)| Disposal {
            age: newest - hook as u64,
            contains_handle,
            ..Disposal::new(service, instance, hook, kind)
        });
        match group {
            _ if !self.is_open() => return Err(hooks.collect()),
            None => state.disposals.extend(hooks),
            Some(group) => state.members(group).disposals.extend(hooks),
        }
        Ok(())
    }

    /// Gives a new store the hooks that another has let go of, in the order that they are in.
    pub fn take_over(&self, mut disposals: Vec<Disposal>) {
        disposals.iter_mut().for_each(|it| it.contains_handle = false);
        self.state.lock().disposals.append(&mut disposals);
    }

    /// Takes on the hooks of an instance that is older than all that was built here.
    pub fn adopt_disposals(
        &self,
        service: ServiceId,
        instance: &Instance,
        kinds: impl DoubleEndedIterator<Item = HookKind> + ExactSizeIterator,
    ) {
        let adopted =
            kinds.enumerate().rev().map(|(hook, it)| Disposal::new(service, instance, hook, it));
        self.state.lock().disposals.splice(0..0, adopted);
    }

    /// Drops the hooks of these services without running them.
    pub fn forget_disposals(&self, services: FxHashSet<ServiceId>) {
        if !services.is_empty() {
            // Their slots still hold the instances, so none is dropped under the lock.
            let mut state = self.state.lock();
            state.ungroup();
            state.disposals.retain(|it| !services.contains(&it.service));
        }
    }

    /// Sorts hooks so that the next to run is the last.
    #[cold]
    pub fn sort_disposals(
        &self,
        hooks: &dyn DisposeHooks,
        all: &mut Vec<Disposal>,
        slots: &mut SlotTable,
    ) {
        if all.len() < 2 || !all.iter().any(|it| it.contains_handle) {
            return;
        }
        let has_slot = &mut |key| slots.get(key).is_some();
        if let Some(order) =
            hooks.order(all, Contents { is_container: self.is_container, has_slot })
        {
            let mut unsorted: Vec<_> = all.drain(..).map(Some).collect();
            all.extend(order.into_iter().rev().filter_map(|position| unsorted[position].take()));
        }
    }

    /// Records a slot that is to be emptied when the group is disposed.
    pub fn add_slot_to_group(&self, key: ServiceId, group: DisposalGroup) {
        self.state.lock().members(group).slots.push(key);
    }

    pub fn merge_group(&self, from: DisposalGroup, into: DisposalGroup) {
        let mut state = self.state.lock();
        let Some(mut moved) = state.rare().groups.remove(&from) else { return };
        let members = state.members(into);
        members.disposals.append(&mut moved.disposals);
        members.slots.append(&mut moved.slots);
    }

    pub fn is_awaited(&self, group: DisposalGroup) -> bool {
        let mut state = self.state.lock();
        state
            .rare()
            .groups
            .get(&group)
            .is_some_and(|members| members.disposals.iter().any(|hook| hook.kind.is_async))
    }

    /// Takes out a group, with its hooks sorted so that the next to run is the last. Once the store
    /// is no longer open, its groups are left to its close.
    pub fn take_group(&self, hooks: &dyn DisposeHooks, group: DisposalGroup) -> GroupMembers {
        let mut state = self.state.lock();
        let members = self.is_open().then(|| state.rare().groups.remove(&group)).flatten();
        let mut members = members.unwrap_or_default();
        self.sort_disposals(hooks, &mut members.disposals, &mut state.slots);
        members
    }

    /// Takes out the hooks of a group that come before its first async one. The group keeps the rest for
    /// the close, and its slots with them.
    pub fn take_sync_hooks(&self, hooks: &dyn DisposeHooks, group: DisposalGroup) -> GroupMembers {
        let StoreState { rare, slots, .. } = &mut *self.state.lock();
        let groups = rare.as_mut().filter(|_| self.is_open()).map(|rare| &mut rare.groups);
        let Some(Entry::Occupied(mut entry)) = groups.map(|it| it.entry(group)) else {
            return GroupMembers::default();
        };
        let disposals = &mut entry.get_mut().disposals;
        self.sort_disposals(hooks, disposals, slots);
        match disposals.iter().rposition(|it| it.kind.is_async) {
            Some(last) => {
                GroupMembers { disposals: disposals.split_off(last + 1), slots: Vec::new() }
            }
            None => entry.remove(),
        }
    }

    /// Keeps these failures for the close to report, or as many as a message shows.
    pub fn report_at_close(&self, mut failures: Vec<Error>) {
        let mut state = self.state.lock();
        let kept = &mut state.rare().failures;
        kept.extend(failures.drain(..failures.len().min(SHOWN.saturating_sub(kept.len()))));
    }
}

impl StoreState {
    fn members(&mut self, group: DisposalGroup) -> &mut GroupMembers {
        self.rare().groups.entry(group).or_default()
    }
}
