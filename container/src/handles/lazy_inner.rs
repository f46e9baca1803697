//! The workings of a `Lazy`: resolving once, and giving the same afterwards.

use std::ops::ControlFlow;
use std::sync::{Arc, Weak};

use futures_util::future::BoxFuture;
use once_cell::sync::OnceCell;

use super::handle_owner::{Call, HandleOwner, OwnerGuard};
use super::iterative_drop;
use super::source::{Request, Source, run};
use crate::engine::construction::attempt::{Attempt, LongLived};
use crate::engine::construction::context::{Context, PerResolve};
use crate::engine::construction::provider::{CachedArc, Provider};
use crate::engine::owners::tree::Owner;
use crate::engine::plan::recipe::NewOutParam;
use crate::error::Result;
use crate::stack::ServiceId;
use crate::storage::{Claim, Found, Instance, Store};

pub(super) struct LazyInner {
    source: Source,
    binding_id: usize,
    memory: LazyCache,
}

enum LazyCache {
    /// The service's own lifetime gives the same instance again.
    Unneeded,
    Slot(Slot),
    /// A handle that was made by hand keeps its instance in a store of its own.
    Own(Box<Store>),
}

/// A slot for the filled place, in the owner's store.
struct Slot {
    key: ServiceId,
    /// The long-lived service that holds the handle, if one does.
    holder: Option<LongLived>,
    /// The place that first filled the slot. It is read without the store's lock, which all threads share.
    filled: OnceCell<Weak<dyn std::any::Any + Send + Sync>>,
}

impl LazyInner {
    pub fn linked(context: &Context<'_>, binding_id: usize) -> Arc<Self> {
        let memory = match context.root.plan.provider(binding_id).producer.lifetime.is_cached() {
            true => LazyCache::Unneeded,
            false => LazyCache::Slot(Slot {
                key: ServiceId::unique(),
                holder: context.attempt.and_then(Attempt::holder_of_lazy),
                filled: OnceCell::new(),
            }),
        };
        Arc::new(Self { source: Source::linked(context), binding_id, memory })
    }

    pub fn by_hand(source: Source) -> Arc<Self> {
        Arc::new(Self { source, binding_id: 0, memory: LazyCache::Own(Box::default()) })
    }

    #[inline]
    pub fn get<'a>(&self, request: &mut Request<'_>, call: &'a mut Call) -> Result<CachedArc<'a>> {
        match self.memory {
            LazyCache::Unneeded => self.source.get(self.binding_id, request, call),
            _ => self.recall(request, call),
        }
    }

    fn recall<'a>(&self, request: &Request<'_>, call: &'a mut Call) -> Result<CachedArc<'a>> {
        let out = match (&self.source, &self.memory) {
            (Source::Linked(handle_owner), LazyCache::Slot(slot)) => {
                let hold = handle_owner.hold(request.handle)?;
                match slot.filled.get().filter(|_| hold.owner().is_open()).and_then(Weak::upgrade) {
                    Some(out) => out,
                    None => {
                        self.find_in_slot((handle_owner, hold.owner()), slot, request.out.new)?
                    }
                }
            }
            (&Source::ByHand(id, ref closure), LazyCache::Own(store)) => {
                match store.find(id, id.into(), &[])? {
                    Found::Filled(out) => out,
                    Found::Claimed(claim) => claim.fill(run(id, &mut || closure(0, None))?)?,
                }
            }
            _ => unreachable!("the source has chosen the memory"),
        };
        Ok(Some(call.out.insert(out)))
    }

    #[inline(never)]
    fn find_in_slot(
        &self,
        (handle_owner, owner): (&HandleOwner, Owner<'_>),
        slot: &Slot,
        new_out_param: NewOutParam,
    ) -> Result<Instance> {
        let fresh = PerResolve::default();
        let (context, provider) =
            (handle_owner.context(owner, &fresh), owner.root.plan.provider(self.binding_id));
        if !context.is_open() {
            return context.lazy_value_during_close(&provider.producer, slot.key);
        }
        match context.store().find(slot.key, context.frame(provider.producer.id), context.origin)? {
            Found::Filled(out) => Ok(out),
            Found::Claimed(claim) => {
                let attempt = slot.attempt(&context, claim);
                let built = attempt.context(&context).call(&provider.producer, None);
                slot.fill(attempt, provider, built, new_out_param)
            }
        }
    }

    /// [`get`](Self::get), awaiting what it must. A chain of lazies has this future on the stack at each link,
    /// and a debug build gives each temporary a place there. So its steps are functions apart.
    pub fn get_async<'a>(
        &'a self,
        mut request: Request<'a>,
    ) -> BoxFuture<'a, Result<Option<Instance>>> {
        if let LazyCache::Unneeded = self.memory {
            return self.source.get_async(self.binding_id, request);
        }
        Box::pin(async move {
            let (mut hold, fresh) = (None, PerResolve::default());
            let Some((slot, context)) = self.open_slot(&mut hold, &fresh) else {
                return self.get_owned(&mut request);
            };
            let provider = context.root.plan.provider(self.binding_id);
            let got = match slot.claim_async(provider, &context).await {
                ControlFlow::Break(got) => got,
                ControlFlow::Continue(attempt) => {
                    let built =
                        attempt.context(&context).await_instance(&provider.producer, None).await;
                    slot.fill(attempt, provider, built, request.out.new)
                }
            };
            match got {
                Ok(out) => Ok(Some(out)),
                Err(error) => Err(context.after_disposals(error).await),
            }
        })
    }

    /// The slot and where it is, if the owner is open.
    fn open_slot<'a>(
        &'a self,
        hold: &'a mut Option<OwnerGuard>,
        fresh: &'a PerResolve,
    ) -> Option<(&'a Slot, Context<'a>)> {
        let (Source::Linked(handle_owner), LazyCache::Slot(slot)) = (&self.source, &self.memory)
        else {
            return None;
        };
        let owner = hold.insert(handle_owner.upgrade()?).owner();
        owner.is_open().then(|| (slot, handle_owner.context(owner, fresh)))
    }

    fn get_owned(&self, request: &mut Request<'_>) -> Result<Option<Instance>> {
        Ok(self.get(request, &mut Call::default())?.cloned())
    }
}

impl Slot {
    async fn claim_async<'a>(
        &self,
        provider: &Provider,
        context: &Context<'a>,
    ) -> ControlFlow<Result<Instance>, Box<Attempt<'a>>> {
        let (store, frame) = (context.store(), context.frame(provider.producer.id));
        loop {
            let waited = match store.try_find(self.key, provider.producer.must_await(context)) {
                Some(Found::Filled(out)) => return ControlFlow::Break(Ok(out)),
                Some(Found::Claimed(claim)) => {
                    return ControlFlow::Continue(self.attempt(context, claim));
                }
                None => store.wait_while_claimed(self.key, frame, context.origin).await,
            };
            if let Err(error) = waited {
                return ControlFlow::Break(Err(error));
            }
        }
    }

    fn attempt<'a>(&self, context: &Context<'a>, claim: Claim<'a>) -> Box<Attempt<'a>> {
        Box::new(Attempt::for_lazy(context, self.holder, self.key, claim))
    }

    /// Fills the slot with the cast instance, so that the very same `Arc<T>` is given again.
    #[expect(clippy::boxed_local, reason = "it keeps the caller's frame small")]
    fn fill(
        &self,
        attempt: Box<Attempt<'_>>,
        provider: &Provider,
        built: Result<Instance>,
        new_out_param: NewOutParam,
    ) -> Result<Instance> {
        let (out, _) =
            attempt.finish(built.map(|it| provider.cast.to_cached_arc(it, new_out_param)))?;
        _ = self.filled.set(Arc::downgrade(&out));
        Ok(out)
    }
}

impl Drop for LazyInner {
    fn drop(&mut self) {
        let out = match (&self.source, &self.memory) {
            // A slot that was never filled is vacant already.
            (Source::Linked(handle_owner), LazyCache::Slot(slot))
                if slot.filled.get().is_some() =>
            {
                handle_owner.upgrade().and_then(|hold| hold.owner().store().remove(slot.key))
            }
            (Source::ByHand(id, _), LazyCache::Own(store)) => store.remove(*id),
            _ => None,
        };
        if let Some(out) = out {
            iterative_drop::drop_link(out);
        }
    }
}
