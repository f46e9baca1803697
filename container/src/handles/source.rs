//! What a handle resolves through, with the types erased.

use std::any::TypeId;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::anchor::Anchor;
use crate::engine::{Argument, Context, Erased, Served};
use crate::error::Result;
use crate::key::{Service, Type};
use crate::trail::{self, ServiceId, faults};
use crate::typed::{take_argument, unpack};

/// The closure of a handle that was made by hand. It takes what is chosen, and the argument.
type Closure = dyn Fn(usize, Argument<'_>) -> anyhow::Result<Erased> + Send + Sync;

#[derive(Clone)]
pub(super) enum Source {
    Linked(Anchor),
    ByHand(Arc<Closure>),
}

/// A call of a handle, whose answer the typed shell takes.
pub(super) trait Request: Send {
    /// The type of the handle, for messages.
    fn handle(&self) -> Type;
    fn argument(&mut self) -> Argument<'_>;
    fn answer(&mut self, served: Result<Served<'_>>);
}

/// The typed side of a call that passes an `A`, and gets a `T`.
pub(super) struct Asking<T: ?Sized, A> {
    handle: Type,
    argument: Option<A>,
    answer: Option<Result<Arc<T>>>,
}

impl<T: ?Sized + Service, A: Send + 'static> Asking<T, A> {
    #[inline]
    pub fn new(handle: Type, argument: A) -> Self {
        Self { handle, argument: Some(argument), answer: None }
    }

    #[inline]
    pub fn finish(self, asked: Result<()>) -> Result<Arc<T>> {
        match (asked, self.answer) {
            (Err(error), _) => Err(error),
            (Ok(()), Some(answer)) => answer,
            (Ok(()), None) => unreachable!("a call that succeeds is answered"),
        }
    }
}

impl<T: ?Sized + Service, A: Send + 'static> Request for Asking<T, A> {
    fn handle(&self) -> Type {
        self.handle
    }

    /// `()` stands for no argument.
    fn argument(&mut self) -> Argument<'_> {
        if TypeId::of::<A>() == TypeId::of::<()>() { None } else { Some(&mut self.argument) }
    }

    fn answer(&mut self, served: Result<Served<'_>>) {
        self.answer = Some(unpack(served));
    }
}

impl Source {
    pub fn linked(cx: &Context<'_>) -> Self {
        Self::Linked(Anchor::new(cx))
    }

    pub fn by_hand<T: ?Sized + Service, A: 'static>(
        create: impl Fn(usize, A) -> anyhow::Result<Arc<T>> + Send + Sync + 'static,
    ) -> Self {
        Self::ByHand(Arc::new(move |chosen, argument| {
            create(chosen, take_argument(argument)).map(|it| Box::new(it) as Erased)
        }))
    }

    /// Resolves an offer. While the owner is closing, that gives only what is built already.
    pub fn get(&self, chosen: usize, request: &mut dyn Request) -> Result<()> {
        let anchor = match self {
            Self::Linked(anchor) => anchor,
            Self::ByHand(closure) => {
                let made = run(ServiceId::of(closure), || closure(chosen, request.argument()))?;
                request.answer(Ok(Served::Cast(made)));
                return Ok(());
            }
        };
        let call = anchor.call(|| request.handle())?;
        let cx = call.context();
        let provider = cx.root.plan.provider(chosen);
        if cx.is_open() {
            let served = cx.call(provider, request.argument());
            request.answer(served);
        } else {
            request.answer(cx.reach(&provider.producer).map(|it| provider.offer(it)));
        }
        Ok(())
    }

    /// [`get`](Self::get), awaiting what it must.
    pub fn get_async<'a>(
        &'a self,
        chosen: usize,
        request: &'a mut dyn Request,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let Self::Linked(anchor) = self else { return self.get(chosen, request) };
            let call = anchor.call(|| request.handle())?;
            let cx = call.context();
            let provider = cx.root.plan.provider(chosen);
            if !cx.is_open() || provider.warm().is_some() {
                return self.get(chosen, request);
            }
            let instance = cx.await_instance(&provider.producer, request.argument()).await?;
            request.answer(Ok(provider.offer(instance)));
            Ok(())
        })
    }
}

/// Runs the closure of a handle that was made by hand, under the same guards as a constructor.
pub(super) fn run(
    id: ServiceId,
    closure: impl FnOnce() -> anyhow::Result<Erased>,
) -> Result<Erased> {
    let _step = trail::enter(id)?;
    closure().map_err(|cause| faults::failed(id, cause))
}
