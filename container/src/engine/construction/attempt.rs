//! Tracks one attempt to construct a cached or pooled instance. If the attempt is abandoned, this module disposes the
//! dependencies that were built only for that instance.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::engine::construction::context::{Context, PerResolve};
use crate::engine::owners::root::Root;
use crate::engine::owners::scope_state::ScopeState;
use crate::engine::owners::tree::Owner;
use crate::error::Result;
use crate::latch::Latch;
use crate::lifetime::{Lifetime, Outcome};
use crate::stack::ServiceId;
use crate::storage::{Claim, DisposalGroup, Instance, Store};

/// Identifies the singleton, per-thread or pooled instance for which dependencies are being built.
#[derive(Clone, Copy)]
pub(crate) struct LongLived {
    pub service: ServiceId,
    pub lifetime: Lifetime,
    /// The id that groups the dispose hooks of this instance and of its transient dependencies. With the id, those
    /// hooks can be run before the container closes, for example when a pool discards the instance.
    pub group: DisposalGroup,
}

/// One try at constructing an instance that a container, a scope or a `Lazy` will keep.
///
/// The attempt tracks the dispose hooks of the transient dependencies that are built for the instance. If the instance
/// is never finished, nothing uses those transients, so the attempt can dispose them early.
pub(crate) struct Attempt<'a> {
    root: &'a Arc<Root>,
    scope: Option<&'a Arc<ScopeState>>,
    /// The singleton, per-thread or pooled instance on whose behalf services are being built, if any. That is either
    /// the instance under construction, or the instance whose `Lazy` field is being filled.
    ///
    /// Instances with these three lifetimes outlive any scope, so their dependencies must not come from a scope.
    pub long_lived: Option<LongLived>,
    /// The id that groups all the dispose hooks registered during this attempt. If the attempt is abandoned, the id
    /// identifies the hooks to run.
    group: DisposalGroup,
    /// Whether a dispose hook may have been registered during this attempt. If not, an abandoned attempt has nothing to
    /// clean up.
    uses_group: AtomicBool,
    /// A separate cache of per-resolve services, used when this attempt builds a singleton, per-thread or pooled
    /// instance. Such an instance outlives the caller's resolve, so it must not share the caller's per-resolve
    /// services.
    per_resolve: PerResolve,
    /// The exclusive right to store the finished instance in its cache entry. `None` for a pooled instance, which has
    /// no cache entry.
    claim: Option<Claim<'a>>,
    /// The key of the cache entry for a `Lazy`'s value, if this attempt builds the value of a `Lazy`.
    lazy_slot: Option<ServiceId>,
}

impl<'a> Attempt<'a> {
    /// Begins constructing a singleton, per-thread or pooled instance. Such an instance outlives the caller's scope, so
    /// its dependencies will be resolved from the container `root` and not from that scope.
    pub fn for_long_lived(
        root: &'a Arc<Root>,
        service: ServiceId,
        lifetime: Lifetime,
        claim: Option<Claim<'a>>,
    ) -> Self {
        let group = DisposalGroup::new();
        Self::new(root, None, Some(LongLived { service, lifetime, group }), group, claim)
    }

    /// Begins constructing a scoped instance in the scope of `context`.
    pub fn in_scope(context: &Context<'a>, claim: Claim<'a>) -> Self {
        Self::new(context.root, context.scope, None, DisposalGroup::new(), Some(claim))
    }

    /// Begins constructing the value of a `Lazy`, which will be cached under the key `slot`. `holder` is the singleton,
    /// per-thread or pooled instance that contains the `Lazy`, if there is such an instance.
    pub fn for_lazy(
        context: &Context<'a>,
        holder: Option<LongLived>,
        slot: ServiceId,
        claim: Claim<'a>,
    ) -> Self {
        let mut attempt =
            Self::new(context.root, context.scope, holder, DisposalGroup::new(), Some(claim));
        attempt.lazy_slot = Some(slot);
        attempt
    }

    fn new(
        root: &'a Arc<Root>,
        scope: Option<&'a Arc<ScopeState>>,
        long_lived: Option<LongLived>,
        group: DisposalGroup,
        claim: Option<Claim<'a>>,
    ) -> Self {
        Self {
            root,
            scope,
            long_lived,
            group,
            uses_group: AtomicBool::new(false),
            per_resolve: PerResolve::default(),
            claim,
            lazy_slot: None,
        }
    }

    /// Returns the `Context` for building the instance, which says where the instance's dependencies come from.
    ///
    /// Normally they come from the same scope and caches as for `caller`. A singleton, per-thread or pooled instance
    /// outlives the caller, and so must not capture the caller's short-lived services. Its context has no scope, and
    /// has a separate cache for the services that are shared within one `resolve` call.
    pub fn context<'b>(&'b self, caller: &Context<'b>) -> Context<'b> {
        // A long-lived instance resolves from the container, so that it captures nothing from the caller's scope.
        let base = match self.long_lived {
            Some(_) => Context::new(self.root, None, &self.per_resolve),
            None => *caller,
        };
        Context { attempt: Some(self), origin: caller.origin, ..base }
    }

    /// Returns a description of the service under construction, if that service is a singleton, per-thread or pooled.
    /// Returns `None` if `self` tracks the construction of a scoped service or of the value inside a `Lazy`.
    pub fn constructing(&self) -> Option<LongLived> {
        if self.lazy_slot.is_some() { None } else { self.long_lived }
    }

    /// Identifies the singleton, per-thread or pooled instance whose dependencies are being built, or returns `None` if
    /// there is no such instance.
    ///
    /// Call this method when creating a `Lazy` as one of those dependencies. The `Lazy` keeps the returned `LongLived`,
    /// so that the service it builds later can be disposed together with that instance.
    pub fn holder_of_lazy(&self) -> Option<LongLived> {
        let holder = self.long_lived?;
        // The `Lazy` may add hooks to the holder's group later, so the group matters even if it is empty now.
        self.use_group();
        Some(holder)
    }

    /// Returns the id shared by all the dispose hooks that are registered while this instance and its dependencies are
    /// built. The call also records that the id is in use.
    ///
    /// If the construction is cancelled or panics, the id is used to find and run those hooks. That search is skipped
    /// if the id was never used.
    pub fn use_group(&self) -> DisposalGroup {
        self.uses_group.store(true, Ordering::Relaxed);
        self.group
    }

    /// Ends the construction of an instance. If `built` is `Ok`, returns the new instance, and caches it unless it is
    /// pooled. Otherwise returns the error.
    ///
    /// The returned `DisposalGroup` is an id for running the dispose hooks of the instance and its transient
    /// dependencies early, for example when a pool discards the instance. The id is `None` if there can be no such
    /// hooks. It is also `None` for an instance in a scope, because the scope runs all its hooks when it closes.
    pub fn finish(mut self, built: Result<Instance>) -> Result<(Instance, Option<DisposalGroup>)> {
        // For a singleton, per-thread or pooled instance, both an error and a cancellation dispose the transients. For
        // an instance in a scope, they are disposed early only if the attempt is dropped unfinished, as when its future
        // is cancelled.
        let Some(LongLived { group, .. }) = self.long_lived else {
            // The scope's close disposes the transients, even after an error. Clearing the flag keeps `drop` from
            // disposing them now.
            *self.uses_group.get_mut() = false;
            return Ok((self.fill(built?)?, None));
        };

        // Filling fails if the owner has begun to close. After either failure, the error carries the cleanup that is
        // still running, so that an async caller can wait for it.
        let instance = built
            .and_then(|instance| self.fill(instance))
            .map_err(|error| error.with_pending_cleanup(self.dispose_leftovers()))?;

        // The attempt has succeeded, so clear the flag to keep `drop` from disposing anything.
        let uses_group = std::mem::take(self.uses_group.get_mut());
        if let Some(slot) = self.lazy_slot {
            // The value of a `Lazy` may refer back to its holder. Disposing the holder must therefore empty the slot,
            // or the two would keep each other alive.
            self.store().add_slot_to_group(slot, group);
            // From now on, the value and its transients are disposed together with the holder.
            self.store().merge_group(self.group, group);
        }
        Ok((instance, uses_group.then_some(group)))
    }

    /// Stores the instance in the cache entry that this attempt has reserved, if any, and returns the instance.
    fn fill(&mut self, instance: Instance) -> Result<Instance> {
        match self.claim.take() {
            Some(claim) => claim.fill(instance),
            None => Ok(instance),
        }
    }

    fn owner(&self) -> Owner<'a> {
        Owner { root: self.root, scope: self.scope }
    }

    fn store(&self) -> &'a Store {
        self.owner().store()
    }

    /// Disposes the instances that were built for this unfinished attempt.
    ///
    /// If some of the dispose hooks continue in the background, returns a latch that signals when they have finished.
    fn dispose_leftovers(&mut self) -> Option<Latch> {
        // Taking the flag makes a second call do nothing. `drop` makes that call after a failed `finish`.
        if !std::mem::take(self.uses_group.get_mut()) {
            return None;
        }

        let owner = self.owner();
        let mut lazy_slots = Vec::new();
        // `discard` calls the closure, and then runs the hooks that the closure returns.
        let pending_cleanup = owner.discard(|| {
            let members = owner.store().take_group(&owner, self.group);
            // Release the claim before any hook runs. A hook is user code, which may resolve this very service, or wait
            // for a thread that is waiting for the slot.
            self.claim = None;
            lazy_slots = members.slots;
            members.disposals
        });

        // A hook may have been the first to use one of the instance's `Lazy` handles. What the `Lazy` built has then
        // joined the group after the group was taken, so dispose that too, provided that the hooks have finished.
        if self.constructing().is_some() && pending_cleanup.is_none() {
            owner.dispose_early(self.group, Outcome::Failed);
        }

        // Empty the slots of the `Lazy` handles last, because the hooks may have read them.
        for slot in lazy_slots {
            self.store().remove(slot);
        }
        pending_cleanup
    }
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        // This has work to do only if `finish` was never called: a constructor panicked, or a future was cancelled.
        self.dispose_leftovers();
    }
}
