//! What a handle resolves through, with the types erased.

use std::any::Any;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::anchor::Anchor;
use crate::engine::{Argument, Context, Place};
use crate::error::Result;
use crate::key::{Service, Type};
use crate::storage::Instance;
use crate::trail::{self, ServiceId, faults};
use crate::typed::take_argument;

/// The closure of a handle that was made by hand. It takes what is chosen and the argument, and
/// returns a filled place.
type Closure = dyn Fn(usize, Argument<'_>) -> anyhow::Result<Instance> + Send + Sync;

#[derive(Clone)]
pub(super) enum Source {
    Linked(Anchor),
    ByHand(Arc<Closure>),
}

/// One call of a handle.
pub(super) struct Request<'a> {
    /// The type of the handle, for messages.
    pub handle: Type,
    /// An `Option<A>`. `A` is `()` if the handle passes no argument.
    pub argument: &'a mut (dyn Any + Send),
    pub place: Place<'a>,
}

impl Request<'_> {
    fn argument(&mut self) -> Argument<'_> {
        if self.argument.is::<Option<()>>() { None } else { Some(self.argument) }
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
            create(chosen, take_argument(argument)).map(|it| Arc::new(Some(it)) as Instance)
        }))
    }

    /// Resolves an offer. While the owner is closing, that gives only what is built already.
    ///
    /// A handle holds its owner only during the call, so the answer is an owned [`Kept`](crate::engine::Kept).
    pub fn get(&self, chosen: usize, mut request: Request<'_>) -> Result<Option<Instance>> {
        let anchor = match self {
            Self::Linked(anchor) => anchor,
            Self::ByHand(closure) => {
                return run(ServiceId::of(closure), || closure(chosen, request.argument()))
                    .map(Some);
            }
        };
        let call = anchor.call(request.handle)?;
        let cx = call.context();
        let provider = cx.root.plan.provider(chosen);
        let instance = match provider.warm() {
            _ if !cx.is_open() => cx.reach(&provider.producer)?,
            Some(singleton) => return Ok(Some(singleton.clone())),
            None => cx.call(&provider.producer, request.argument())?,
        };
        Ok(provider.offer(instance, request.place).cloned())
    }

    /// [`get`](Self::get), awaiting what it must.
    pub fn get_async<'a>(
        &'a self,
        chosen: usize,
        mut request: Request<'a>,
    ) -> BoxFuture<'a, Result<Option<Instance>>> {
        Box::pin(async move {
            let Self::Linked(anchor) = self else { return self.get(chosen, request) };
            let call = anchor.call(request.handle)?;
            let cx = call.context();
            let provider = cx.root.plan.provider(chosen);
            let Some(cx) = cx.open_for(&provider.producer).filter(|_| provider.warm().is_none())
            else {
                return self.get(chosen, request);
            };
            let instance = cx.await_instance(&provider.producer, request.argument()).await?;
            Ok(provider.offer(instance, request.place).cloned())
        })
    }
}

/// Runs the closure of a handle that was made by hand, under the same guards as a constructor.
pub(super) fn run(
    id: ServiceId,
    closure: impl FnOnce() -> anyhow::Result<Instance>,
) -> Result<Instance> {
    let _step = trail::enter(id.into())?;
    closure().map_err(|cause| faults::failed(id, cause))
}
