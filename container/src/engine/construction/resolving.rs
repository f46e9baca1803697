//! The state machine behind `resolve_async`. It builds the service synchronously if nothing has to be awaited, and
//! otherwise creates and polls a future.

use std::task::{self, Poll, ready};

use futures_util::future::BoxFuture;

use crate::engine::construction::context::PerResolve;
use crate::engine::construction::lookup::Lookup;
use crate::engine::construction::provider::{CachedArc, OutParam, Provider};
use crate::error::{Error, Result};
use crate::key::Type;
use crate::stack::errors;
use crate::storage::Instance;

/// The state of one async resolve, such as a call of `resolve_async`. It allocates a future only if the service has
/// to be awaited.
pub(crate) struct Resolving<'a> {
    lookup: Lookup<'a>,
    stage: Stage<'a>,
}

/// How far an async resolve has progressed.
enum Stage<'a> {
    /// The resolve has not been polled yet, and will look up the default service of this type.
    OfType(Type),
    /// The state before the first poll, if the service was chosen in advance and needs no lookup by type. The number is
    /// the id of a binding, which is a registration paired with one of the types that it can be resolved as.
    OfBinding(usize),
    /// The resolve is awaiting the future that builds the untyped instance. The `Provider` will then convert the
    /// instance to an `Arc<T>`.
    Awaiting(&'a Provider, BoxFuture<'a, Result<Instance>>),
}

impl<'a> Resolving<'a> {
    /// Creates an async resolve of the default service of a type.
    #[inline]
    pub fn of_type(lookup: Lookup<'a>, service: Type) -> Self {
        Self { lookup, stage: Stage::OfType(service) }
    }

    /// Creates an async resolve of a service that is already chosen, so that no lookup by type is needed. `binding_id`
    /// identifies the registration and the type to return.
    #[inline]
    pub fn of_binding(lookup: Lookup<'a>, binding_id: usize) -> Self {
        Self { lookup, stage: Stage::OfBinding(binding_id) }
    }

    /// Polls the async resolve, and returns `Poll::Pending` until it has finished.
    ///
    /// For a singleton, the successful result is `Ok(Some(..))` with a type-erased reference to the cached `Arc<T>`,
    /// for the caller to clone. Any other service has no cached `Arc<T>` to borrow, so its `Arc<T>` is written to `out`
    /// and the result is `Ok(None)`.
    pub fn poll(
        &mut self,
        cx: &mut task::Context<'_>,
        out: OutParam<'_>,
    ) -> Poll<Result<CachedArc<'a>>> {
        let reborrowed = OutParam { own: &mut *out.own, new: out.new };
        let result = match self.try_without_awaiting(reborrowed) {
            Some(result) => result,
            None => ready!(self.poll_awaited(cx, out)),
        };
        // The async driver polls the background jobs while it awaits. Polling them here lets them progress even if
        // resolves never have to await.
        self.lookup.root.background.poll_due_jobs();
        Poll::Ready(result)
    }

    /// Polls the future that builds the service, and converts the future's type-erased output to an `Arc<T>`.
    ///
    /// A singleton's `Arc<T>` is cached, and the result is `Ok(Some(..))` with a reference to the cache. Any other
    /// service has no cached `Arc<T>` to borrow, so its `Arc<T>` is written to `out` and the result is `Ok(None)`.
    fn poll_awaited(
        &mut self,
        cx: &mut task::Context<'_>,
        out: OutParam<'_>,
    ) -> Poll<Result<CachedArc<'a>>> {
        let Stage::Awaiting(provider, future) = &mut self.stage else {
            unreachable!("a resolve that has no result yet is awaiting")
        };
        let instance = ready!(future.as_mut().poll(cx))?;
        Poll::Ready(Ok(provider.deliver(instance, out)))
    }

    /// Tries to finish the resolve without awaiting, and returns its result. Returns `None` if the resolve has to
    /// await. `self.stage` then contains the future to poll.
    fn try_without_awaiting(&mut self, out: OutParam<'_>) -> Option<Result<CachedArc<'a>>> {
        let lookup = self.lookup;
        let provider = match self.stage {
            Stage::Awaiting(..) => return None,
            Stage::OfType(service) => match lookup.find(service.id(), None) {
                Some(provider) => provider,
                None => return Some(lookup.resolve_closed_or_missing(service, None, out)),
            },
            Stage::OfBinding(binding_id) if lookup.is_open() => {
                lookup.root.plan.provider(binding_id)
            }
            Stage::OfBinding(_) => return Some(Err(errors::closed())),
        };
        match provider.cached_singleton() {
            Some(singleton) => Some(Ok(Some(singleton))),
            None => self.try_sync_build(provider, out),
        }
    }

    /// Tries to build the service without awaiting, which usually works once the async singletons have been built.
    ///
    /// Returns `Some` with the result if the service was built. If the service needs awaiting or the build fails,
    /// returns `None`, and stores in `self.stage` a future that will finish the resolve.
    #[inline(never)]
    fn try_sync_build(
        &mut self,
        provider: &'a Provider,
        out: OutParam<'_>,
    ) -> Option<Result<CachedArc<'a>>> {
        let lookup = self.lookup;
        let mut sync_failure = None;
        if provider.producer.is_immediate(&lookup.context(&PerResolve::default())) {
            match lookup.resolve_provider(provider, out) {
                Ok(cached) => return Some(Ok(cached)),
                // Even a failure needs a future, either to retry or to wait for the cleanup.
                Err(error) => sync_failure = Some(error),
            }
        }
        let future = Box::pin(resolve_by_awaiting(lookup, provider, sync_failure));
        self.stage = Stage::Awaiting(provider, future);
        None
    }
}

/// Resolves a service and returns its type-erased instance, awaiting any async constructors.
///
/// `sync_failure` is the error from an earlier synchronous try, if there was such a try. If that try failed because
/// another task was still building a service, the error is ignored. Any other `sync_failure` is final, so this function
/// resolves nothing, waits for the failed try's cleanup, and returns that error.
async fn resolve_by_awaiting(
    lookup: Lookup<'_>,
    provider: &Provider,
    sync_failure: Option<Error>,
) -> Result<Instance> {
    let per_resolve = PerResolve::default();
    let context = lookup.context(&per_resolve);
    // If the sync driver failed only because another task had claimed a slot, awaiting will succeed. Any other error is
    // final, and is returned once the instances that the failed call left behind are disposed.
    match sync_failure.filter(|error| !error.is_worth_retrying()) {
        Some(error) => Err(context.after_disposals(error).await),
        None => context.await_instance(&provider.producer, None).await,
    }
}
