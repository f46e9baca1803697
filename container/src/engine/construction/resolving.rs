//! An async resolve for user code: it tries the sync driver, and otherwise awaits.

use std::task::{self, Poll, ready};

use futures_util::future::BoxFuture;

use crate::engine::construction::context::PerResolve;
use crate::engine::construction::lookup::Lookup;
use crate::engine::construction::provider::{CachedArc, OutParam, Provider};
use crate::error::{Error, Result};
use crate::key::Type;
use crate::stack::errors;
use crate::storage::Instance;

/// The state of `resolve_async`. With nothing to await it allocates nothing.
pub(crate) struct Resolving<'a> {
    from: Lookup<'a>,
    stage: Stage<'a>,
}

enum Stage<'a> {
    OfType(Type),
    OfBinding(usize),
    Awaiting(&'a Provider, BoxFuture<'a, Result<Instance>>),
}

impl<'a> Resolving<'a> {
    /// Resolves the default service of a type.
    #[inline]
    pub fn of_type(from: Lookup<'a>, service: Type) -> Self {
        Self { from, stage: Stage::OfType(service) }
    }

    #[inline]
    pub fn of_binding(from: Lookup<'a>, binding_id: usize) -> Self {
        Self { from, stage: Stage::OfBinding(binding_id) }
    }

    pub fn poll(
        &mut self,
        cx: &mut task::Context<'_>,
        out: OutParam<'_>,
    ) -> Poll<Result<CachedArc<'a>>> {
        let own = OutParam { own: &mut *out.own, new: out.new };
        let answer = match self.try_without_awaiting(own) {
            Some(answer) => answer,
            None => ready!(self.poll_awaited(cx, out)),
        };
        // While it awaits, the async driver polls the jobs.
        self.from.root.background.poll_due_jobs();
        Poll::Ready(answer)
    }

    fn poll_awaited(
        &mut self,
        cx: &mut task::Context<'_>,
        out: OutParam<'_>,
    ) -> Poll<Result<CachedArc<'a>>> {
        let Stage::Awaiting(provider, rest) = &mut self.stage else {
            unreachable!("it has no answer")
        };
        let (provider, instance) = (*provider, ready!(rest.as_mut().poll(cx))?);
        Poll::Ready(Ok(provider.deliver(instance, out)))
    }

    /// Without an answer, the stage is `Awaiting`.
    fn try_without_awaiting(&mut self, out: OutParam<'_>) -> Option<Result<CachedArc<'a>>> {
        let from = self.from;
        let provider = match self.stage {
            Stage::Awaiting(..) => return None,
            Stage::OfType(service) => match from.find(service.id(), None) {
                Some(provider) => provider,
                None => return Some(from.resolve_closed_or_missing(service, None, out)),
            },
            Stage::OfBinding(binding_id) if from.is_open() => from.root.plan.provider(binding_id),
            Stage::OfBinding(_) => return Some(Err(errors::closed())),
        };
        match provider.cached_singleton() {
            Some(singleton) => Some(Ok(Some(singleton))),
            None => self.try_sync_build(provider, out),
        }
    }

    /// Once the async singletons have started, most services have nothing to await.
    #[inline(never)]
    fn try_sync_build(
        &mut self,
        provider: &'a Provider,
        out: OutParam<'_>,
    ) -> Option<Result<CachedArc<'a>>> {
        let from = self.from;
        let is_immediate = provider.producer.is_immediate(&from.context(&PerResolve::default()));
        let failure = match is_immediate.then(|| from.resolve_provider(provider, out)) {
            Some(Ok(kept)) => return Some(Ok(kept)),
            tried => tried.and_then(Result::err),
        };
        self.stage =
            Stage::Awaiting(provider, Box::pin(resolve_by_awaiting(from, provider, failure)));
        None
    }
}

/// `failure` is that of the sync driver, if it was tried.
async fn resolve_by_awaiting(
    from: Lookup<'_>,
    provider: &Provider,
    failure: Option<Error>,
) -> Result<Instance> {
    let fresh = PerResolve::default();
    let context = from.context(&fresh);
    match failure.filter(|it| !it.is_worth_retrying()) {
        Some(error) => Err(context.after_disposals(error).await),
        None => context.await_instance(&provider.producer, None).await,
    }
}
