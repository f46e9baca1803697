//! The state machine behind `resolve_async`, which uses the sync driver if it can and the async driver otherwise.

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
    /// The resolve has not been polled yet, and will use the binding with this id.
    OfBinding(usize),
    /// The resolve is awaiting the instance, which the provider will then cast.
    Awaiting(&'a Provider, BoxFuture<'a, Result<Instance>>),
}

impl<'a> Resolving<'a> {
    /// Creates an async resolve of the default service of a type.
    #[inline]
    pub fn of_type(lookup: Lookup<'a>, service: Type) -> Self {
        Self { lookup, stage: Stage::OfType(service) }
    }

    /// Creates an async resolve of one particular binding.
    #[inline]
    pub fn of_binding(lookup: Lookup<'a>, binding_id: usize) -> Self {
        Self { lookup, stage: Stage::OfBinding(binding_id) }
    }

    /// Advances the resolve. On success, the service is either in the returned cached value or written to `out`.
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

    /// Polls the future that builds the instance, and casts the instance once it is ready.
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

    /// Returns the result of the resolve if that takes no awaiting. Otherwise leaves the resolve in the stage
    /// `Awaiting`, and returns `None`.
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

    /// Builds the service with the sync driver if nothing needs awaiting, which is usual once the async singletons are
    /// built. If the service needs awaiting or the sync driver fails, moves to the stage `Awaiting` and returns `None`.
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

/// Resolves a service with the async driver. `sync_failure` is the sync driver's error, if that driver was tried first.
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
