//! An async resolve for user code: it tries the sync driver, and otherwise awaits.

use std::task::{self, Poll, ready};

use futures_util::future::BoxFuture;

use crate::engine::{Kept, Lookup, PerResolve, Place, Provider};
use crate::error::{Error, Result};
use crate::key::Type;
use crate::storage::Instance;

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

    pub fn poll(
        &mut self,
        task: &mut task::Context<'_>,
        place: Place<'_>,
    ) -> Poll<Result<Kept<'a>>> {
        let poll = self.poll_own_work(task, place);
        // While it awaits, the async driver polls the jobs.
        if poll.is_ready() {
            self.from.root.background.advance();
        }
        poll
    }

    fn poll_own_work(
        &mut self,
        task: &mut task::Context<'_>,
        place: Place<'_>,
    ) -> Poll<Result<Kept<'a>>> {
        let from = self.from;
        let provider = match &mut self.stage {
            Stage::Awaiting(provider, rest) => {
                let (provider, instance) = (*provider, ready!(rest.as_mut().poll(task))?);
                return Poll::Ready(Ok(provider.offer(instance, place)));
            }
            &mut Stage::OfType(service) => match from.find(service.id(), None) {
                Some(provider) => provider,
                None => return Poll::Ready(from.refuse_or_reach(service, None, place)),
            },
            &mut Stage::OfOffer(offer_id) => {
                from.check_open()?;
                from.root.plan.provider(offer_id)
            }
        };
        if let Some(singleton) = provider.warm() {
            return Poll::Ready(Ok(Some(singleton)));
        }
        // Once the async singletons have started, most services have nothing to await.
        let is_immediate = provider.producer.is_immediate(&from.context(&PerResolve::default()));
        let failure =
            match is_immediate.then(|| from.serve(provider, Place { own: place.own, ..place })) {
                Some(Ok(kept)) => return Poll::Ready(Ok(kept)),
                tried => tried.and_then(Result::err),
            };
        self.stage = Stage::Awaiting(provider, Box::pin(await_rest(from, provider, failure)));
        self.poll_own_work(task, place)
    }
}

/// `failure` is that of the sync driver, if it was tried.
async fn await_rest(
    from: Lookup<'_>,
    provider: &Provider,
    failure: Option<Error>,
) -> Result<Instance> {
    let fresh = PerResolve::default();
    let cx = from.context(&fresh);
    match failure.filter(|it| !it.is_worth_retrying()) {
        Some(error) => Err(cx.after_disposals(error).await),
        None => cx.await_instance(&provider.producer, None).await,
    }
}
