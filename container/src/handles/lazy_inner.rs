//! The non-generic part of `Lazy`, which resolves a service on first use and returns the same instance afterwards.

use std::any::Any;
use std::sync::{Arc, Weak};

use futures_util::future::BoxFuture;
use once_cell::sync::OnceCell;

use super::backend::{HandleBackend, HandleCall, KeepAlive, StandaloneFn};
use super::handle_owner::{HandleOwner, OwnerGuard};
use super::iterative_drop;
use crate::engine::construction::attempt::{Attempt, LongLived};
use crate::engine::construction::context::{Context, PerResolve};
use crate::engine::construction::provider::{CachedArc, Provider};
use crate::engine::owners::tree::Owner;
use crate::engine::plan::recipe::NewOutParam;
use crate::error::Result;
use crate::stack::ServiceId;
use crate::storage::{Claim, Found, Instance, Store};

/// The state that the clones of a `Lazy` share. The variants differ in where the service's instance is cached.
pub(super) enum LazyInner {
    /// The state of a `Lazy` whose service is a singleton, scoped or per-thread. The container or scope already
    /// caches such a service, so the `Lazy` needs no cache of its own and resolves the service on every call.
    CachedByLifetime { backend: HandleBackend, binding_id: usize },
    /// The state of a `Lazy` whose service is transient, per-resolve or pooled. Resolving such a service again could
    /// return a different instance, so the `Lazy` has a cache entry of its own.
    CachedInSlot(LazySlot),
    /// The `Lazy` was created by `from_value` or `from_fn`, and has no container.
    Standalone(StandaloneLazy),
}

impl LazyInner {
    /// Creates the state of an injected `Lazy`. The `Lazy` will resolve the service that `binding_id` identifies,
    /// from the container or scope of `context`.
    pub fn linked(context: &Context<'_>, binding_id: usize) -> Arc<Self> {
        let lifetime = context.root.plan.provider(binding_id).producer.lifetime;
        let inner = if lifetime.is_cached() {
            Self::CachedByLifetime { backend: HandleBackend::linked(context), binding_id }
        } else {
            Self::CachedInSlot(LazySlot {
                handle_owner: HandleOwner::new(context),
                binding_id,
                key: ServiceId::unique(),
                dependent: context.attempt.and_then(Attempt::holder_of_lazy),
                first_value: OnceCell::new(),
            })
        };
        Arc::new(inner)
    }

    /// Creates the state of a `Lazy` that has no container. On first use, the `Lazy` calls `function` to get its
    /// instance.
    pub fn standalone(function: StandaloneFn) -> Arc<Self> {
        Arc::new(Self::Standalone(StandaloneLazy { function, store: Box::default() }))
    }

    /// Resolves the `Lazy`'s service without awaiting, and builds the service if this is the first use.
    ///
    /// Normally returns `Some` with a cached, type-erased `Arc<T>` for the caller to clone. A scoped or per-thread
    /// service is not cached in that form, so its `Arc<T>` is created on each call. This method then writes the
    /// `Arc<T>` to the caller's variable, which `call.out` refers to, and returns `None`.
    #[inline]
    pub fn get<'a>(
        &self,
        call: &mut HandleCall<'_>,
        keep_alive: &'a mut KeepAlive,
    ) -> Result<CachedArc<'a>> {
        let cached = match self {
            Self::CachedByLifetime { backend, binding_id } => {
                return backend.get(*binding_id, call, keep_alive);
            }
            Self::CachedInSlot(slot) => slot.get(call),
            Self::Standalone(standalone) => standalone.get(),
        };
        Ok(Some(keep_alive.cached.insert(cached?)))
    }

    /// Returns a future that resolves the `Lazy`'s service, and awaits any async constructors if this is the first use.
    ///
    /// The future normally returns `Some` with a cached, type-erased `Arc<T>`. A scoped or per-thread service is not
    /// cached in that form, so its `Arc<T>` is created on each call. The future then writes the `Arc<T>` to the
    /// caller's variable, which `call.out` refers to, and returns `None`.
    pub fn get_async<'a>(
        &'a self,
        call: HandleCall<'a>,
    ) -> BoxFuture<'a, Result<Option<Instance>>> {
        match self {
            Self::CachedByLifetime { backend, binding_id } => backend.get_async(*binding_id, call),
            Self::CachedInSlot(slot) => slot.get_async(call),
            Self::Standalone(standalone) => Box::pin(async move { standalone.get().map(Some) }),
        }
    }
}

impl Drop for LazyInner {
    fn drop(&mut self) {
        // The last clone of the `Lazy` is gone, so nothing can read its cache entry again. Remove the entry, or a
        // long-running container would collect one instance for every `Lazy` that was ever used.
        let cached = match self {
            Self::CachedByLifetime { .. } => None,
            Self::CachedInSlot(slot) => slot.take(),
            Self::Standalone(standalone) => standalone.store.remove(standalone.function.id),
        };
        // The instance may own another `Lazy`, and so on, so a plain drop could overflow the stack.
        if let Some(cached) = cached {
            iterative_drop::drop_with_bounded_stack(cached);
        }
    }
}

/// The state of a `Lazy` that needs a cache entry (a slot) of its own, because its service's lifetime does not keep the
/// instance. A transient service is an example.
///
/// The entry is in the container or scope, and not in the `Lazy` itself. Two services that refer to each other through
/// a `Lazy` therefore form no reference cycle, and are freed when the container or scope closes.
pub(super) struct LazySlot {
    handle_owner: HandleOwner,
    binding_id: usize,
    /// The key of this `Lazy`'s cache entry in its container or scope. No other `Lazy` or service has the same key.
    key: ServiceId,
    /// The singleton, per-thread or pooled instance that contains this `Lazy`, if there is such an instance. The
    /// services that the `Lazy` builds are disposed together with that instance.
    dependent: Option<LongLived>,
    /// A weak reference to the instance that this `Lazy` built on its first use. Later calls upgrade this reference
    /// as a fast path, instead of locking the cache of the container or scope.
    first_value: OnceCell<Weak<dyn Any + Send + Sync>>,
}

/// The result of looking up a `Lazy`'s cache entry in an async call: either the cached instance, or the right to
/// build that instance.
enum LazyLookup<'a> {
    /// The instance has been built already. The value is its type-erased `Arc<T>`.
    Filled(Instance),
    /// The `Lazy`'s cache entry is empty, and the caller must now build the instance. The `Attempt` is a guard that
    /// makes other callers wait until this construction has succeeded or failed.
    Claimed(Box<Attempt<'a>>),
}

impl LazySlot {
    /// Returns the type-erased `Arc<T>` that the `Lazy` has cached, and builds the service if nothing is cached yet.
    fn get(&self, call: &HandleCall<'_>) -> Result<Instance> {
        let guard = self.handle_owner.try_upgrade(call.handle_type)?;
        let owner = guard.owner();
        if let Some(first_value) = self.first_value.get() {
            // Once a close has begun, the instance may have been disposed, so the shortcut no longer applies.
            if owner.is_open() {
                if let Some(cached) = first_value.upgrade() {
                    return Ok(cached);
                }
            }
        }
        self.find_or_build(owner, call.out.new)
    }

    /// Returns the type-erased `Arc<T>` in the `Lazy`'s cache entry, and builds the service first if the entry is
    /// empty. This slow path locks the cache, and blocks while another thread is building the service for the same
    /// `Lazy`.
    #[inline(never)]
    fn find_or_build(&self, owner: Owner<'_>, new_out_param: NewOutParam) -> Result<Instance> {
        let per_resolve = PerResolve::default();
        let context = self.handle_owner.context(owner, &per_resolve);
        let provider = owner.root.plan.provider(self.binding_id);
        if !context.is_open() {
            // A hook may still read an instance that was built before the close, but may not build one.
            return context.lazy_value_during_close(&provider.producer, self.key);
        }

        // Only one caller can claim the slot, so clones of the `Lazy` that race build one instance between them. The
        // others wait in `find`, which uses the frame and the origin to report a deadlock as a cycle.
        let frame = context.frame(provider.producer.id);
        match context.store().find(self.key, frame, context.origin)? {
            Found::Filled(cached) => Ok(cached),
            Found::Claimed(claim) => {
                // If the constructor fails or panics, the attempt releases the claim, and the next call tries again.
                let attempt = self.begin_attempt(&context, claim);
                let built = attempt.context(&context).call(&provider.producer, None);
                self.finish_attempt(attempt, provider, built, new_out_param)
            }
        }
    }

    /// Returns a future for the type-erased `Arc<T>` that the `Lazy` has cached. If nothing is cached yet, the future
    /// builds the service and awaits any async constructors.
    // A chain of constructors that await a `Lazy` polls one of these futures on the stack for each service, and a
    // debug build gives every temporary its own stack space. The steps are therefore separate functions.
    fn get_async<'a>(&'a self, call: HandleCall<'a>) -> BoxFuture<'a, Result<Option<Instance>>> {
        Box::pin(async move {
            let mut guard = None;
            let per_resolve = PerResolve::default();
            let Some(context) = self.context_if_open(&mut guard, &per_resolve) else {
                // Nothing may be built any more, so there is nothing to await.
                return self.get(&call).map(Some);
            };
            let provider = context.root.plan.provider(self.binding_id);
            let result = match self.find_or_claim_async(provider, &context).await {
                Ok(LazyLookup::Filled(cached)) => Ok(cached),
                Ok(LazyLookup::Claimed(attempt)) => {
                    // If this future is dropped here, the attempt releases the claim, so another caller can build.
                    let built =
                        attempt.context(&context).await_instance(&provider.producer, None).await;
                    self.finish_attempt(attempt, provider, built, call.out.new)
                }
                Err(error) => Err(error),
            };
            match result {
                Ok(cached) => Ok(Some(cached)),
                // A failed attempt may have started async dispose hooks. Let them finish before reporting the error.
                Err(error) => Err(context.after_disposals(error).await),
            }
        })
    }

    /// Returns the context for resolving the `Lazy`'s service, or `None` if the `Lazy`'s container or scope is
    /// closing or gone. The context borrows from that container or scope, which this method keeps alive by storing a
    /// reference in `guard`.
    fn context_if_open<'a>(
        &'a self,
        guard: &'a mut Option<OwnerGuard>,
        per_resolve: &'a PerResolve,
    ) -> Option<Context<'a>> {
        let owner = guard.insert(self.handle_owner.upgrade()?).owner();
        if !owner.is_open() {
            return None;
        }
        Some(self.handle_owner.context(owner, per_resolve))
    }

    /// Returns the `Lazy`'s cached value or, if there is none, a guard with the exclusive right to build the service.
    /// If another caller is already building the service, waits for that caller without blocking the thread.
    async fn find_or_claim_async<'a>(
        &self,
        provider: &Provider,
        context: &Context<'a>,
    ) -> Result<LazyLookup<'a>> {
        let store = context.store();
        let frame = context.frame(provider.producer.id);
        loop {
            // The claim records whether its builder will await, because a sync caller must not block on such a builder.
            let will_await = provider.producer.must_await(context);
            match store.try_find(self.key, will_await) {
                Some(Found::Filled(cached)) => return Ok(LazyLookup::Filled(cached)),
                Some(Found::Claimed(claim)) => {
                    return Ok(LazyLookup::Claimed(self.begin_attempt(context, claim)));
                }
                // Either another caller has the claim, or the store is closing, in which case the wait fails. The
                // other caller may fail or be cancelled, so look at the slot again after the wait.
                None => store.wait_while_claimed(self.key, frame, context.origin).await?,
            }
        }
    }

    /// Returns a guard for one attempt to build the `Lazy`'s service. `claim` is the exclusive right to build that
    /// service. If the construction fails, the guard releases the claim so that another call can try.
    fn begin_attempt<'a>(&self, context: &Context<'a>, claim: Claim<'a>) -> Box<Attempt<'a>> {
        // The guard is boxed to keep the caller's stack frame small.
        Box::new(Attempt::for_lazy(context, self.dependent, self.key, claim))
    }

    /// Completes an attempt to build the `Lazy`'s service. If `built` is `Ok`, caches and returns the type-erased
    /// `Arc<T>`. Otherwise returns the error, and leaves the cache entry empty so that the next call tries again.
    #[expect(clippy::boxed_local, reason = "the box keeps the caller's stack frame small")]
    fn finish_attempt(
        &self,
        attempt: Box<Attempt<'_>>,
        provider: &Provider,
        built: Result<Instance>,
        new_out_param: NewOutParam,
    ) -> Result<Instance> {
        // Cache the result of the cast to `Arc<T>`, and not the instance before the cast. A user's cast may create a
        // new `Arc` each time, but every call on the `Lazy` must return the same `Arc`.
        let cast = built.map(|instance| provider.cast.to_cached_arc(instance, new_out_param));
        let (cached, _) = attempt.finish(cast)?;
        // `set` fails if the slot was filled before and then emptied by the disposal of `dependent`. Later calls then
        // find the new value in the store.
        _ = self.first_value.set(Arc::downgrade(&cached));
        Ok(cached)
    }

    /// Removes the `Lazy`'s cached value from its container or scope, and returns that value.
    fn take(&self) -> Option<Instance> {
        // A `Lazy` that has never built anything has no cache entry, so it need not lock the store.
        self.first_value.get()?;
        let guard = self.handle_owner.upgrade()?;
        guard.owner().store().remove(self.key)
    }
}

/// The state of a `Lazy` that was created by `from_value` or `from_fn`, and so has no container.
pub(super) struct StandaloneLazy {
    function: StandaloneFn,
    /// A private cache for the result of the closure that was passed to `Lazy::from_fn`. The cache is a `Store`
    /// because that type reports a `Cycle` error if the closure calls its own `Lazy`. A `OnceCell` would hang.
    store: Box<Store>,
}

impl StandaloneLazy {
    /// Returns the cached, type-erased `Arc<T>`, and calls the user's closure if nothing is cached yet.
    fn get(&self) -> Result<Instance> {
        let id = self.function.id;
        match self.store.find(id, id.into(), &[])? {
            Found::Filled(cached) => Ok(cached),
            Found::Claimed(claim) => {
                // If the closure fails or panics, the claim is dropped, and the next call tries again.
                let built = self.function.call(0, None)?;
                claim.fill(built)
            }
        }
    }
}
