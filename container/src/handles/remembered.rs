//! The workings of a `Lazy`: resolving once, and giving the same afterwards.

use std::ops::ControlFlow;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::anchor::Call;
use super::source::{Request, Source, run};
use crate::engine::{Attempt, Context, Erased, LongLived, Provider, Served};
use crate::error::Result;
use crate::storage::{Found, Instance, Store};
use crate::trail::ServiceId;

/// Casts what is served, so that the very same `Arc<T>` can be given again.
pub(super) type Settle = fn(Result<Served<'_>>) -> Result<Erased>;

pub(super) struct Remembered {
    source: Source,
    offer_id: usize,
    memory: Memory,
}

#[cfg_attr(shuttle, allow(clippy::large_enum_variant, reason = "its locks are large only there"))]
enum Memory {
    /// The service's own lifetime gives the same instance again.
    Unneeded,
    /// A slot in the owner's store, with the long-lived service that holds the handle, if one does.
    Slot(ServiceId, Option<LongLived>),
    /// That of a handle made by hand.
    Own(Store),
}

impl Remembered {
    pub fn linked(cx: &Context<'_>, offer_id: usize) -> Arc<Self> {
        let memory = match cx.root.plan.provider(offer_id).producer.lifetime.is_stable() {
            true => Memory::Unneeded,
            false => {
                Memory::Slot(ServiceId::unique(), cx.attempt.and_then(Attempt::holder_of_lazy))
            }
        };
        Arc::new(Self { source: Source::linked(cx), offer_id, memory })
    }

    pub fn by_hand(source: Source) -> Arc<Self> {
        Arc::new(Self { source, offer_id: 0, memory: Memory::Own(Store::default()) })
    }

    pub fn get(&self, request: &mut dyn Request, settle: Settle) -> Result<()> {
        let instance = match (&self.source, &self.memory) {
            (Source::ByHand(closure), Memory::Own(store)) => {
                let id = ServiceId::of(store);
                match store.find(id, id, &[])? {
                    Found::Filled(instance) => instance,
                    Found::Claimed(claim) => {
                        let instance = Instance::from(run(id, || closure(0, None))?);
                        claim.fill(instance.clone()).map(|()| instance)?
                    }
                }
            }
            (Source::Linked(anchor), &Memory::Slot(slot, holder)) => {
                let call = anchor.call(|| request.handle())?;
                self.get_in_slot(&call.context(), (slot, holder), settle)?
            }
            _ => return self.source.get(self.offer_id, request),
        };
        request.answer(Ok(Served::Kept(&*instance)));
        Ok(())
    }

    fn get_in_slot(
        &self,
        cx: &Context<'_>,
        (slot, holder): (ServiceId, Option<LongLived>),
        settle: Settle,
    ) -> Result<Instance> {
        let provider = cx.root.plan.provider(self.offer_id);
        if !cx.is_open() {
            return cx.reach_remembered(&provider.producer, slot);
        }
        match cx.store().find(slot, provider.producer.id, cx.origin)? {
            Found::Filled(instance) => Ok(instance),
            Found::Claimed(claim) => {
                let attempt = Attempt::for_lazy(cx, holder, slot, claim);
                let built = settle(attempt.context(cx).call(provider, None));
                Ok(attempt.finish(built.map(Instance::from))?.0)
            }
        }
    }

    /// [`get`](Self::get), awaiting what it must.
    pub fn get_async<'a>(
        &'a self,
        request: &'a mut dyn Request,
        settle: Settle,
    ) -> BoxFuture<'a, Result<()>> {
        if matches!(self.memory, Memory::Unneeded) {
            return self.source.get_async(self.offer_id, request);
        }
        // A chain of lazies has this frame at each link, so all that can be is done in other functions.
        Box::pin(async move {
            let Some(call) = self.call_if_open() else { return self.get(request, settle) };
            let cx = call.context();
            let provider = cx.root.plan.provider(self.offer_id);
            let got = match self.claim(provider, &cx).await {
                ControlFlow::Break(got) => got,
                ControlFlow::Continue(attempt) => {
                    let built = attempt.context(&cx).await_instance(&provider.producer, None).await;
                    remember(attempt, provider, built, settle)
                }
            };
            answer(got, &cx, request).await
        })
    }

    fn call_if_open(&self) -> Option<Call<'_>> {
        let Source::Linked(anchor) = &self.source else { return None };
        anchor.upgrade().filter(|call| call.context().is_open())
    }

    async fn claim<'a>(
        &self,
        provider: &Provider,
        cx: &Context<'a>,
    ) -> ControlFlow<Result<Instance>, Box<Attempt<'a>>> {
        let Memory::Slot(slot, holder) = self.memory else { unreachable!("it is linked") };
        loop {
            cx.root.background.advance();
            let waited = match cx.store().try_find(slot, provider.producer.must_await(cx)) {
                Some(Found::Filled(instance)) => return ControlFlow::Break(Ok(instance)),
                Some(Found::Claimed(claim)) => {
                    return ControlFlow::Continue(Box::new(Attempt::for_lazy(
                        cx, holder, slot, claim,
                    )));
                }
                None => cx.store().wait_while_claimed(slot, provider.producer.id, cx.origin).await,
            };
            if let Err(error) = waited {
                return ControlFlow::Break(Err(error));
            }
        }
    }
}

#[allow(clippy::boxed_local, reason = "it keeps the caller's frame small")]
fn remember(
    attempt: Box<Attempt<'_>>,
    provider: &Provider,
    built: Result<Instance>,
    settle: Settle,
) -> Result<Instance> {
    let built = settle(built.map(|it| provider.offer(it)));
    Ok(attempt.finish(built.map(Instance::from))?.0)
}

async fn answer(got: Result<Instance>, cx: &Context<'_>, request: &mut dyn Request) -> Result<()> {
    match got {
        Ok(instance) => request.answer(Ok(Served::Kept(&*instance))),
        Err(error) => return Err(cx.after_disposals(error).await),
    }
    Ok(())
}

impl Drop for Remembered {
    fn drop(&mut self) {
        if let (Source::Linked(anchor), Memory::Slot(slot, _)) = (&self.source, &self.memory) {
            anchor.upgrade().inspect(|call| call.context().store().remove(*slot));
        }
    }
}
