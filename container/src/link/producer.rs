//! A linked constructor with its lifetime and hooks: one for each node of the graph.

use std::any::Any;
use std::pin::pin;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use tracing::{Instrument, Span};

use super::recipe::Make;
use super::{Hooks, Profile, prefetch};
use crate::error::Result;
use crate::key::Service;
use crate::lifetimes::{Codec, Create, Holder, Instance, Lifetime, Pool, cached, cached_async};
use crate::resolve::{Context, faults, trail};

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

    /// An instance, as the lifetime has it.
    #[inline]
    pub fn get(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        match &self.pool {
            Some(pool) => self.get_pooled(pool, cx),
            None if self.profile.lifetime == Lifetime::Transient => self.create(cx),
            None => cached(&self.profile, cx, self).map(self.codec.restore),
        }
    }

    pub fn get_async<'a>(&'a self, cx: &'a Context<'a>) -> BoxFuture<'a, Result<Arc<T>>> {
        match &self.pool {
            Some(pool) => Box::pin(self.get_pooled_async(pool, cx)),
            None if self.profile.lifetime == Lifetime::Transient => Box::pin(self.create_async(cx)),
            None => Box::pin(async {
                cached_async(&self.profile, cx, self).await.map(self.codec.restore)
            }),
        }
    }

    #[inline(never)]
    fn get_pooled(&self, pool: &Pool<T>, cx: &Context<'_>) -> Result<Arc<T>> {
        if let Some(idle) = self.lend(pool, cx)? {
            return Ok(idle);
        }
        let _span = self.profile.span().map(Span::entered);
        let holder = Holder::new(cx.root, self.profile.id, self.profile.lifetime);
        let instance = self.create(&holder.context(cx.origin))?;
        pool.admit(&cx.root.owner, &instance, holder.keep());
        Ok(instance)
    }

    async fn get_pooled_async(&self, pool: &Pool<T>, cx: &Context<'_>) -> Result<Arc<T>> {
        if let Some(idle) = self.lend(pool, cx)? {
            return Ok(idle);
        }
        let span = self.profile.span().unwrap_or_else(Span::none);
        let holder = Holder::new(cx.root, self.profile.id, self.profile.lifetime);
        let instance = self.create_async(&holder.context(cx.origin)).instrument(span).await?;
        pool.admit(&cx.root.owner, &instance, holder.keep());
        Ok(instance)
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

    /// Runs the constructor, and no hooks.
    #[inline]
    pub fn construct(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        let _step = trail::enter(self.profile.id)?;
        match &self.make {
            Make::Now(make) => make(cx),
            Make::Later(_) => Err(faults::needs_await(&self.profile)),
        }
    }

    /// A new instance, with its hooks.
    #[inline]
    fn create(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        if self.hooks.is_none() {
            return self.construct(cx);
        }
        self.require_owner(cx)?;
        self.finish(self.construct(cx)?, cx)
    }

    /// Awaits the dependencies first, then runs the same constructor as the sync path does.
    async fn create_async(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        if !self.profile.must_await(cx) {
            return self.create(cx);
        }
        self.require_owner(cx)?;
        let id = self.profile.id;
        let mut construction = pin!(async {
            let prefetched =
                prefetch(self.profile.awaited.as_deref().unwrap_or_default(), cx).await?;
            let cx = Context { prefetched: Some(&prefetched), ..*cx };
            match &self.make {
                Make::Now(make) => make(&cx),
                Make::Later(start) => start(&cx)?.await.map_err(|cause| faults::failed(id, cause)),
            }
        });
        // The step is entered anew on each poll, so the trail follows the task between threads.
        let instance = std::future::poll_fn(|task| {
            let _step = trail::enter(id)?;
            construction.as_mut().poll(task)
        });
        self.finish(instance.await?, cx)
    }

    fn require_owner(&self, cx: &Context<'_>) -> Result<()> {
        if self.hooks.as_ref().is_some_and(|hooks| !hooks.dispose.is_empty()) && !cx.has_owner() {
            return Err(faults::ownerless(self.profile.id));
        }
        Ok(())
    }

    #[inline(never)]
    fn finish(&self, instance: Arc<T>, cx: &Context<'_>) -> Result<Arc<T>> {
        let (Some(hooks), id) = (&self.hooks, self.profile.id) else { return Ok(instance) };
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

impl<T: ?Sized + Service> Create for Producer<T> {
    fn create_erased(&self, cx: &Context<'_>) -> Result<Instance> {
        self.create(cx).map(self.codec.erase)
    }

    fn create_erased_async<'a>(&'a self, cx: &'a Context<'a>) -> BoxFuture<'a, Result<Instance>> {
        Box::pin(async { self.create_async(cx).await.map(self.codec.erase) })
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
