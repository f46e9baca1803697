//! The workings of a `Lazy`: resolving once, and giving the same afterwards.

use std::ops::ControlFlow;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::anchor::Call;
use super::source::{Request, Source, run};
use crate::engine::{Attempt, Context, LongLived, NewPlace, Place, Provider};
use crate::error::Result;
use crate::key::Type;
use crate::storage::{Found, Instance, Store};
use crate::trail::ServiceId;

pub(super) struct Remembered {
    source: Source,
    offer_id: usize,
    memory: Memory,
}

#[cfg_attr(shuttle, allow(clippy::large_enum_variant, reason = "its locks are large only there"))]
enum Memory {
    /// The service's own lifetime gives the same instance again.
    Unneeded,
    /// A slot in the owner's store for the filled place, with the long-lived service that holds the handle, if one does.
    Slot(ServiceId, Option<LongLived>),
    /// A handle that was made by hand keeps its instance in a store of its own.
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

    /// `handle` is the type of the `Lazy`, for messages.
    pub fn get(&self, handle: Type, place: Place<'_>) -> Result<Option<Instance>> {
        match (&self.source, &self.memory) {
            (Source::ByHand(closure), Memory::Own(store)) => {
                let id = ServiceId::of(store);
                match store.find(id, id.into(), &[])? {
                    Found::Filled(instance) => Ok(Some(instance)),
                    Found::Claimed(claim) => claim.fill(run(id, || closure(0, None))?).map(Some),
                }
            }
            (Source::Linked(anchor), &Memory::Slot(slot, holder)) => self
                .get_in_slot(&anchor.call(handle)?.context(), (slot, holder), place.new)
                .map(Some),
            _ => self.source.get(self.offer_id, Request { handle, argument: &mut Some(()), place }),
        }
    }

    fn get_in_slot(
        &self,
        cx: &Context<'_>,
        (slot, holder): (ServiceId, Option<LongLived>),
        new_place: NewPlace,
    ) -> Result<Instance> {
        let provider = cx.root.plan.provider(self.offer_id);
        if !cx.is_open() {
            return cx.reach_remembered(&provider.producer, slot);
        }
        match cx.store().find(slot, cx.work(provider.producer.id), cx.origin)? {
            Found::Filled(instance) => Ok(instance),
            Found::Claimed(claim) => {
                let attempt = Attempt::for_lazy(cx, holder, slot, claim);
                let built = attempt.context(cx).call(&provider.producer, None);
                remember(attempt, provider, built, new_place)
            }
        }
    }

    /// [`get`](Self::get), awaiting what it must.
    pub fn get_async<'a>(
        &'a self,
        handle: Type,
        place: Place<'a>,
    ) -> BoxFuture<'a, Result<Option<Instance>>> {
        // A chain of lazies has one of these two futures on the stack at each link. In a debug build, a
        // single future would need the stack of both.
        if matches!(self.memory, Memory::Unneeded) {
            return Box::pin(async move {
                let request = Request { handle, argument: &mut Some(()), place };
                self.source.get_async(self.offer_id, request).await
            });
        }
        Box::pin(async move {
            let Some(call) = self.call_if_open() else { return self.get(handle, place) };
            let cx = call.context();
            let provider = cx.root.plan.provider(self.offer_id);
            let got = match self.claim(provider, &cx).await {
                ControlFlow::Break(got) => got,
                ControlFlow::Continue(attempt) => {
                    let built = attempt.context(&cx).await_instance(&provider.producer, None).await;
                    remember(*attempt, provider, built, place.new)
                }
            };
            match got {
                Ok(instance) => Ok(Some(instance)),
                Err(error) => Err(cx.after_disposals(error).await),
            }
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
            let waited = match cx.store().try_find(slot, provider.producer.must_await(cx)) {
                Some(Found::Filled(instance)) => return ControlFlow::Break(Ok(instance)),
                Some(Found::Claimed(claim)) => {
                    return ControlFlow::Continue(Box::new(Attempt::for_lazy(
                        cx, holder, slot, claim,
                    )));
                }
                None => {
                    cx.store()
                        .wait_while_claimed(slot, cx.work(provider.producer.id), cx.origin)
                        .await
                }
            };
            if let Err(error) = waited {
                return ControlFlow::Break(Err(error));
            }
        }
    }
}

/// Fills the slot with the cast instance, so that the very same `Arc<T>` is given again.
fn remember(
    attempt: Attempt<'_>,
    provider: &Provider,
    built: Result<Instance>,
    new_place: NewPlace,
) -> Result<Instance> {
    Ok(attempt.finish(built.map(|it| provider.cast.to_keep(it, new_place)))?.0)
}

impl Drop for Remembered {
    fn drop(&mut self) {
        if let (Source::Linked(anchor), Memory::Slot(slot, _)) = (&self.source, &self.memory) {
            anchor.upgrade().inspect(|call| call.context().store().remove(*slot));
        }
    }
}
