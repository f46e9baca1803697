//! The non-generic part of `ScopeFactory`, which opens a scope for each job and resolves the job's service there.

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
    /// The id with which the container resolves the `T` of a `ScopeFactory<T>`, or `None` for a `ScopeFactory`
    /// without a `T`. The id is an index into the container's list of provided types (its bindings).
    pub(super) binding_id: Option<usize>,
    /// The values that were passed to `ScopeFactory::with`. The factory provides them to every scope that it opens.
    inputs: Vec<PresetInput>,
    /// The service that counts as having opened a scope when this factory is called from outside any background task.
    /// (Inside a background task, the task's own service counts.) This is normally the service into which the factory
    /// was injected.
    ///
    /// A scope may stay open until the service that opened it is asked to stop, as with a web server's streaming
    /// request. To avoid a deadlock, a shutdown therefore asks that service to stop without waiting for the scope.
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
    /// does not accept values from `ScopeFactory::with`.
    Standalone(Container),
}

/// A value that was passed to `ScopeFactory::with`, and its type. The factory provides the value to every scope that
/// it opens, so that the scope's services can depend on the value.
#[derive(Clone)]
struct PresetInput {
    input_type: Type,
    value: Instance,
}

impl ScopeFactoryInner {
    /// Creates the state of a `ScopeFactory` that opens scopes in `container`. `binding_id` identifies the service
    /// `T` of a `ScopeFactory<T>`, and is `None` for a factory without a `T`.
    pub(super) fn new(container: FactoryContainer, binding_id: Option<usize>) -> Self {
        let default_opener = thread_context::current_task();
        Self { container, binding_id, inputs: Vec::new(), default_opener }
    }

    /// Creates the state of a `ScopeFactory` that is being injected as a dependency. The factory refers weakly to the
    /// container of `context`, and opens its scopes there.
    pub(super) fn linked(context: &Context<'_>, binding_id: Option<usize>) -> Self {
        let container = FactoryContainer::Linked(WeakShards::of(context.root));
        // Prefer the long-lived service that will own the factory. A shorter-lived service works on behalf of the
        // current task, or else of the service that opened its scope.
        let long_lived_service = context.long_lived().map(|long_lived| long_lived.service);
        let scope_opener = context.scope.and_then(|scope| scope.opener);
        let default_opener = long_lived_service.or(thread_context::current_task()).or(scope_opener);
        Self { container, binding_id, inputs: Vec::new(), default_opener }
    }

    /// Returns a copy of the factory that provides `value` to each new scope, so that the scope's services can depend
    /// on that value. The value replaces any earlier value of the type `input_type`.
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

    /// Returns the service on whose behalf this factory is opening a scope, so that a shutdown can tell whose scope it
    /// is. If the caller is a background task, the result is the service that owns the task. Otherwise the result is
    /// the service that was recorded when the factory was created or cloned, if there is one.
    fn current_opener(&self) -> Option<ServiceId> {
        // A shutdown uses the record to avoid a deadlock. A service's tasks do not wait for the scopes that the same
        // service opened, because those scopes may stay open until the tasks are asked to stop.
        thread_context::current_task().or(self.default_opener)
    }

    /// Returns a strong reference to the factory's container, for a new scope to keep. Returns a `Closed` error if the
    /// container is gone. The reference uses one of the container's several reference counts (shards), which reduce
    /// contention between threads.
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

    /// Opens and returns a scope that contains the values which were passed to `ScopeFactory::with`. From now on, a
    /// shutdown waits for that scope to close.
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

    /// Opens and returns the scope for a web request.
    ///
    /// If the web middleware was given a `Container` that has since been closed, this method returns a scope in which
    /// every resolve fails. Returning such a scope instead of an error lets HTTP handlers that need no services keep
    /// working.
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
    /// Returns a copy of the factory. If a background task makes the copy, the scopes that the copy opens are
    /// attributed to the service that owns the task, even from a spawned future.
    ///
    /// Such a scope may stay open until the task is asked to stop. The attribution tells a shutdown to ask the task
    /// without first waiting for the scope, since the two would otherwise wait for each other.
    fn clone(&self) -> Self {
        Self {
            container: self.container.clone(),
            binding_id: self.binding_id,
            inputs: self.inputs.clone(),
            // The task may move the copy into a spawned future, such as a request handler. The current task is
            // unknown there, so record its service now.
            default_opener: self.current_opener(),
        }
    }
}

/// The panic message for an attempt to resolve the `T` of a `ScopeFactory` that has no `T`. The panic should be
/// unreachable, because the bounds of `run` and `run_async` reject such a factory at compile time.
const HAS_A_SERVICE: &str = "only a ScopeFactory<T> can run work";

/// Resolves the `T` of a `ScopeFactory<T>` in a scope that the factory has opened.
///
/// If `T` is a singleton, returns its cached, type-erased `Arc<T>` for the caller to clone. Otherwise writes the
/// `Arc<T>` to `out`, and returns `None`.
pub(super) fn resolve_service<'a>(
    scope: &'a Scope,
    binding_id: Option<usize>,
    out: OutParam<'_>,
) -> Result<CachedArc<'a>> {
    let lookup = scope.lookup();
    let provider = lookup.root.plan.provider(binding_id.expect(HAS_A_SERVICE));
    lookup.resolve_provider(provider, out)
}

/// Returns a `Resolving`, which the caller polls to resolve the `T` of a `ScopeFactory<T>` asynchronously in `scope`.
/// Nothing is built until the first poll.
pub(super) fn resolve_service_async(scope: &Scope, binding_id: Option<usize>) -> Resolving<'_> {
    Resolving::of_binding(scope.lookup(), binding_id.expect(HAS_A_SERVICE))
}
