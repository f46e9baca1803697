//! A linked constructor with its lifetime and hooks: one for each node of the graph.
//!
//! Each step has a sync and an async form, side by side. The async ones box what they await, since
//! a debug build would otherwise copy each future through the stack, once for every link of a chain.

use std::any::Any;
use std::sync::Arc;

use futures_util::future::{BoxFuture, ready};
use tracing::{Instrument, Span};

use super::recipe::Make;
use super::{Hooks, Prefetched, Profile};
use crate::error::Result;
use crate::key::Service;
use crate::resolve::{Context, faults, trail};
use crate::storage::{Cache, Codec, Found, Holder, Home, Lifetime, Pool, scope_cache};

pub(crate) type Coming<'a, T> = BoxFuture<'a, Result<Arc<T>>>;

pub(crate) struct Producer<T: ?Sized> {
    pub profile: Profile,
    make: Make<T>,
    codec: Codec<T>,
    hooks: Option<Box<Hooks<T>>>,
    pool: Option<Box<Pool<T>>>,
}

impl<T: ?Sized + Service> Producer<T> {
    pub(super) fn new(profile: Profile, make: Make<T>, codec: Codec<T>, hooks: Hooks<T>) -> Self {
        let pool = match profile.lifetime {
            Lifetime::Pooled { max } => Some(Box::new(Pool::new(max, hooks.dispose.len()))),
            _ => None,
        };
        let has_hooks = hooks.create.len() + hooks.recycle.len() + hooks.dispose.len() > 0;
        Self { profile, make, codec, hooks: has_hooks.then(|| Box::new(hooks)), pool }
    }

    /// Whether [`construct`](Self::construct) is all that [`get`](Self::get) would do.
    pub fn is_plain(&self) -> bool {
        self.profile.lifetime == Lifetime::Transient && self.hooks.is_none()
    }

    /// Runs the constructor, and no hooks.
    #[inline]
    pub fn construct(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        (self.make.now)(cx)
    }

    /// An instance, as the lifetime has it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn get(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        let cache = match self.profile.lifetime {
            Lifetime::Scoped => scope_cache(&self.profile, cx)?,
            Lifetime::PerResolve => cx.per_resolve.cache(),
            _ => return self.get_other(cx),
        };
        self.cached(cache, cx)
    }

    #[inline(never)]
    fn get_other(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        match &self.pool {
            Some(pool) => self.pooled(pool, cx),
            None if self.profile.lifetime == Lifetime::Transient => self.create(cx),
            None => self.at_home(cx),
        }
    }

    pub fn get_async<'a>(&'a self, cx: &'a Context<'a>) -> Coming<'a, T> {
        match (self.profile.lifetime, &self.pool) {
            (_, Some(pool)) => self.pooled_async(pool, cx),
            (Lifetime::Transient, _) => self.create_async(cx),
            (Lifetime::PerResolve, _) => self.cached_async(cx.per_resolve.cache(), cx),
            (Lifetime::Scoped, _) => match scope_cache(&self.profile, cx) {
                Ok(cache) => self.cached_async(cache, cx),
                Err(error) => Box::pin(ready(Err(error))),
            },
            _ => self.at_home_async(cx),
        }
    }

    fn at_home(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        let home = Home::of(&self.profile, cx)?;
        if let Some(instance) = home.cache().peek(self.profile.id) {
            return Ok((self.codec.restore)(instance));
        }
        let holder = home.holder(&self.profile);
        self.cached(home.cache(), &holder.context(cx.origin)).inspect(|_| home.keep(holder))
    }

    fn at_home_async<'a>(&'a self, cx: &'a Context<'a>) -> Coming<'a, T> {
        Box::pin(async {
            let home = Home::of(&self.profile, cx)?;
            let holder = home.holder(&self.profile);
            let instance = self.cached_async(home.cache(), &holder.context(cx.origin)).await;
            instance.inspect(|_| home.keep(holder))
        })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn cached(&self, cache: &Cache, cx: &Context<'_>) -> Result<Arc<T>> {
        match cache.find(self.profile.id, self.profile.id, cx.origin)? {
            Found::Ready(instance) => Ok((self.codec.restore)(instance)),
            Found::Vacant(claim) => claim.fill(self.create_in_span(cx)?, self.codec),
        }
    }

    fn cached_async<'a>(&'a self, cache: &'a Cache, cx: &'a Context<'a>) -> Coming<'a, T> {
        Box::pin(async {
            match cache.find_async(self.profile.id, &self.profile, cx).await? {
                Found::Ready(instance) => Ok((self.codec.restore)(instance)),
                Found::Vacant(claim) => {
                    claim.fill(self.create_in_span_async(cx).await?, self.codec)
                }
            }
        })
    }

    fn pooled(&self, pool: &Pool<T>, cx: &Context<'_>) -> Result<Arc<T>> {
        if let Some(idle) = self.lend(pool, cx)? {
            return Ok(idle);
        }
        let holder = Holder::new(cx.root, self.profile.id, self.profile.lifetime);
        let instance = self.create_in_span(&holder.context(cx.origin));
        instance.inspect(|it| pool.admit(&cx.root.owner, it, holder.keep()))
    }

    fn pooled_async<'a>(&'a self, pool: &'a Pool<T>, cx: &'a Context<'a>) -> Coming<'a, T> {
        Box::pin(async {
            if let Some(idle) = self.lend(pool, cx)? {
                return Ok(idle);
            }
            let holder = Holder::new(cx.root, self.profile.id, self.profile.lifetime);
            let instance = self.create_in_span_async(&holder.context(cx.origin)).await;
            instance.inspect(|it| pool.admit(&cx.root.owner, it, holder.keep()))
        })
    }

    fn lend(&self, pool: &Pool<T>, cx: &Context<'_>) -> Result<Option<Arc<T>>> {
        let id = self.profile.id;
        let _step = trail::enter(id)?;
        Ok(pool.lend(&cx.root.owner, |instance| {
            let mut hooks = self.hooks.iter().flat_map(|hooks| &hooks.recycle);
            hooks
                .try_for_each(|hook| hook(instance))
                .map_err(|cause| faults::hook_failed(id, "recycle", cause))
        }))
    }

    #[inline]
    fn create_in_span(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        if self.hooks.is_none() && !self.profile.is_traced() {
            self.construct(cx)
        } else {
            self.create_traced(cx)
        }
    }

    #[inline(never)]
    fn create_traced(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        let _span = self.profile.span().map(Span::entered);
        self.create(cx)
    }

    fn create_in_span_async<'a>(&'a self, cx: &'a Context<'a>) -> Coming<'a, T> {
        match self.profile.span() {
            Some(span) => Box::pin(self.create_async(cx).instrument(span)),
            None => self.create_async(cx),
        }
    }

    /// A new instance, with its hooks.
    fn create(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        self.require_owner(cx)?;
        self.finish(self.construct(cx), cx)
    }

    /// Awaits the dependencies first, then runs the same constructor as the sync path does.
    fn create_async<'a>(&'a self, cx: &'a Context<'a>) -> Coming<'a, T> {
        Box::pin(async {
            if !self.profile.must_await(cx) {
                return self.create(cx);
            }
            self.require_owner(cx)?;
            let (id, prefetched) = (self.profile.id, Prefetched::default());
            for provider in self.profile.awaited.as_deref().unwrap_or_default() {
                trail::enter_on_poll(id, provider.prefetch(cx, &prefetched)).await?;
            }
            self.finish(self.make.start(id, &prefetched, cx).await, cx)
        })
    }

    fn require_owner(&self, cx: &Context<'_>) -> Result<()> {
        if self.hooks.as_ref().is_some_and(|hooks| !hooks.dispose.is_empty()) && !cx.has_owner() {
            return Err(faults::ownerless(self.profile.id));
        }
        Ok(())
    }

    fn finish(&self, made: Result<Arc<T>>, cx: &Context<'_>) -> Result<Arc<T>> {
        let (Some(hooks), id) = (&self.hooks, self.profile.id) else { return made };
        let instance = made?;
        for hook in &hooks.create {
            let _step = trail::enter(id)?;
            hook(&instance).map_err(|cause| faults::failed_after_creation(id, cause))?;
        }
        if !hooks.dispose.is_empty() {
            cx.adopt(id, hooks.dispose.iter().map(|hook| hook.bind(instance.clone())).collect())?;
        }
        Ok(instance)
    }
}

pub(crate) trait AnyProducer: Any + Send + Sync {
    fn profile(&self) -> &Profile;

    /// Gets an instance and lets go of it.
    fn touch(&self, cx: &Context<'_>) -> Result<()>;
    fn touch_async<'a>(&'a self, cx: &'a Context<'a>) -> BoxFuture<'a, Result<()>>;
}

impl<T: ?Sized + Service> AnyProducer for Producer<T> {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn touch(&self, cx: &Context<'_>) -> Result<()> {
        self.get(cx).map(drop)
    }

    fn touch_async<'a>(&'a self, cx: &'a Context<'a>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async { self.get_async(cx).await.map(drop) })
    }
}
