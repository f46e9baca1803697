//! What a handle resolves through, with the types erased.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::anchor::{Anchor, Call, Hold};
use crate::engine::{Argument, Context, Kept, Owner, PerResolve, Place, Producer, Provider};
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
    /// The id stands for the closure on the trail.
    ByHand(ServiceId, Arc<Closure>),
}

/// One call of a handle.
pub(super) struct Request<'a> {
    /// The type of the handle, for messages.
    pub handle: Type,
    /// An `Option<A>`, unless the handle is a `Lazy`. `A` is `()` if the handle passes no argument.
    pub argument: Argument<'a>,
    pub place: Place<'a>,
}

impl Request<'_> {
    fn argument_for(&mut self, producer: &Producer) -> Argument<'_> {
        self.argument.take().filter(|_| producer.takes_argument).map(|it| it as _)
    }
}

impl Source {
    pub fn linked(context: &Context<'_>) -> Self {
        Self::Linked(Anchor::new(context))
    }

    pub fn by_hand<T: ?Sized + Service, A: 'static>(
        create: impl Fn(usize, A) -> anyhow::Result<Arc<T>> + Send + Sync + 'static,
    ) -> Self {
        Self::ByHand(
            ServiceId::unique(),
            Arc::new(move |chosen, argument| {
                create(chosen, take_argument(argument)).map(|it| Arc::new(Some(it)) as Instance)
            }),
        )
    }

    /// Resolves an offer. While the owner is closing, that gives only what is built already.
    pub fn get<'a>(
        &self,
        chosen: usize,
        request: &mut Request<'_>,
        call: &'a mut Call,
    ) -> Result<Kept<'a>> {
        let anchor = match self {
            Self::Linked(anchor) => anchor,
            Self::ByHand(id, closure) => {
                return call_by_hand((*id, &**closure), chosen, request, call);
            }
        };
        let owner = call.hold.get_or_insert(anchor.hold(request.handle)?).owner();
        let provider = owner.root.plan.provider(chosen);
        match provider.warm() {
            Some(singleton) if owner.is_open() => Ok(Some(singleton)),
            _ => build(anchor, owner, provider, request),
        }
    }

    /// [`get`](Self::get), awaiting what it must. The answer is an owned [`Kept`].
    pub fn get_async<'a>(
        &'a self,
        chosen: usize,
        mut request: Request<'a>,
    ) -> BoxFuture<'a, Result<Option<Instance>>> {
        Box::pin(async move {
            let (mut hold, fresh) = (None, PerResolve::default());
            let Some((context, provider)) = self.to_await(chosen, &mut hold, &fresh) else {
                return self.get_owned(chosen, &mut request);
            };
            match context
                .await_instance(&provider.producer, request.argument_for(&provider.producer))
                .await
            {
                Ok(instance) => Ok(provider.offer(instance, request.place).cloned()),
                Err(error) => Err(error),
            }
        })
    }

    /// Where to await an offer, unless it is a built singleton or nothing more may be built. A chain of
    /// handles has the caller on the stack at each link, so this step is a function apart.
    fn to_await<'a>(
        &'a self,
        chosen: usize,
        hold: &'a mut Option<Hold>,
        fresh: &'a PerResolve,
    ) -> Option<(Context<'a>, &'a Provider)> {
        let Self::Linked(anchor) = self else { return None };
        let context = anchor.context(hold.insert(anchor.upgrade()?).owner(), fresh);
        let provider = context.root.plan.provider(chosen);
        Some((
            context.open_for(&provider.producer).filter(|_| provider.warm().is_none())?,
            provider,
        ))
    }

    fn get_owned(&self, chosen: usize, request: &mut Request<'_>) -> Result<Option<Instance>> {
        Ok(self.get(chosen, request, &mut Call::default())?.cloned())
    }
}

#[cold]
fn call_by_hand<'a>(
    (id, closure): (ServiceId, &Closure),
    chosen: usize,
    request: &mut Request<'_>,
    call: &'a mut Call,
) -> Result<Kept<'a>> {
    let place = run(id, &mut || closure(chosen, request.argument.take().map(|it| it as _)))?;
    Ok(Some(call.place.insert(place)))
}

/// What [`Source::get`] does for anything but a built singleton.
fn build<'a>(
    anchor: &Anchor,
    owner: Owner<'_>,
    provider: &'a Provider,
    request: &mut Request<'_>,
) -> Result<Kept<'a>> {
    let fresh = PerResolve::default();
    let context = anchor.context(owner, &fresh);
    let instance = match context.is_open() {
        true => context.call(&provider.producer, request.argument_for(&provider.producer))?,
        false => context.reach(&provider.producer)?,
    };
    Ok(provider.offer(instance, Place { own: request.place.own, new: request.place.new }))
}

/// Runs the closure of a handle that was made by hand, under the same guards as a constructor.
pub(super) fn run(
    id: ServiceId,
    closure: &mut dyn FnMut() -> anyhow::Result<Instance>,
) -> Result<Instance> {
    let _step = trail::enter(id.into())?;
    closure().map_err(|cause| faults::failed(id, cause))
}
