//! The workings of a `ScopeFactory`, with the types erased.

use std::sync::Arc;

use crate::engine::construction::context::Context;
use crate::engine::construction::provider::{CachedArc, OutParam};
use crate::engine::construction::resolving::Resolving;
use crate::engine::owners::scope_state::Role;
use crate::engine::owners::shards::{ShardRef, WeakShards};
use crate::engine::owners::thread_context;
use crate::error::Result;
use crate::key::Type;
use crate::resolve::{Container, Scope};
use crate::stack::{ServiceId, errors};
use crate::storage::Instance;

pub(crate) struct ScopeFactoryInner {
    opens_from: OpensFrom,
    pub(super) binding_id: Option<usize>,
    inputs: Vec<(Type, Instance)>,
    /// The service whose units these are, when no task is the caller: the one whose task made this
    /// copy, or else the one that it was injected into.
    holder: Option<ServiceId>,
}

#[derive(Clone)]
pub(super) enum OpensFrom {
    Linked(Arc<WeakShards>),
    Given(Container),
    /// A container that was made up for a unit test, and so declares no inputs.
    MadeUp(Container),
}

impl Clone for ScopeFactoryInner {
    fn clone(&self) -> Self {
        let holder = thread_context::current_task().or(self.holder);
        Self {
            opens_from: self.opens_from.clone(),
            binding_id: self.binding_id,
            inputs: self.inputs.clone(),
            holder,
        }
    }
}

impl ScopeFactoryInner {
    pub(super) fn new(opens_from: OpensFrom, binding_id: Option<usize>) -> Self {
        Self { opens_from, binding_id, inputs: Vec::new(), holder: thread_context::current_task() }
    }

    pub(super) fn linked(context: &Context<'_>, binding_id: Option<usize>) -> Self {
        let mut opener = Self::new(OpensFrom::Linked(WeakShards::of(context.root)), binding_id);
        opener.holder = context
            .long_lived()
            .map(|it| it.service)
            .or(opener.holder)
            .or(context.scope.and_then(|it| it.opener));
        opener
    }

    pub(super) fn with(&self, service: Type, input: Instance) -> Self {
        let mut copy = self.clone();
        if !matches!(self.opens_from, OpensFrom::MadeUp(_)) {
            copy.inputs.retain(|earlier| earlier.0 != service);
            copy.inputs.push((service, input));
        }
        copy
    }

    pub fn shard_ref(&self) -> Result<ShardRef> {
        match &self.opens_from {
            OpensFrom::Linked(weak_shards) => {
                weak_shards.shard_ref().ok_or_else(|| errors::owner_gone("ScopeFactory"))
            }
            OpensFrom::Given(container) | OpensFrom::MadeUp(container) => {
                Ok(container.shards.shard_ref())
            }
        }
    }

    /// Opens a scope, which counts as a unit of work from now on.
    pub(super) fn open(&self, role: Role) -> Result<Scope> {
        let scope =
            Scope::new(self.shard_ref()?, role, thread_context::current_task().or(self.holder));
        scope.state.accept(self.binding_id)?;
        scope.lookup().check_open()?;
        self.inputs
            .iter()
            .try_for_each(|(service, input)| scope.provide_instance(*service, input.clone()))?;
        Ok(scope)
    }

    /// A closed container that was given by hand still has scopes, which refuse every resolve. So
    /// the routes that resolve nothing go on working.
    #[cfg(any(feature = "actix", feature = "axum"))]
    pub fn open_for_request(&self) -> Result<Scope> {
        match &self.opens_from {
            OpensFrom::Given(container) if !container.root.is_open() => Ok(container.scope()),
            _ => self.open(Role::Plain),
        }
    }

    /// Whether the scope belongs to the container that this opens scopes of.
    #[cfg(any(feature = "actix", feature = "axum"))]
    pub fn is_source_of(&self, scope: &Scope) -> bool {
        let root = match &self.opens_from {
            OpensFrom::Linked(weak_shards) => weak_shards.root.as_ptr(),
            OpensFrom::Given(container) | OpensFrom::MadeUp(container) => {
                Arc::as_ptr(&container.root)
            }
        };
        root == Arc::as_ptr(scope.state.root())
    }
}

/// Resolves the service of a unit of work.
pub(super) fn serve<'a>(
    scope: &'a Scope,
    binding_id: Option<usize>,
    out: OutParam<'_>,
) -> Result<CachedArc<'a>> {
    let from = scope.lookup();
    from.resolve_provider(from.root.plan.provider(binding_id.expect("it has a service")), out)
}

/// [`serve`], awaiting what it must.
pub(super) fn serve_async(scope: &Scope, binding_id: Option<usize>) -> Resolving<'_> {
    Resolving::of_binding(scope.lookup(), binding_id.expect("it has a service"))
}
