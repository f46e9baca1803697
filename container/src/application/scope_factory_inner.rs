//! The non-generic part of `ScopeFactory`, which opens scopes and resolves the service for each unit of work.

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

/// The state of a `ScopeFactory`, with the service's type erased. The web layers also use this type to open the scope
/// of each request.
pub(crate) struct ScopeFactoryInner {
    container: FactoryContainer,
    /// The id of the binding that a `ScopeFactory<T>` resolves as its `T`. `None` for a `ScopeFactory` without a `T`.
    pub(super) binding_id: Option<usize>,
    /// The scope inputs that `ScopeFactory::with` has added, which every new scope receives.
    inputs: Vec<PresetInput>,
    /// The service that counts as having opened this factory's scopes, unless a background task opens them. The
    /// shutdown uses that information to decide the order in which tasks stop.
    ///
    /// If a background task cloned the factory, this is the service of that task. Otherwise it is the service that
    /// received the factory as a dependency.
    default_opener: Option<ServiceId>,
}

/// The container in which a `ScopeFactory` opens its scopes.
#[derive(Clone)]
pub(super) enum FactoryContainer {
    /// A weak reference to the container that supplied the factory as a dependency.
    Linked(Arc<WeakShards>),
    /// The container that the user passed to `ScopeFactory::from_container`.
    Given(Container),
    /// A private container that `ScopeFactory::from_fn` built for a unit test. That container has one service, and
    /// declares no scope inputs.
    Standalone(Container),
}

/// A value that a `ScopeFactory` provides as a scope input to every scope that the factory opens.
#[derive(Clone)]
struct PresetInput {
    input_type: Type,
    value: Instance,
}

impl ScopeFactoryInner {
    /// Creates the state of a factory that opens scopes in `container`, and provides no scope inputs yet.
    pub(super) fn new(container: FactoryContainer, binding_id: Option<usize>) -> Self {
        let default_opener = thread_context::current_task();
        Self { container, binding_id, inputs: Vec::new(), default_opener }
    }

    /// Creates the state of a factory that the container of `context` is supplying as a dependency.
    pub(super) fn linked(context: &Context<'_>, binding_id: Option<usize>) -> Self {
        let container = FactoryContainer::Linked(WeakShards::of(context.root));
        // Prefer the long-lived service that will own the factory. A shorter-lived service works on behalf of the
        // current task, or else of the service that opened its scope.
        let long_lived_service = context.long_lived().map(|long_lived| long_lived.service);
        let scope_opener = context.scope.and_then(|scope| scope.opener);
        let default_opener = long_lived_service.or(thread_context::current_task()).or(scope_opener);
        Self { container, binding_id, inputs: Vec::new(), default_opener }
    }

    /// Returns a copy of the factory that provides `value` to each new scope, in place of any earlier scope input of
    /// the same type.
    pub(super) fn with_input(&self, input_type: Type, value: Instance) -> Self {
        let mut copy = self.clone();
        // A standalone container declares no inputs, so its scopes would reject the value. Ignore the value instead,
        // so that the code under test can call `with` as it does in production.
        if !matches!(self.container, FactoryContainer::Standalone(_)) {
            copy.inputs.retain(|input| input.input_type != input_type);
            copy.inputs.push(PresetInput { input_type, value });
        }
        copy
    }

    /// Returns the service that counts as the opener of a scope that the factory opens now. That is the service of the
    /// current background task, if a task is running.
    fn current_opener(&self) -> Option<ServiceId> {
        thread_context::current_task().or(self.default_opener)
    }

    /// Returns the strong reference to the factory's container that a new scope needs. Returns a `Closed` error if
    /// that container is gone.
    pub fn shard_ref(&self) -> Result<ShardRef> {
        match &self.container {
            FactoryContainer::Linked(weak_shards) => {
                weak_shards.shard_ref().ok_or_else(|| errors::owner_gone("ScopeFactory"))
            }
            FactoryContainer::Given(container) | FactoryContainer::Standalone(container) => {
                Ok(container.shards.shard_ref())
            }
        }
    }

    /// Opens a scope, and provides the factory's scope inputs to that scope. The scope counts as a unit of work from
    /// now on, which means that a shutdown waits for the scope to close.
    pub(super) fn open(&self, role: Role) -> Result<Scope> {
        let scope = Scope::new(self.shard_ref()?, role, self.current_opener());
        // The first call fails if a shutdown has stopped accepting work, and the second if the container has begun to
        // close.
        scope.state.accept(self.binding_id)?;
        scope.lookup().check_open()?;
        for input in &self.inputs {
            scope.provide_instance(input.input_type, input.value.clone())?;
        }
        Ok(scope)
    }

    /// Opens the scope for a web request.
    ///
    /// If the user passed a `Container` to the web layer and that container is closed, this method still returns a
    /// scope. Every resolve from that scope fails, but the routes that resolve nothing keep working.
    #[cfg(any(feature = "actix", feature = "axum"))]
    pub fn open_for_request(&self) -> Result<Scope> {
        match &self.container {
            FactoryContainer::Given(container) if !container.root.is_open() => {
                Ok(container.scope())
            }
            _ => self.open(Role::Plain),
        }
    }

    /// Returns whether `scope` belongs to the container in which this factory opens its scopes.
    #[cfg(any(feature = "actix", feature = "axum"))]
    pub fn is_source_of(&self, scope: &Scope) -> bool {
        let root = match &self.container {
            FactoryContainer::Linked(weak_shards) => weak_shards.root.as_ptr(),
            FactoryContainer::Given(container) | FactoryContainer::Standalone(container) => {
                Arc::as_ptr(&container.root)
            }
        };
        root == Arc::as_ptr(scope.state.root())
    }
}

impl Clone for ScopeFactoryInner {
    /// Copies the factory. If a background task makes the copy, the copy's scopes count as opened by that task's
    /// service, even after the copy has moved to a future that the task spawned.
    fn clone(&self) -> Self {
        Self {
            container: self.container.clone(),
            binding_id: self.binding_id,
            inputs: self.inputs.clone(),
            default_opener: self.current_opener(),
        }
    }
}

/// The panic message for a `ScopeFactory` without a `T` that tries to resolve a service. The bounds of `run` and
/// `run_async` rule that out.
const HAS_A_SERVICE: &str = "only a ScopeFactory<T> can run work";

/// Resolves the `T` of a `ScopeFactory<T>` in a scope that the factory has opened.
///
/// Returns either a type-erased `Arc<T>` for the caller to clone, or `None` after writing the service to `out`.
pub(super) fn resolve_service<'a>(
    scope: &'a Scope,
    binding_id: Option<usize>,
    out: OutParam<'_>,
) -> Result<CachedArc<'a>> {
    let lookup = scope.lookup();
    let provider = lookup.root.plan.provider(binding_id.expect(HAS_A_SERVICE));
    lookup.resolve_provider(provider, out)
}

/// Begins an async resolve of the `T` of a `ScopeFactory<T>`, in a scope that the factory has opened.
pub(super) fn resolve_service_async(scope: &Scope, binding_id: Option<usize>) -> Resolving<'_> {
    Resolving::of_binding(scope.lookup(), binding_id.expect(HAS_A_SERVICE))
}
