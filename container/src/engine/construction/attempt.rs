//! One attempt to build something that will be kept, and what is cleaned up if it does not finish.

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

/// A singleton, per-thread or pooled instance on whose behalf something is built.
#[derive(Clone, Copy)]
pub(crate) struct LongLived {
    pub service: ServiceId,
    pub lifetime: Lifetime,
    /// The hooks of the instance, and of the transients that it holds.
    pub group: DisposalGroup,
}

/// An attempt for a long-lived instance is a resolve of its own, against the container, so that it
/// captures nothing of the caller's. If it fails or is cancelled, the disposable transients built
/// for it are disposed again. In a scope, only a cancelled attempt is cleaned up so.
pub(crate) struct Attempt<'a> {
    root: &'a Arc<Root>,
    scope: Option<&'a Arc<ScopeState>>,
    pub long_lived: Option<LongLived>,
    /// Where hooks go until the attempt has ended.
    group: DisposalGroup,
    uses_group: AtomicBool,
    per_resolve: PerResolve,
    claim: Option<Claim<'a>>,
    lazy_slot: Option<ServiceId>,
}

impl<'a> Attempt<'a> {
    /// For a long-lived instance itself.
    pub fn for_long_lived(
        root: &'a Arc<Root>,
        (service, lifetime): (ServiceId, Lifetime),
        claim: Option<Claim<'a>>,
    ) -> Self {
        let group = DisposalGroup::new();
        Self::new(root, None, Some(LongLived { service, lifetime, group }), group, claim)
    }

    /// For a scoped instance.
    pub fn in_scope(context: &Context<'a>, claim: Claim<'a>) -> Self {
        Self::new(context.root, context.scope, None, DisposalGroup::new(), Some(claim))
    }

    /// For what a `Lazy` remembers in `slot`.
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
        let (uses_group, per_resolve) = Default::default();
        Self { root, scope, long_lived, group, uses_group, per_resolve, claim, lazy_slot: None }
    }

    pub fn context<'b>(&'b self, caller: &Context<'b>) -> Context<'b> {
        let own = Context::new(self.root, None, &self.per_resolve);
        let place = if self.long_lived.is_some() { own } else { *caller };
        Context { attempt: Some(self), origin: caller.origin, ..place }
    }

    /// The long-lived instance, if this is its own construction and not that of a `Lazy` in it.
    pub fn constructing(&self) -> Option<LongLived> {
        self.long_lived.filter(|_| self.lazy_slot.is_none())
    }

    /// The long-lived instance, for a `Lazy` that may add to its group later.
    pub fn holder_of_lazy(&self) -> Option<LongLived> {
        self.long_lived.inspect(|_| _ = self.use_group())
    }

    /// The group for a hook that is added on this attempt's behalf.
    pub fn use_group(&self) -> DisposalGroup {
        self.uses_group.store(true, Ordering::Relaxed);
        self.group
    }

    /// Ends the attempt. Gives the instance, and its group if it has a use for one.
    pub fn finish(mut self, built: Result<Instance>) -> Result<(Instance, Option<DisposalGroup>)> {
        let Some(LongLived { group, .. }) = self.long_lived else {
            *self.uses_group.get_mut() = false;
            return Ok((self.fill(built?)?, None));
        };
        let instance = built
            .and_then(|it| self.fill(it))
            .map_err(|it| it.with_pending_cleanup(self.dispose_leftovers()))?;
        let uses_group = std::mem::take(self.uses_group.get_mut());
        if let Some(slot) = self.lazy_slot {
            // The instance may refer back to its holder, so disposing the holder must let go of it.
            self.store().add_slot_to_group(slot, group);
            self.store().merge_group(self.group, group);
        }
        Ok((instance, uses_group.then_some(group)))
    }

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

    /// Disposes what was built for it.
    fn dispose_leftovers(&mut self) -> Option<Latch> {
        if !std::mem::take(self.uses_group.get_mut()) {
            return None;
        }
        let (owner, mut slots) = (self.owner(), Vec::new());
        let disposed = owner.discard(|| {
            let members = owner.store().take_group(&owner, self.group);
            // No hook may run under the claim.
            (self.claim, slots) = (None, members.slots);
            members.disposals
        });
        // A hook that has first used a `Lazy` has added to the holder's group.
        if self.constructing().is_some() && disposed.is_none() {
            owner.dispose_early(self.group, Outcome::Failed);
        }
        slots.into_iter().for_each(|slot| drop(self.store().remove(slot)));
        disposed
    }
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        self.dispose_leftovers();
    }
}
