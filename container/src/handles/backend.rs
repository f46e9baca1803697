//! The non-generic code that carries out a call on a `Lazy`, `Factory` or `Named`.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::handle_owner::{HandleOwner, OwnerGuard};
use crate::engine::construction::arguments::Argument;
use crate::engine::construction::context::{Context, PerResolve};
use crate::engine::construction::producer::Producer;
use crate::engine::construction::provider::{CachedArc, OutParam, Provider};
use crate::engine::owners::tree::Owner;
use crate::error::Result;
use crate::key::{Service, Type};
use crate::stack::{self, ServiceId, errors};
use crate::storage::Instance;
use crate::typed::take_argument;

/// The source of the services that a `Lazy`, `Factory` or `Named` returns: a container or scope, or a closure.
#[derive(Clone)]
pub(super) enum HandleBackend {
    /// The handle resolves from the container or scope that created the handle.
    Linked(HandleOwner),
    /// The handle was created by `from_value` or `from_fn`, and calls a closure instead of a container.
    Standalone(StandaloneFn),
}

/// The inputs of one call of a `Lazy`, `Factory` or `Named` method, such as `Factory::create_with`. The service's
/// type is erased, so that non-generic code can carry out the call.
pub(super) struct HandleCall<'a> {
    /// The type of the handle, such as `Lazy<Mailer>`, for use in error messages.
    pub handle_type: Type,
    /// The value that the user passed to a method such as `Factory::create_with`, or `()` if a `Factory` or `Named`
    /// takes no argument. The field is a type-erased reference to the caller's variable, from which the value is later
    /// moved. A `Lazy` never has an argument, and supplies no reference at all.
    pub argument: Argument<'a>,
    /// An out-parameter for the resolved service: a type-erased reference to the caller's empty `Option<Arc<T>>`. It
    /// stays empty if the call returns a cached `Arc<T>` instead.
    pub out: OutParam<'a>,
}

impl HandleCall<'_> {
    /// Removes and returns the argument that the user passed to a method such as `Factory::create_with`. Returns `None`
    /// if the service's constructor takes no such argument. `producer` is the object that calls that constructor.
    fn take_argument_for(&mut self, producer: &Producer) -> Argument<'_> {
        if producer.takes_argument { self.argument.take() } else { None }
    }
}

/// Temporary storage that keeps the result of a `Lazy`, `Factory` or `Named` call alive. The non-generic code returns
/// the service by reference, so something must own the service until the caller has cloned it. The caller creates an
/// empty `KeepAlive` on its stack for that purpose.
#[derive(Default)]
pub(super) struct KeepAlive {
    /// A strong reference to the container or scope from which the service was resolved. A resolved singleton is
    /// borrowed from the container's cache, so the container must stay alive until the caller has cloned the
    /// singleton.
    pub owner: Option<OwnerGuard>,
    /// The service that a `Lazy`, `Factory` or `Named` has just resolved, as a type-erased `Arc<T>`. Non-generic code
    /// stores the service here in order to return a reference to it. The field is set if the service came from a
    /// `Lazy`'s own cache, or from a closure such as that of `Factory::from_fn`. Otherwise the field stays `None`,
    /// because the container or the caller already owns the service.
    pub cached: Option<Instance>,
}

impl HandleBackend {
    /// Creates the backend of an injected `Lazy`, `Factory` or `Named`. The backend resolves services from the
    /// container or scope of `context`, and refers to that container or scope weakly.
    pub fn linked(context: &Context<'_>) -> Self {
        Self::Linked(HandleOwner::new(context))
    }

    /// Resolves the service that `binding_id` identifies, for a sync call on a `Lazy`, `Factory` or `Named`.
    ///
    /// This method is not generic, so it cannot return an `Arc<T>` directly. It normally writes the `Arc<T>` to the
    /// out-parameter `call.out`, and returns `None`. For a singleton, or a handle that has no container, it instead
    /// returns a type-erased `Arc<T>` for the caller to clone.
    pub fn get<'a>(
        &self,
        binding_id: usize,
        call: &mut HandleCall<'_>,
        keep_alive: &'a mut KeepAlive,
    ) -> Result<CachedArc<'a>> {
        let handle_owner = match self {
            Self::Linked(handle_owner) => handle_owner,
            Self::Standalone(function) => {
                // A standalone `Named` has no bindings, so its `binding_id` is the index of the chosen name.
                return get_standalone(function, binding_id, call, keep_alive);
            }
        };
        let owner = keep_alive.owner.insert(handle_owner.try_upgrade(call.handle_type)?).owner();
        let provider = owner.root.plan.provider(binding_id);
        match provider.cached_singleton() {
            // Once a close has begun, the singleton may have been disposed, so the shortcut no longer applies.
            Some(singleton) if owner.is_open() => Ok(Some(singleton)),
            _ => get_from_producer(handle_owner, owner, provider, call),
        }
    }

    /// Returns a future that resolves the service that `binding_id` identifies, for an async method of a `Lazy`,
    /// `Factory` or `Named`.
    ///
    /// The future returns `Some` with the type-erased service if the service is a singleton, or comes from a test
    /// closure such as that of `Factory::from_fn`. Any other service is written to the caller's variable, which
    /// `call.out` refers to, and the future returns `None`.
    pub fn get_async<'a>(
        &'a self,
        binding_id: usize,
        mut call: HandleCall<'a>,
    ) -> BoxFuture<'a, Result<Option<Instance>>> {
        Box::pin(async move {
            let mut guard = None;
            let per_resolve = PerResolve::default();
            let Some((context, provider)) =
                self.prepare_to_await(binding_id, &mut guard, &per_resolve)
            else {
                return self.get_owned(binding_id, &mut call);
            };
            let argument = call.take_argument_for(&provider.producer);
            let instance = context.await_instance(&provider.producer, argument).await?;
            Ok(provider.deliver(instance, call.out).cloned())
        })
    }

    /// Returns what an async call on a `Lazy`, `Factory` or `Named` needs in order to build its service: a `Context`,
    /// and the `Provider` that does the building. Returns `None` if there is nothing to await, in which case the caller
    /// resolves synchronously.
    ///
    /// The returned values borrow from the handle's container or scope. This method keeps that container or scope alive
    /// by storing a strong reference in `guard`.
    // This is a separate function to keep the stack frame of `get_async` small. A chain of constructors that call
    // handles has one such frame for each service.
    fn prepare_to_await<'a>(
        &'a self,
        binding_id: usize,
        guard: &'a mut Option<OwnerGuard>,
        per_resolve: &'a PerResolve,
    ) -> Option<(Context<'a>, &'a Provider)> {
        // There is nothing to await if the handle has no container, if a close forbids building the service, or if
        // the service is a singleton that is already built.
        let Self::Linked(handle_owner) = self else { return None };
        let owner = guard.insert(handle_owner.upgrade()?).owner();
        let provider = owner.root.plan.provider(binding_id);
        let context = handle_owner.context(owner, per_resolve).open_for(&provider.producer)?;
        if provider.cached_singleton().is_some() {
            return None;
        }
        Some((context, provider))
    }

    /// Resolves a service without awaiting. The async methods of `Lazy`, `Factory` and `Named` use this shortcut when
    /// no constructor has to be awaited, as for a singleton that is already built.
    ///
    /// Returns `Some` with an owned, type-erased service if the service is a singleton or comes from a test closure.
    /// Otherwise writes the service to the caller's variable, which `call.out` refers to, and returns `None`.
    fn get_owned(&self, binding_id: usize, call: &mut HandleCall<'_>) -> Result<Option<Instance>> {
        let mut keep_alive = KeepAlive::default();
        Ok(self.get(binding_id, call, &mut keep_alive)?.cloned())
    }
}

/// Gets a service by calling `function`, the closure that a test supplied in place of a container (for example, to
/// `Factory::from_fn`). Returns a reference to the type-erased service. The service needs an owner that outlives this
/// function, so it is stored in the caller's `keep_alive`.
#[cold]
fn get_standalone<'a>(
    function: &StandaloneFn,
    name_index: usize,
    call: &mut HandleCall<'_>,
    keep_alive: &'a mut KeepAlive,
) -> Result<CachedArc<'a>> {
    let cached = function.call(name_index, call.argument.take())?;
    Ok(Some(keep_alive.cached.insert(cached)))
}

/// Resolves a service for a `Lazy`, `Factory` or `Named`, by building the service or finding it in a cache, as its
/// lifetime requires. This is the slow path, which a call skips if the service is a singleton that is already built.
///
/// If the service is a singleton, returns its type-erased `Arc<T>`. Otherwise writes the `Arc<T>` to `call.out`, and
/// returns `None`.
fn get_from_producer<'a>(
    handle_owner: &HandleOwner,
    owner: Owner<'_>,
    provider: &'a Provider,
    call: &mut HandleCall<'_>,
) -> Result<CachedArc<'a>> {
    let per_resolve = PerResolve::default();
    let context = handle_owner.context(owner, &per_resolve);
    let instance = if context.is_open() {
        context.call(&provider.producer, call.take_argument_for(&provider.producer))?
    } else {
        // A hook may be calling the handle during a close, to use a service that is not disposed yet.
        context.resolve_during_close(&provider.producer)?
    };
    // `call` is only borrowed, so its out-parameter must be reborrowed and cannot be moved.
    let out = OutParam { own: call.out.own, new: call.out.new };
    Ok(provider.deliver(instance, out))
}

/// The closure that produces the services of a handle that has no container, such as one from `Factory::from_fn`.
#[derive(Clone)]
pub(super) struct StandaloneFn {
    /// A unique id that represents the user's closure in the thread's list of running constructors. Listing the
    /// closure there turns runaway recursion into an error instead of a stack overflow.
    pub id: ServiceId,
    closure: Arc<ErasedClosure>,
}

/// A closure that the user passed to a function such as `Factory::from_fn` or `Named::from_fn`, with its types
/// erased.
///
/// The first parameter is the index of the chosen name, which only `Named` uses. The second is the argument of a call
/// such as `create_with`. The result is the service, as a type-erased `Option<Arc<T>>`.
type ErasedClosure = dyn Fn(usize, Argument<'_>) -> anyhow::Result<Instance> + Send + Sync;

impl StandaloneFn {
    /// Wraps the closure `create` so that non-generic code can call it. Test helpers such as `Named::from_fn` use the
    /// wrapper to produce services without a container.
    ///
    /// `create` takes two arguments. A `Named` chooses a service from a list of names, and passes the index of the
    /// chosen name as the first argument, which is otherwise unused. The second argument is the value that the user
    /// passed to a method such as `create_with`.
    pub fn new<T: ?Sized + Service, A: 'static>(
        create: impl Fn(usize, A) -> anyhow::Result<Arc<T>> + Send + Sync + 'static,
    ) -> Self {
        Self {
            id: ServiceId::unique(),
            closure: Arc::new(move |name_index, argument| {
                let service = create(name_index, take_argument(argument))?;
                Ok(Arc::new(Some(service)) as Instance)
            }),
        }
    }

    /// Calls the user's closure as if it were a constructor, and returns the type-erased service. The call counts
    /// towards the limit on nested constructions, and an error from the closure is reported as a constructor's
    /// failure.
    pub fn call(&self, name_index: usize, argument: Argument<'_>) -> Result<Instance> {
        let _frame = stack::push(self.id.into())?;
        (self.closure)(name_index, argument).map_err(|cause| errors::failed(self.id, cause))
    }
}
