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

/// The inputs of one call on a handle, such as `Factory::create_with`, with the service's type erased.
pub(super) struct HandleCall<'a> {
    /// The type of the handle, such as `Lazy<Mailer>`, for use in error messages.
    pub handle_type: Type,
    /// The caller's run-time argument, as a type-erased `&mut Option<A>`. `A` is `()` for a `Factory` or `Named`
    /// that takes no argument. A `Lazy` sets this field to `None`.
    pub argument: Argument<'a>,
    /// The caller's empty `Option<Arc<T>>`, to which the engine may write the resolved service.
    pub out: OutParam<'a>,
}

impl HandleCall<'_> {
    /// Takes the caller's run-time argument. Returns `None` if the constructor of `producer` has no such parameter.
    fn take_argument_for(&mut self, producer: &Producer) -> Argument<'_> {
        if producer.takes_argument { self.argument.take() } else { None }
    }
}

/// Owns the values that the result of a handle's call borrows from.
///
/// The non-generic code returns a reference to a type-erased `Arc<T>`. The generic caller keeps a `KeepAlive` on
/// its stack until it has cloned that `Arc<T>`.
#[derive(Default)]
pub(super) struct KeepAlive {
    /// The handle's container or scope, which owns the result if the result is a singleton.
    pub owner: Option<OwnerGuard>,
    /// The type-erased `Arc<T>` itself, if that value came from a `Lazy`'s cache or a standalone handle's closure.
    pub cached: Option<Instance>,
}

impl HandleBackend {
    /// Creates a backend that resolves from the container or scope of `context`.
    pub fn linked(context: &Context<'_>) -> Self {
        Self::Linked(HandleOwner::new(context))
    }

    /// Resolves the service with the id `binding_id` for a handle, without awaiting.
    ///
    /// Returns either a type-erased `Arc<T>` for the caller to clone, or `None` after writing the service to
    /// `call.out`. A standalone handle, which has no container, passes `binding_id` to its closure.
    pub fn get<'a>(
        &self,
        binding_id: usize,
        call: &mut HandleCall<'_>,
        keep_alive: &'a mut KeepAlive,
    ) -> Result<CachedArc<'a>> {
        let handle_owner = match self {
            Self::Linked(handle_owner) => handle_owner,
            Self::Standalone(function) => {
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

    /// Resolves the service with the id `binding_id` for a handle, and awaits any async constructors.
    ///
    /// The future returns either a type-erased `Arc<T>` for the caller to clone, or `None` after writing the service
    /// to `call.out`.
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

    /// Returns the context and the provider with which an async call on a handle builds its service. Stores a
    /// reference to the handle's container or scope in `guard`.
    ///
    /// Returns `None` if there is nothing to await: the handle is standalone, the service is a singleton that is
    /// already built, or the container or scope may no longer build the service.
    // This is a separate function to keep the stack frame of `get_async` small. A chain of constructors that call
    // handles has one such frame for each service.
    fn prepare_to_await<'a>(
        &'a self,
        binding_id: usize,
        guard: &'a mut Option<OwnerGuard>,
        per_resolve: &'a PerResolve,
    ) -> Option<(Context<'a>, &'a Provider)> {
        let Self::Linked(handle_owner) = self else { return None };
        let owner = guard.insert(handle_owner.upgrade()?).owner();
        let provider = owner.root.plan.provider(binding_id);
        let context = handle_owner.context(owner, per_resolve).open_for(&provider.producer)?;
        if provider.cached_singleton().is_some() {
            return None;
        }
        Some((context, provider))
    }

    /// Resolves a service without awaiting, and clones the type-erased result so that a future can return it.
    fn get_owned(&self, binding_id: usize, call: &mut HandleCall<'_>) -> Result<Option<Instance>> {
        let mut keep_alive = KeepAlive::default();
        Ok(self.get(binding_id, call, &mut keep_alive)?.cloned())
    }
}

/// Calls the closure of a handle that has no container, and stores the result in `keep_alive`.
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

/// Resolves a service for a handle by building the service or finding it in a cache, as its lifetime requires.
/// This is the general path, which a call skips if the service is a singleton that is already built.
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
    /// The id that represents the closure on the thread's resolution stack, as a service's id represents its
    /// constructor.
    pub id: ServiceId,
    closure: Arc<ErasedClosure>,
}

/// A user's closure for a standalone handle, with its types erased. The parameters are the index of the chosen name,
/// which only `Named` uses, and the run-time argument. The result is a type-erased `Option<Arc<T>>`.
type ErasedClosure = dyn Fn(usize, Argument<'_>) -> anyhow::Result<Instance> + Send + Sync;

impl StandaloneFn {
    /// Erases the types of `create`, a closure that receives the index of the chosen name and the run-time argument.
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

    /// Calls the user's closure as if it were a constructor. The call counts towards the depth limit of the
    /// resolution stack, and the closure's error is reported as a constructor's error would be.
    pub fn call(&self, name_index: usize, argument: Argument<'_>) -> Result<Instance> {
        let _frame = stack::push(self.id.into())?;
        (self.closure)(name_index, argument).map_err(|cause| errors::failed(self.id, cause))
    }
}
