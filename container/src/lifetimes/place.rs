//! The cached lifetimes. They differ only in which cache they use, and whose context they build in.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tracing::{Instrument, Span};

use super::cache::Claim;
use super::per_thread::{Share, share};
use super::{Cache, Found, Holder, Instance, Lifetime};
use crate::error::Result;
use crate::link::Profile;
use crate::resolve::{Context, Root, faults};

/// Makes a new instance of a service, whatever its lifetime.
pub(crate) trait Create: Sync {
    fn create_erased(&self, cx: &Context<'_>) -> Result<Instance>;
    fn create_erased_async<'a>(&'a self, cx: &'a Context<'a>) -> BoxFuture<'a, Result<Instance>>;
}

enum Place<'a> {
    /// In the scope or the resolve that asks.
    Caller(&'a Cache),
    Root(&'a Arc<Root>),
    Thread(&'a Arc<Root>, Arc<Share>),
}

impl<'a> Place<'a> {
    #[inline]
    fn of(service: &Profile, cx: &Context<'a>) -> Result<Self> {
        Ok(match (service.lifetime, cx.holder) {
            (Lifetime::Scoped, _) => match cx.scope {
                Some(scope) => Self::Caller(&scope.owner.cache),
                None => return Err(faults::outside_scope(service, cx)),
            },
            (Lifetime::Singleton, _) => Self::Root(Root::home_of(cx.root, service.id)),
            (Lifetime::PerThread, Some(it))
                if it.is_direct && it.tenure.lifetime != Lifetime::PerThread =>
            {
                return Err(faults::captive(service, it.tenure));
            }
            (Lifetime::PerThread, _) => Self::Thread(cx.root, share(cx.root)?),
            _ => Self::Caller(cx.per_resolve.get_or_init(Box::default)),
        })
    }

    #[inline]
    fn cache(&self) -> &Cache {
        match self {
            Self::Caller(cache) => cache,
            Self::Root(root) => &root.owner.cache,
            Self::Thread(_, share) => &share.cache,
        }
    }

    #[inline]
    fn holder(&self, service: &Profile) -> Option<Holder<'a>> {
        match self {
            Self::Caller(_) => None,
            Self::Root(root) | Self::Thread(root, _) => {
                Some(Holder::new(root, service.id, service.lifetime))
            }
        }
    }

    #[inline]
    fn keep(
        &self,
        claim: Claim<'_>,
        holder: Option<Holder<'_>>,
        instance: Instance,
    ) -> Result<Instance> {
        claim.fill(&instance)?;
        if let (Some(ticket), Self::Thread(_, share)) = (holder.and_then(Holder::keep), self) {
            share.tickets.lock().push(ticket);
        }
        Ok(instance)
    }
}

pub(crate) fn cached(service: &Profile, cx: &Context<'_>, maker: &dyn Create) -> Result<Instance> {
    let place = Place::of(service, cx)?;
    let claim = match place.cache().find(service.id, service.id, cx.origin)? {
        Found::Ready(instance) => return Ok(instance),
        Found::Vacant(claim) => claim,
    };
    let _span = service.span().map(Span::entered);
    let holder = place.holder(service);
    let instance = match &holder {
        Some(holder) => maker.create_erased(&holder.context(cx.origin))?,
        None => maker.create_erased(cx)?,
    };
    place.keep(claim, holder, instance)
}

pub(crate) async fn cached_async(
    service: &Profile,
    cx: &Context<'_>,
    maker: &dyn Create,
) -> Result<Instance> {
    let place = Place::of(service, cx)?;
    let suspends = || service.must_await(cx);
    let claim = match place.cache().find_async(service.id, service.id, cx.origin, suspends).await? {
        Found::Ready(instance) => return Ok(instance),
        Found::Vacant(claim) => claim,
    };
    let span = service.span().unwrap_or_else(Span::none);
    let holder = place.holder(service);
    let inner = holder.as_ref().map_or(*cx, |holder| holder.context(cx.origin));
    let instance = maker.create_erased_async(&inner).instrument(span).await?;
    place.keep(claim, holder, instance)
}

/// Whether the instance is there now and will stay, whichever thread asks.
pub(crate) fn is_cached(service: &Profile, cx: &Context<'_>) -> bool {
    let cache = match service.lifetime {
        Lifetime::Singleton => Some(&Root::home_of(cx.root, service.id).owner.cache),
        Lifetime::Scoped => cx.scope.map(|scope| &scope.owner.cache),
        _ => None,
    };
    cache.is_some_and(|cache| cache.peek(service.id).is_some())
}
