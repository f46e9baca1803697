//! What a handle resolves through, with the types erased.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::handle_owner::{Call, HandleOwner, OwnerGuard};
use crate::engine::construction::arguments::Argument;
use crate::engine::construction::context::{Context, PerResolve};
use crate::engine::construction::producer::Producer;
use crate::engine::construction::provider::{CachedArc, OutParam, Provider};
use crate::engine::owners::tree::Owner;
use crate::error::Result;
use crate::key::{Service, Type};
use crate::stack::{self, ServiceId, errors};
use crate::storage::Instance;
use crate::typed::take_argument;

/// The closure of a handle that was made by hand. It takes what is chosen and the argument, and
/// returns a filled place.
type Closure = dyn Fn(usize, Argument<'_>) -> anyhow::Result<Instance> + Send + Sync;

#[derive(Clone)]
pub(super) enum Source {
    Linked(HandleOwner),
    /// The id stands for the closure on the trail.
    ByHand(ServiceId, Arc<Closure>),
}

/// One call of a handle.
pub(super) struct Request<'a> {
    /// The type of the handle, for messages.
    pub handle: Type,
    /// An `Option<A>`, unless the handle is a `Lazy`. `A` is `()` if the handle passes no argument.
    pub argument: Argument<'a>,
    pub out: OutParam<'a>,
}

impl Request<'_> {
    fn argument_for(&mut self, producer: &Producer) -> Argument<'_> {
        self.argument.take().filter(|_| producer.takes_argument).map(|it| it as _)
    }
}

impl Source {
    pub fn linked(context: &Context<'_>) -> Self {
        Self::Linked(HandleOwner::new(context))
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
    ) -> Result<CachedArc<'a>> {
        let handle_owner = match self {
            Self::Linked(handle_owner) => handle_owner,
            Self::ByHand(id, closure) => {
                return call_by_hand((*id, &**closure), chosen, request, call);
            }
        };
        let owner = call.hold.get_or_insert(handle_owner.hold(request.handle)?).owner();
        let provider = owner.root.plan.provider(chosen);
        match provider.cached_singleton() {
            Some(singleton) if owner.is_open() => Ok(Some(singleton)),
            _ => build(handle_owner, owner, provider, request),
        }
    }

    /// [`get`](Self::get), awaiting what it must. The answer is an owned [`CachedArc`].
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
                Ok(instance) => Ok(provider.deliver(instance, request.out).cloned()),
                Err(error) => Err(error),
            }
        })
    }

    /// Where to await an offer, unless it is a built singleton or nothing more may be built. A chain of
    /// handles has the caller on the stack at each link, so this step is a function apart.
    fn to_await<'a>(
        &'a self,
        chosen: usize,
        hold: &'a mut Option<OwnerGuard>,
        fresh: &'a PerResolve,
    ) -> Option<(Context<'a>, &'a Provider)> {
        let Self::Linked(handle_owner) = self else { return None };
        let context = handle_owner.context(hold.insert(handle_owner.upgrade()?).owner(), fresh);
        let provider = context.root.plan.provider(chosen);
        Some((
            context
                .open_for(&provider.producer)
                .filter(|_| provider.cached_singleton().is_none())?,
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
) -> Result<CachedArc<'a>> {
    let out = run(id, &mut || closure(chosen, request.argument.take().map(|it| it as _)))?;
    Ok(Some(call.out.insert(out)))
}

/// What [`Source::get`] does for anything but a built singleton.
fn build<'a>(
    handle_owner: &HandleOwner,
    owner: Owner<'_>,
    provider: &'a Provider,
    request: &mut Request<'_>,
) -> Result<CachedArc<'a>> {
    let fresh = PerResolve::default();
    let context = handle_owner.context(owner, &fresh);
    let instance = match context.is_open() {
        true => context.call(&provider.producer, request.argument_for(&provider.producer))?,
        false => context.resolve_during_close(&provider.producer)?,
    };
    Ok(provider.deliver(instance, OutParam { own: request.out.own, new: request.out.new }))
}

/// Runs the closure of a handle that was made by hand, under the same guards as a constructor.
pub(super) fn run(
    id: ServiceId,
    closure: &mut dyn FnMut() -> anyhow::Result<Instance>,
) -> Result<Instance> {
    let _frame = stack::push(id.into())?;
    closure().map_err(|cause| errors::failed(id, cause))
}
