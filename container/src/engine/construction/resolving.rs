//! An async resolve for user code: it tries the sync driver, and otherwise awaits.

use std::task::{self, Poll, ready};

use futures_util::future::BoxFuture;

use crate::engine::{Kept, Lookup, PerResolve, Place, Provider};
use crate::error::{Error, Result};
use crate::key::Type;
use crate::storage::Instance;
use crate::trail::faults;

/// The state of `resolve_async`. With nothing to await it allocates nothing.
pub(crate) struct Resolving<'a> {
    from: Lookup<'a>,
    stage: Stage<'a>,
}

enum Stage<'a> {
    OfType(Type),
    OfOffer(usize),
    Awaiting(&'a Provider, BoxFuture<'a, Result<Instance>>),
}

impl<'a> Resolving<'a> {
    /// Resolves the default service of a type.
    #[inline]
    pub fn of_type(from: Lookup<'a>, service: Type) -> Self {
        Self { from, stage: Stage::OfType(service) }
    }

    #[inline]
    pub fn of_offer(from: Lookup<'a>, offer_id: usize) -> Self {
        Self { from, stage: Stage::OfOffer(offer_id) }
    }

    pub fn poll(&mut self, cx: &mut task::Context<'_>, place: Place<'_>) -> Poll<Result<Kept<'a>>> {
        let own = Place { own: &mut *place.own, new: place.new };
        let answer = match self.answer_at_once(own) {
            Some(answer) => answer,
            None => ready!(self.poll_awaited(cx, place)),
        };
        // While it awaits, the async driver polls the jobs.
        self.from.root.background.advance();
        Poll::Ready(answer)
    }

    fn poll_awaited(
        &mut self,
        cx: &mut task::Context<'_>,
        place: Place<'_>,
    ) -> Poll<Result<Kept<'a>>> {
        let Stage::Awaiting(provider, rest) = &mut self.stage else {
            unreachable!("it has no answer")
        };
        let (provider, instance) = (*provider, ready!(rest.as_mut().poll(cx))?);
        Poll::Ready(Ok(provider.offer(instance, place)))
    }

    /// Without an answer, the stage is `Awaiting`.
    fn answer_at_once(&mut self, place: Place<'_>) -> Option<Result<Kept<'a>>> {
        let from = self.from;
        let provider = match self.stage {
            Stage::Awaiting(..) => return None,
            Stage::OfType(service) => match from.find(service.id(), None) {
                Some(provider) => provider,
                None => return Some(from.refuse_or_reach(service, None, place)),
            },
            Stage::OfOffer(offer_id) if from.is_open() => from.root.plan.provider(offer_id),
            Stage::OfOffer(_) => return Some(Err(faults::closed())),
        };
        match provider.warm() {
            Some(singleton) => Some(Ok(Some(singleton))),
            None => self.build_at_once(provider, place),
        }
    }

    /// Once the async singletons have started, most services have nothing to await.
    #[inline(never)]
    fn build_at_once(
        &mut self,
        provider: &'a Provider,
        place: Place<'_>,
    ) -> Option<Result<Kept<'a>>> {
        let from = self.from;
        let is_immediate = provider.producer.is_immediate(&from.context(&PerResolve::default()));
        let failure = match is_immediate.then(|| from.serve(provider, place)) {
            Some(Ok(kept)) => return Some(Ok(kept)),
            tried => tried.and_then(Result::err),
        };
        self.stage = Stage::Awaiting(provider, Box::pin(await_rest(from, provider, failure)));
        None
    }
}

/// `failure` is that of the sync driver, if it was tried.
async fn await_rest(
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
