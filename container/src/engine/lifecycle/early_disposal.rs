//! Disposing some of an owner's instances before the owner closes: those of a failed attempt, of a pool's
//! surplus, and of a thread that ends.
//!
//! Their hooks move to a scope of their own inside the owner, and that scope is closed as any other is.
//! It counts as ending from the start, and joins the tree before it takes the hooks. So the owner's own
//! close either finds the hooks, or waits for them.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::engine::lifecycle::close_lock::CloseMode;
use crate::engine::owners::open_ref::{OpenRef, OwnerState};
use crate::engine::owners::root::Root;
use crate::engine::owners::scope_state::{Role, ScopeState};
use crate::engine::owners::shards::Shard;
use crate::engine::owners::tree::Owner;
use crate::error::Error;
use crate::latch::Latch;
use crate::lifetime::Outcome;
use crate::stack::{self, ServiceId};
use crate::storage::{
    Disposal, DisposalGroup, GroupMembers, PerThread, PerThreadOwner, ThreadStore,
};
use crate::sync::catch_panic;

impl Owner<'_> {
    /// Returns `None` if the owner's last hold has gone, since its drop then disposes everything.
    fn cleanup_scope(self) -> Option<OpenRef<ScopeState>> {
        let (shard, outer) = match self.scope {
            Some(scope) => (scope.shard.clone(), Some(OpenRef::try_new(scope.clone()).ok()?)),
            None => (Shard::new(OpenRef::try_new(self.root.clone()).ok()?, 0), None),
        };
        Some(ScopeState::new(shard, outer, Role::Cleanup, None))
    }

    /// Disposes instances that were built for this owner, and cannot be handed out. If that leaves a job,
    /// the result tells when the job ends.
    #[cold]
    pub fn discard(self, take: impl FnOnce() -> Vec<Disposal>) -> Option<Latch> {
        let cleanup = self.cleanup_scope()?;
        cleanup.store.take_over(take());
        cleanup.detach(Outcome::Failed)
    }

    /// Runs the hooks of a group, up to the first async one. The owner's close runs the rest. Returns the
    /// failures, which have been logged.
    pub fn dispose_early(self, group: DisposalGroup, outcome: Outcome) -> Vec<Error> {
        // The owner's close waits for this, and so does not begin between two rounds.
        let Some(whole) = self.cleanup_scope() else { return Vec::new() };
        let _frame = stack::push_if_room(whole.store.close_frame());
        let (mut failures, mut all_slots) = (Vec::new(), Vec::new());
        // A hook that first uses a `Lazy` adds to the group, for the next round. With more rounds than
        // services, a hook is building its own kind, perhaps without end. The rest then stays for the close.
        let (mut rounds, mut services) = (0, FxHashSet::default());
        while rounds <= services.len() {
            let GroupMembers { disposals, slots } = self.store().take_sync_hooks(&self, group);
            all_slots.extend(slots);
            let Some(cleanup) = (!disposals.is_empty()).then(|| self.cleanup_scope()).flatten()
            else {
                break;
            };
            rounds += 1;
            disposals.iter().for_each(|it| _ = services.insert(it.service));
            let (_unearned, disposals): (Vec<_>, _) =
                disposals.into_iter().partition(|it| it.kind.follows_success);
            cleanup.store.take_over(disposals);
            if !outcome.is_success() {
                cleanup.store.mark(outcome);
            }
            let closed = cleanup.owner().close_blocking(CloseMode::DROP);
            failures.extend(closed.err().map(Error::into_failures).unwrap_or_default());
        }
        all_slots.into_iter().for_each(|slot| drop(self.store().remove(slot)));
        failures
    }
}

impl PerThreadOwner for Root {
    fn per_thread(&self) -> &PerThread {
        &self.per_thread
    }

    fn dispose_with_thread(self: Arc<Self>, thread: &ThreadStore) {
        // This keeps a close of the container waiting until the failures below have been reported to it.
        let Some(thread_end) = self.owner().cleanup_scope() else { return };
        let _frame = stack::push_if_room(thread_end.store.close_frame());
        let mut groups = std::mem::take(&mut *thread.groups.lock());
        let is_awaited = |&(_, group): &(ServiceId, DisposalGroup)| self.store.is_awaited(group);
        // An async hook waits for the container's close, and so must whatever it may use.
        let awaited = groups.iter().filter(|it| is_awaited(it));
        let needed = self.plan.all_dependencies(awaited.filter_map(|it| self.plan.ids.node(it.0)));
        groups.retain(|&(service, _)| {
            self.plan.ids.node(service).is_none_or(|node| !needed.contains(&node))
        });

        // As one group, they are ordered by their handles too. An async hook would hold all up.
        let (awaited, others): (Vec<_>, Vec<_>) = groups.into_iter().partition(is_awaited);
        let together = DisposalGroup::new();
        others.iter().for_each(|&(_, group)| self.store.merge_group(group, together));
        // The others come once more, for what their hooks have built through a `Lazy`.
        let [awaited, others] = [awaited, others].map(|it| it.into_iter().rev().map(|it| it.1));
        for group in awaited.chain([together]).chain(others) {
            let failures = catch_panic(|| self.owner().dispose_early(group, Outcome::Success));
            self.store.report_at_close(failures.unwrap_or_default());
        }
    }
}
