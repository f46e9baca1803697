//! The dispose hooks that a store has yet to run, and the running of those that are due early.
//!
//! A hook is taken out of the store, under its lock, before it runs, so it runs at most once. Hooks
//! that may be due before the store closes are kept in groups, where finding them takes no search.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, Waker};

use futures_util::future::BoxFuture;
use rustc_hash::FxHashSet;

use super::slot_table::SlotTable;
use super::{Instance, State, Store};
use crate::error::Result;
use crate::lifetime::Outcome;
use crate::sync::unique_number;
use crate::trail::{ServiceId, faults};

/// What knows the code of the hooks. A store records only which hook is due for which instance.
pub(crate) trait DisposeHooks: Sync {
    fn start(&self, disposal: &Disposal, instance: Instance, outcome: Outcome) -> HookRun;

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

/// One hook of one instance.
pub(crate) struct Disposal {
    pub service: ServiceId,
    /// Which of the service's dispose hooks it is.
    pub hook: u32,
    pub is_async: bool,
    /// Its instance may hold a handle, and so may depend on something newer than itself.
    pub(super) holds_handle: bool,
    /// Its instance was never handed out, so it is told `Failed` however the store ends.
    pub(super) is_overdue: bool,
    pub(super) age: u64,
    /// Taken when the hook starts.
    instance: Option<Instance>,
    future: Option<BoxFuture<'static, anyhow::Result<()>>>,
}

/// The hooks of a long-lived instance and of what it holds, or those of one attempt to build.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct DisposalGroup(u64);

impl DisposalGroup {
    /// Of instances that could not be handed out. They run as soon as somebody can run them.
    pub const OVERDUE: Self = Self(0);

    pub fn new() -> Self {
        Self(unique_number())
    }
}

#[derive(Default)]
pub(super) struct GroupMembers {
    /// Oldest first.
    pub disposals: Vec<Disposal>,
    /// Slots that hold instances on the group's behalf, and are emptied with it.
    slots: Vec<ServiceId>,
}

impl Disposal {
    #[inline]
    fn new(service: ServiceId, instance: &Instance, hook: usize, is_async: bool) -> Self {
        let (hook, instance) = (hook as u32, Some(instance.clone()));
        Self {
            service,
            hook,
            is_async,
            holds_handle: false,
            is_overdue: false,
            age: 0,
            instance,
            future: None,
        }
    }

    /// Starts the hook, or goes on with it. A panic counts as a failure.
    #[inline]
    pub(super) fn poll(
        &mut self,
        hooks: &dyn DisposeHooks,
        outcome: Outcome,
        task: &mut Context<'_>,
    ) -> Poll<Result<()>> {
        let outcome = if self.is_overdue { Outcome::Failed } else { outcome };
        let step = catch_unwind(AssertUnwindSafe(|| {
            if let Some(instance) = self.instance.take() {
                match hooks.start(self, instance, outcome) {
                    HookRun::Finished(result) => return Poll::Ready(result),
                    HookRun::Started(future) => self.future = Some(future),
                }
            }
            self.future.as_mut().expect("a finished hook is not polled").as_mut().poll(task)
        }));
        let step = step.unwrap_or_else(|panic| Poll::Ready(Err(faults::panicked(&*panic))));
        step.map_err(|cause| faults::hook_failed(self.service, "dispose", cause))
    }
}

/// For polling what never waits.
pub(super) fn idle_task() -> Context<'static> {
    Context::from_waker(Waker::noop())
}

impl Store {
    /// Takes on an instance's hooks, of which `are_async` tells the sort in the order they are to
    /// run. If the store has begun to close, they are due now, and the instance must not be handed out.
    #[inline]
    pub fn add_disposals(
        &self,
        hooks: &dyn DisposeHooks,
        (service, instance, holds_handle): (ServiceId, &Instance, bool),
        are_async: impl DoubleEndedIterator<Item = bool> + ExactSizeIterator,
        group: Option<DisposalGroup>,
    ) -> Result<()> {
        let mut state = self.state.lock();
        let is_overdue = self.is_closed();
        for (hook, is_async) in are_async.enumerate().rev() {
            state.clock += 1;
            let mut new = Disposal::new(service, instance, hook, is_async);
            (new.age, new.holds_handle, new.is_overdue) = (state.clock, holds_handle, is_overdue);
            match if is_overdue { Some(DisposalGroup::OVERDUE) } else { group } {
                None => state.disposals.push(new),
                Some(group) => self.members(&mut state, group).disposals.push(new),
            }
        }
        drop(state);
        if is_overdue {
            self.dispose_group(hooks, DisposalGroup::OVERDUE, Outcome::Failed);
            return Err(faults::closed());
        }
        Ok(())
    }

    /// Takes on the hooks of an instance that is older than all that was built here.
    pub fn adopt_disposals(
        &self,
        (service, instance): (ServiceId, &Instance),
        are_async: impl DoubleEndedIterator<Item = bool> + ExactSizeIterator,
    ) {
        let adopted = are_async
            .enumerate()
            .rev()
            .map(|(hook, it)| Disposal::new(service, instance, hook, it));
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

    fn members<'a>(&self, state: &'a mut State, group: DisposalGroup) -> &'a mut GroupMembers {
        if group == DisposalGroup::OVERDUE {
            self.has_overdue.store(true, Ordering::Release);
        }
        state.rare().groups.entry(group).or_default()
    }

    /// Sorts hooks so that the next to run is the last.
    #[cold]
    pub(super) fn sort(
        &self,
        hooks: &dyn DisposeHooks,
        all: &mut Vec<Disposal>,
        slots: &mut SlotTable,
    ) {
        if all.len() < 2 || !all.iter().any(|it| it.holds_handle) {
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

    fn sort_group(&self, hooks: &dyn DisposeHooks, group: DisposalGroup) {
        let State { rare, slots, .. } = &mut *self.state.lock();
        if let Some(members) = rare.as_mut().and_then(|rare| rare.groups.get_mut(&group)) {
            self.sort(hooks, &mut members.disposals, slots);
        }
    }

    /// Has the slot emptied when the group is disposed.
    pub fn add_slot_to_group(&self, key: ServiceId, group: DisposalGroup) {
        self.members(&mut self.state.lock(), group).slots.push(key);
    }

    pub fn merge_group(&self, from: DisposalGroup, into: DisposalGroup) {
        let mut state = self.state.lock();
        let Some(mut moved) = state.rare().groups.remove(&from) else { return };
        moved.disposals.iter_mut().for_each(|it| it.is_overdue = into == DisposalGroup::OVERDUE);
        let members = self.members(&mut state, into);
        members.disposals.append(&mut moved.disposals);
        members.slots.append(&mut moved.slots);
    }

    pub fn has_async_hooks(&self, group: DisposalGroup) -> bool {
        let mut state = self.state.lock();
        state.rare().groups.get(&group).is_some_and(|it| it.disposals.iter().any(|it| it.is_async))
    }

    #[inline]
    pub fn has_overdue(&self) -> bool {
        self.has_overdue.load(Ordering::Acquire)
    }

    /// Runs a group's hooks now, as far as that needs no awaiting. Failures are only logged, since
    /// no caller asked for this.
    pub fn dispose_group(&self, hooks: &dyn DisposeHooks, group: DisposalGroup, outcome: Outcome) {
        self.sort_group(hooks, group);
        while let Some(mut disposal) = self.take_next(group, false) {
            drop(disposal.poll(hooks, outcome, &mut idle_task()));
        }
    }

    /// Runs the overdue hooks, async ones too. If this is cancelled, the next call goes on with the
    /// hook that was in progress.
    pub async fn dispose_overdue(&self, hooks: &dyn DisposeHooks) {
        struct PutBack<'a>(&'a Store, Option<Disposal>);

        impl Drop for PutBack<'_> {
            fn drop(&mut self) {
                if let Some(unfinished) = self.1.take() {
                    let mut state = self.0.state.lock();
                    self.0.members(&mut state, DisposalGroup::OVERDUE).disposals.push(unfinished);
                }
            }
        }

        if !self.has_overdue() {
            return;
        }
        self.sort_group(hooks, DisposalGroup::OVERDUE);
        while let Some(disposal) = self.take_next(DisposalGroup::OVERDUE, true) {
            let mut running = PutBack(self, None);
            let disposal = running.1.insert(disposal);
            drop(std::future::poll_fn(|task| disposal.poll(hooks, Outcome::Failed, task)).await);
            running.1 = None;
        }
    }

    /// With no hook left, it empties the group's slots and forgets the group.
    fn take_next(&self, group: DisposalGroup, can_await: bool) -> Option<Disposal> {
        let mut state = self.state.lock();
        let groups = &mut state.rare().groups;
        let disposals = groups.get_mut(&group).map(|members| &mut members.disposals);
        if let Some(disposals) = disposals.filter(|it| !it.is_empty()) {
            return (can_await || !disposals.last()?.is_async).then(|| disposals.pop())?;
        }
        let members = groups.remove(&group);
        if group == DisposalGroup::OVERDUE {
            self.has_overdue.store(false, Ordering::Release);
        }
        drop(state);
        members?.slots.into_iter().for_each(|key| self.remove(key));
        None
    }
}
