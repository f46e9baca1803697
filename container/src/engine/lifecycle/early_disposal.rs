//! Disposes some instances of a container or scope (the "owner") while the owner stays open. This is needed for:
//!
//! - the instances that a failed construction leaves behind;
//! - a pool's surplus instances;
//! - the per-thread instances of a thread that exits.
//!
//! The dispose hooks of those instances move to a temporary **cleanup scope**, which is nested in the owner. Closing
//! the cleanup scope runs the hooks. If the owner closes at the same time, it waits for the cleanup scope.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::close_lock::CloseMode;
use crate::engine::owners::open_ref::{OpenRef, OwnerState};
use crate::engine::owners::root::Root;
use crate::engine::owners::scope_state::{Role, ScopeState};
use crate::engine::owners::shards::Shard;
use crate::engine::owners::tree::Owner;
use crate::error::Error;
use crate::latch::Latch;
use crate::lifetime::Outcome;
use crate::stack;
use crate::storage::{
    Disposal, DisposalGroup, GroupMembers, PerThread, PerThreadOwner, ThreadStore,
};
use crate::sync::catch_panic;

impl Owner<'_> {
    /// Opens a temporary scope inside `self`, for disposing some instances while `self` stays open. Dispose hooks run
    /// only as part of a close, so the caller moves the instances' hooks to the temporary scope and closes that scope.
    /// If `self` is closed in the meantime, it waits for the temporary scope.
    ///
    /// Returns `None` if the last reference that kept `self` open has been dropped, because that drop disposes all the
    /// instances anyway.
    fn cleanup_scope(self) -> Option<OpenRef<ScopeState>> {
        if let Some(scope) = self.scope {
            let parent = OpenRef::try_new(scope.clone()).ok()?;
            return Some(ScopeState::new(scope.shard.clone(), Some(parent), Role::Cleanup, None));
        }
        // The container's own shards may be gone already, so the scope gets a shard of its own.
        let root = OpenRef::try_new(self.root.clone()).ok()?;
        Some(ScopeState::new(Shard::new(root, 0), None, Role::Cleanup, None))
    }

    /// Disposes instances that were built but cannot be given to the caller, for example because the service that
    /// needed them failed. `take_hooks` returns their dispose hooks, which run with `Outcome::Failed`.
    ///
    /// If the hooks continue in a background job, returns a latch (a one-time signal) that is set when the job has
    /// ended.
    #[cold]
    pub fn discard(self, take_hooks: impl FnOnce() -> Vec<Disposal>) -> Option<Latch> {
        // Open the scope before taking the hooks, so that a concurrent close of the owner cannot miss them. A cleanup
        // scope counts as closing from the start. So the owner's close either still has the hooks, or waits for the
        // cleanup scope.
        let cleanup = self.cleanup_scope()?;
        cleanup.store.take_over(take_hooks());
        cleanup.detach(Outcome::Failed)
    }

    /// Runs a set of dispose hooks now, while this container or scope stays open. `group` identifies the set, for
    /// example the hooks of one pooled instance and of the transients that were built for it.
    ///
    /// Stops at the first async hook. That hook and the later hooks run when the container or scope closes. Returns the
    /// errors of the hooks that failed, which have already been logged.
    pub fn dispose_early(self, group: DisposalGroup, outcome: Outcome) -> Vec<Error> {
        // The owner's close waits for this empty scope, so that close cannot run its hooks between two rounds below.
        let Some(close_blocker) = self.cleanup_scope() else { return Vec::new() };
        // With the frame, a hook that closes the owner does not wait for the scope above, which would deadlock.
        let _frame = stack::push_if_room(close_blocker.store.close_frame());
        let mut failures = Vec::new();
        let mut slots_to_empty = Vec::new();

        // A hook that is the first to use a `Lazy` builds a new instance, which adds hooks to the group. Those run in
        // the next round. If there are more rounds than distinct services, a hook is building its own service again,
        // perhaps without end. The remaining hooks are then left for the owner's close.
        let mut rounds = 0;
        let mut services = FxHashSet::default();
        while rounds <= services.len() {
            let GroupMembers { disposals, slots } = self.store().take_sync_hooks(&self, group);
            slots_to_empty.extend(slots);
            if disposals.is_empty() {
                break;
            }
            let Some(cleanup) = self.cleanup_scope() else { break };
            rounds += 1;
            services.extend(disposals.iter().map(|hook| hook.service));

            // An early disposal commits no work, so the `after_success` hooks are dropped without running.
            let (_after_success_hooks, dispose_hooks): (Vec<_>, Vec<_>) =
                disposals.into_iter().partition(|hook| hook.kind.follows_success);
            cleanup.store.take_over(dispose_hooks);
            if !outcome.is_success() {
                cleanup.store.mark(outcome);
            }
            if let Err(error) = cleanup.owner().close_blocking(CloseMode::DROP) {
                failures.extend(error.into_failures());
            }
        }

        // Empty the slots last, because the hooks may use the instances that are cached there.
        for slot in slots_to_empty {
            drop(self.store().remove(slot));
        }
        failures
    }
}

impl PerThreadOwner for Root {
    fn per_thread(&self) -> &PerThread {
        &self.per_thread
    }

    fn dispose_with_thread(self: Arc<Self>, thread: &ThreadStore) {
        // A close of the container waits for this empty scope, so that the close sees the failures recorded below.
        let Some(close_blocker) = self.owner().cleanup_scope() else { return };
        // With the frame, a hook that closes the container does not wait for the scope above, which would deadlock.
        let _frame = stack::push_if_room(close_blocker.store.close_frame());
        let groups = std::mem::take(&mut *thread.groups.lock());

        // An exiting thread cannot await, so an async hook is left for the container's close. The services that such
        // a hook may use must not be disposed before then either.
        let nodes_with_async_hooks = groups
            .iter()
            .filter(|&&(_, group)| self.store.is_awaited(group))
            .filter_map(|&(service, _)| self.plan.ids.node(service));
        let needed_later = self.plan.all_dependencies(nodes_with_async_hooks);

        let mut async_groups = Vec::new();
        let mut sync_groups = Vec::new();
        for (service, group) in groups {
            if self.plan.ids.node(service).is_some_and(|node| needed_later.contains(&node)) {
                continue;
            }
            if self.store.is_awaited(group) {
                async_groups.push(group);
            } else {
                sync_groups.push(group);
            }
        }

        // In a single group, the hooks are also ordered by the dependencies that go through handles such as `Lazy`.
        // The groups with async hooks stay separate, because an async hook would delay all the hooks after it.
        let merged = DisposalGroup::new();
        for &group in &sync_groups {
            self.store.merge_group(group, merged);
        }

        // Dispose the newest groups first. The original synchronous groups are visited again after the merged group,
        // because a hook that builds an instance through a `Lazy` adds to its original group.
        let in_order =
            async_groups.into_iter().rev().chain([merged]).chain(sync_groups.into_iter().rev());
        for group in in_order {
            // A destructor that panics must not keep the other groups from being disposed.
            let failures = catch_panic(|| self.owner().dispose_early(group, Outcome::Success));
            self.store.report_at_close(failures.unwrap_or_default());
        }
    }
}
