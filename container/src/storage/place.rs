//! Where each lifetime keeps its instances, and on whose behalf they are built.

use std::mem::ManuallyDrop;
use std::sync::Arc;

use once_cell::race::OnceBox;

use super::per_thread::{Share, share};
use super::{Cache, Holder, Lifetime};
use crate::engine::Profile;
use crate::error::Result;
use crate::resolve::{Context, Root, faults};

/// The cache of one top-level resolve. Most never use it, and pay for one store and one load.
#[derive(Default)]
pub(crate) struct PerResolve(ManuallyDrop<OnceBox<Cache>>);

impl PerResolve {
    pub fn cache(&self) -> &Cache {
        self.0.get_or_init(Box::default)
    }

    #[cold]
    fn release(&mut self) {
        drop(std::mem::take(&mut *self.0));
    }
}

impl Drop for PerResolve {
    #[inline]
    fn drop(&mut self) {
        if self.0.get().is_some() {
            self.release();
        }
    }
}

/// The place of a singleton or per-thread service, which is built against its container.
pub(crate) struct Home<'a> {
    root: &'a Arc<Root>,
    share: Option<Arc<Share>>,
}

impl<'a> Home<'a> {
    pub fn of(service: &Profile, cx: &Context<'a>) -> Result<Self> {
        if service.lifetime == Lifetime::Singleton {
            return Ok(Self { root: Root::home_of(cx.root, service.id), share: None });
        }
        match cx.holder.filter(|it| it.is_direct && it.tenure.lifetime != Lifetime::PerThread) {
            Some(holder) => Err(faults::captive(service, holder.tenure)),
            None => Ok(Self { root: cx.root, share: Some(share(cx.root)?) }),
        }
    }

    pub fn cache(&self) -> &Cache {
        self.share.as_ref().map_or(&self.root.owner.cache, |share| &share.cache)
    }

    pub fn holder(&self, service: &Profile) -> Holder<'a> {
        Holder::new(self.root, service.id, service.lifetime)
    }

    pub fn keep(&self, holder: Holder<'_>) {
        if let (Some(ticket), Some(share)) = (holder.keep(), &self.share) {
            share.tickets.lock().push(ticket);
        }
    }
}

/// The place of a scoped service.
#[inline]
pub(crate) fn scope_cache<'a>(service: &Profile, cx: &Context<'a>) -> Result<&'a Cache> {
    cx.scope.map(|scope| &scope.owner.cache).ok_or_else(|| faults::outside_scope(service, cx))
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
