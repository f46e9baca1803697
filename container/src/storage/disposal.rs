//! Records the dispose hooks that a store has yet to run.
//!
//! A hook is removed from the store, under the store's lock, before it runs. Each hook therefore
//! runs at most once.
//!
//! Some hooks may have to run before the store closes, such as those of a construction that fails.
//! They are kept in a [`DisposalGroup`], so that they can be removed without searching all the hooks.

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

/// Runs and orders dispose hooks on behalf of a store.
///
/// A store records only which hook is pending for which instance. The container or scope that owns
/// the store implements this trait, because that owner has the hook functions and the dependency
/// graph.
pub(crate) trait DisposeHooks: Sync {
    /// Calls the dispose hook that `disposal` identifies, and passes it `instance` and `outcome`.
    /// Returns the result of a sync hook, or the future of an async hook.
    fn start(&self, disposal: &Disposal, instance: Instance, outcome: Outcome) -> HookRun;

    /// Returns `false` if the container or scope is known to have no nested scopes or child
    /// containers. Closing can then skip the step that waits for those descendants to finish
    /// closing.
    fn may_have_descendants(&self) -> bool {
        false
    }

    /// Returns whether the dispose hooks may be passed `Outcome::Success`, which tells them to
    /// commit their work. For example, the result is `false` for a scope whose container has
    /// already closed, because the singletons that the scope's work relies on may have been
    /// disposed.
    fn may_commit(&self) -> bool {
        true
    }

    /// Chooses the order in which the given dispose hooks run. Returns indices into `oldest_first`,
    /// beginning with the hook to run first. Returns `None` for the default order, which is newest
    /// first.
    fn order(&self, _oldest_first: &[Disposal], _contents: Contents<'_>) -> Option<Vec<usize>> {
        None
    }
}

/// Information about the instances in a store. [`DisposeHooks::order`] uses this information to
/// decide which dispose hooks must run first.
pub(crate) struct Contents<'a> {
    /// Whether the store belongs to a container rather than to a scope.
    pub is_container: bool,
    /// A function that returns whether the store has cached, or is building, an instance of the
    /// given service.
    pub has_slot: &'a mut dyn FnMut(ServiceId) -> bool,
}

/// The result of calling a dispose hook.
pub(crate) enum HookRun {
    /// The hook has run to its end, with this result.
    Finished(anyhow::Result<()>),
    /// The hook is async, and has returned this future for the caller to poll.
    Started(BoxFuture<'static, anyhow::Result<()>>),
}

/// Says whether a hook is async, and whether it is a dispose hook or an `after_success` hook.
#[derive(Clone, Copy)]
pub(crate) struct HookKind {
    pub is_async: bool,
    /// Whether the hook is an `after_success` hook. Such a hook runs after all the dispose hooks,
    /// and only if they all received `Outcome::Success` and none of them failed.
    pub follows_success: bool,
}

/// A pending call of one dispose hook, or `after_success` hook, on one instance.
pub(crate) struct Disposal {
    pub service: ServiceId,
    /// The index of the hook in the service's list of dispose hooks.
    pub hook: u32,
    pub kind: HookKind,
    /// Whether the instance may contain a handle, such as a `Lazy`, that builds a dependency later.
    /// If so, the store must sort its dispose hooks by their dependencies, instead of simply
    /// running the newest first.
    // Newest first is normally right, because dependencies are built before their dependents. A
    // handle can build a dependency after its dependent.
    pub(super) contains_handle: bool,
    /// The position of this hook in the order in which hooks were added to the store. A newer hook
    /// has a higher number.
    pub(super) sequence: u64,
    /// The instance to pass to the hook. `None` once the hook has started.
    instance: Option<Instance>,
    /// The future of an async hook that has started.
    future: Option<BoxFuture<'static, anyhow::Result<()>>>,
}

// There are two kinds of `DisposalGroup`:
// - The hooks of a singleton, per-thread or pooled instance, and of the transients built for that
//   instance. They run early if, for example, a pool discards the instance.
// - The hooks added during one attempt to construct a service. They run early if the attempt fails.
/// The id of a set of dispose hooks that can be run together, before their container or scope
/// closes. For example, if a construction fails, the store runs the hooks of the instances that
/// were built for that construction.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct DisposalGroup(u64);

impl DisposalGroup {
    /// Returns a group identifier that is unique in the process.
    pub fn new() -> Self {
        Self(unique_number())
    }
}

/// A set of dispose hooks that can be run before their container or scope closes, with the cache
/// entries to remove at the same time. For example, a pool runs one such set when it discards an
/// instance.
#[derive(Default)]
pub(crate) struct GroupMembers {
    /// The dispose hooks in the group that have yet to run. New hooks are pushed on the end, and
    /// hooks are popped from the end to run.
    pub disposals: Vec<Disposal>,
    /// The cache keys of the `Lazy` values to evict when an instance is disposed early, for example
    /// because a pool discards it. A cached `Lazy` value may contain an `Arc` of that instance, and
    /// would otherwise keep the instance alive.
    pub slots: Vec<ServiceId>,
}

impl Disposal {
    #[inline]
    fn new(service: ServiceId, instance: &Instance, hook: usize, kind: HookKind) -> Self {
        Self {
            service,
            hook: hook as u32,
            kind,
            contains_handle: false,
            sequence: 0,
            instance: Some(instance.clone()),
            future: None,
        }
    }

    /// Returns whether the hook has been called. An async hook may still be running.
    pub fn has_begun(&self) -> bool {
        self.instance.is_none()
    }

    /// Calls the dispose hook on the first poll, and polls an async hook's future until it is ready.
    /// A panic in the hook is caught and returned as an error.
    #[inline]
    pub fn poll(
        &mut self,
        hooks: &dyn DisposeHooks,
        outcome: Outcome,
        cx: &mut Context<'_>,
    ) -> Poll<Result<()>> {
        let caught = catch_unwind(AssertUnwindSafe(|| {
            // Taking the instance marks the hook as begun. If this close is dropped half way, the
            // next close resumes the stored future and does not call the hook a second time.
            if let Some(instance) = self.instance.take() {
                match hooks.start(self, instance, outcome) {
                    HookRun::Finished(result) => return Poll::Ready(result),
                    HookRun::Started(future) => self.future = Some(future),
                }
            }
            let future = self.future.as_mut().expect("a finished hook is not polled");
            future.as_mut().poll(cx)
        }));
        let poll = caught.unwrap_or_else(|panic| Poll::Ready(Err(errors::panicked(&*panic))));
        let hook_name = if self.kind.follows_success { "after_success" } else { "dispose" };
        poll.map_err(|cause| errors::hook_failed(self.service, hook_name, cause))
    }
}

impl Store {
    /// Records the dispose hooks of a new instance, so that they run when the store closes.
    ///
    /// If the store is no longer open, returns the hooks in `Err` instead. The caller must then run
    /// the hooks itself, and must not give the instance to the user.
    // `kinds` describes the hooks in the order in which they must run. If `group` is given, the
    // hooks can also be run before the close, together with the rest of that group.
    pub fn add_disposals(
        &self,
        service: ServiceId,
        instance: &Instance,
        contains_handle: bool,
        kinds: impl DoubleEndedIterator<Item = HookKind> + ExactSizeIterator,
        group: Option<DisposalGroup>,
    ) -> Result<(), Vec<Disposal>> {
        let mut state = self.state.lock();
        state.hooks_added += kinds.len() as u64;
        let newest = state.hooks_added;
        // A close runs the newest hook first, so the instance's first hook is added last.
        let disposals = kinds.enumerate().rev().map(move |(hook, kind)| Disposal {
            sequence: newest - hook as u64,
            contains_handle,
            ..Disposal::new(service, instance, hook, kind)
        });
        // The phase changes only under this lock. So a close that races with this call either finds
        // the new hooks, or has already changed the phase and the caller gets the hooks back.
        if !self.is_open() {
            return Err(disposals.collect());
        }
        match group {
            None => state.disposals.extend(disposals),
            Some(group) => state.group_members(group).disposals.extend(disposals),
        }
        Ok(())
    }

    /// Moves dispose hooks from another store into this newly created store, so that closing this
    /// store runs them. The hooks are not sorted again: they run from the end of `disposals` to the
    /// start.
    pub fn take_over(&self, mut disposals: Vec<Disposal>) {
        // Clearing the flag keeps `sort_disposals` from changing the order.
        for disposal in &mut disposals {
            disposal.contains_handle = false;
        }
        self.state.lock().disposals.append(&mut disposals);
    }

    /// Adds the dispose hooks of an instance that was created outside this store, such as a value
    /// that the user registered. The store treats the instance as its oldest, so these hooks
    /// normally run last.
    pub fn adopt_disposals(
        &self,
        service: ServiceId,
        instance: &Instance,
        kinds: impl DoubleEndedIterator<Item = HookKind> + ExactSizeIterator,
    ) {
        let adopted = kinds
            .enumerate()
            .rev()
            .map(|(hook, kind)| Disposal::new(service, instance, hook, kind));
        self.state.lock().disposals.splice(0..0, adopted);
    }

    /// Removes the pending dispose hooks of the given services without running the hooks.
    pub fn forget_disposals(&self, services: FxHashSet<ServiceId>) {
        if services.is_empty() {
            return;
        }
        let mut state = self.state.lock();
        state.ungroup();
        // The services' slots still refer to the instances, so no destructor runs under the lock.
        state.disposals.retain(|disposal| !services.contains(&disposal.service));
    }

    /// Reorders dispose hooks so that each instance is disposed before the instances that it
    /// depends on. `disposals` must be given oldest first. The result is a stack: the caller runs
    /// the hooks by popping them from the end.
    #[cold]
    pub fn sort_disposals(
        &self,
        hooks: &dyn DisposeHooks,
        disposals: &mut Vec<Disposal>,
        slots: &mut SlotTable,
    ) {
        // Without a handle, an instance depends only on older instances, so the order is right.
        if disposals.len() < 2 || !disposals.iter().any(|disposal| disposal.contains_handle) {
            return;
        }
        let has_slot = &mut |key| slots.get(key).is_some();
        let contents = Contents { is_container: self.is_container, has_slot };
        let Some(run_order) = hooks.order(disposals, contents) else { return };
        let mut unsorted: Vec<_> = disposals.drain(..).map(Some).collect();
        for index in run_order.into_iter().rev() {
            disposals.extend(unsorted[index].take());
        }
    }

    /// Records that the cache entry `key` must be removed when the dispose hooks in `group` run.
    pub fn add_slot_to_group(&self, key: ServiceId, group: DisposalGroup) {
        self.state.lock().group_members(group).slots.push(key);
    }

    /// Merges one group of dispose hooks into another, so that they are disposed together. The
    /// hooks and cache keys of `from` are appended to those of `into`.
    pub fn merge_group(&self, from: DisposalGroup, into: DisposalGroup) {
        let mut state = self.state.lock();
        let Some(mut moved) = state.rare().groups.remove(&from) else { return };
        let members = state.group_members(into);
        members.disposals.append(&mut moved.disposals);
        members.slots.append(&mut moved.slots);
    }

    /// Returns whether any of the dispose hooks in `group` is async.
    pub fn is_awaited(&self, group: DisposalGroup) -> bool {
        let mut state = self.state.lock();
        let Some(members) = state.rare().groups.get(&group) else { return false };
        members.disposals.iter().any(|disposal| disposal.kind.is_async)
    }

    /// Removes a group of dispose hooks from the store and returns the group, so that the caller
    /// can run the hooks early. The caller must run them from the end of the list to the start.
    ///
    /// Returns an empty group if the store is no longer open, because the store's close then runs
    /// the hooks.
    pub fn take_group(&self, hooks: &dyn DisposeHooks, group: DisposalGroup) -> GroupMembers {
        let mut state = self.state.lock();
        if !self.is_open() {
            return GroupMembers::default();
        }
        let mut members = state.rare().groups.remove(&group).unwrap_or_default();
        self.sort_disposals(hooks, &mut members.disposals, &mut state.slots);
        members
    }

    /// Removes and returns the dispose hooks that a sync caller can run now, out of the set of
    /// pending hooks that `group` identifies. Hooks must run in order, so the first async hook and
    /// all hooks due after it are left pending. The caller runs the returned hooks from the end of
    /// the list to the start.
    ///
    /// Returns no hooks once the container or scope has begun to close, because closing runs all
    /// the pending hooks itself.
    pub fn take_sync_hooks(&self, hooks: &dyn DisposeHooks, group: DisposalGroup) -> GroupMembers {
        // Hooks must run in order. So the first async hook, the hooks due after it, and the group's
        // cache entries stay in the store until the store closes.
        let mut state = self.state.lock();
        if !self.is_open() {
            return GroupMembers::default();
        }
        let StoreState { rare: Some(rare), slots, .. } = &mut *state else {
            return GroupMembers::default();
        };
        let Entry::Occupied(mut entry) = rare.groups.entry(group) else {
            return GroupMembers::default();
        };
        let disposals = &mut entry.get_mut().disposals;
        self.sort_disposals(hooks, disposals, slots);
        // Hooks run from the end of the list, so the last async hook is the first that would run.
        match disposals.iter().rposition(|disposal| disposal.kind.is_async) {
            Some(first_async) => {
                GroupMembers { disposals: disposals.split_off(first_async + 1), slots: Vec::new() }
            }
            None => entry.remove(),
        }
    }

    /// Saves the errors of dispose hooks that ran before the store's close, so that the close can
    /// report them. Errors beyond the number that one error message can list are discarded.
    pub fn report_at_close(&self, mut failures: Vec<Error>) {
        let mut state = self.state.lock();
        let saved = &mut state.rare().failures;
        let room = SHOWN.saturating_sub(saved.len());
        // An error can contain user values. The excess errors stay in the parameter, which is dropped
        // after the lock has been released.
        saved.extend(failures.drain(..failures.len().min(room)));
    }
}

impl StoreState {
    /// Returns the dispose hooks and cache keys that belong to `group`. Creates an empty group if
    /// the store has none with that id.
    fn group_members(&mut self, group: DisposalGroup) -> &mut GroupMembers {
        self.rare().groups.entry(group).or_default()
    }
}
