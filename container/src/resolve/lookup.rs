//! The resolving methods, written once for `Container`, `Scope` and `Resolver`.

use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;

use futures_util::future::BoxFuture;

use crate::engine::{
    Context, Dependency, LinkedDependency, PerResolve, Plan, Producer, Provider, Root, Supplied,
};
use crate::error::Result;
use crate::key::{Key, Service};
use crate::lifetime::Lifetime;
use crate::trail::{self, faults};

/// Somewhere that a resolve can start from.
pub(super) trait Lookup: Sync + Sized {
    fn root(&self) -> &Arc<Root>;
    fn is_open(&self) -> bool;

    /// `fresh` is the per-resolve cache, if this begins a resolve of its own.
    fn context<'a>(&'a self, fresh: &'a PerResolve) -> Context<'a>;

    /// The registration that is asking, which its own collections leave out.
    fn asking(&self) -> Option<usize> {
        None
    }

    /// Brings the trail up to date, for as long as the result lives.
    #[inline]
    fn rejoin(&self) -> Option<trail::Step> {
        None
    }

    fn check_open(&self) -> Result<()> {
        if self.is_open() { Ok(()) } else { Err(faults::closed()) }
    }

    #[inline(always)]
    fn find<T: ?Sized + Service>(&self, name: Option<&str>) -> Option<&Provider<T>> {
        let provider = if self.is_open() { self.root().plan.find(name)? } else { return None };
        self.observe(|plan| plan.ids.node(provider.producer.id), false);
        Some(provider)
    }

    /// Records what a delegate asks for, since the order of disposal depends on it.
    #[inline(always)]
    fn observe(&self, node: impl FnOnce(&Plan) -> Option<usize>, is_handle: bool) {
        let plan = &self.root().plan;
        if let Some((delegate, node)) = self.asking().and_then(|it| Some((it, node(plan)?))) {
            plan.observe(delegate, (node, is_handle));
        }
    }

    /// What is left to try when `find` found nothing.
    #[cold]
    fn refuse_or_reach<T: ?Sized + Service>(&self, name: Option<&str>) -> Result<Arc<T>> {
        let (plan, fresh) = (&self.root().plan, PerResolve::default());
        let cx = self.context(&fresh);
        match plan.find(name) {
            _ if !self.is_open() && !cx.is_in_hook() => Err(faults::closed()),
            Some(provider) => cx.reach(provider, None),
            None => Err(plan.not_found(&Key::of::<T, ()>(), name)),
        }
    }

    /// Always inlined, because a call would cost as much as the rest of a warm resolve.
    #[inline(always)]
    fn one<T: ?Sized + Service>(&self, name: Option<&str>) -> Result<Arc<T>> {
        let Some(provider) = self.find::<T>(name) else { return self.refuse_or_reach(name) };
        if let Some(instance) = provider.warm() {
            return Ok(instance.clone());
        }
        let (_trail, fresh) = (self.rejoin(), PerResolve::default());
        Context::admit(&provider.producer)?;
        provider.get_cold(&self.context(&fresh))
    }

    #[inline(always)]
    fn warm<T: ?Sized + Service>(&self) -> Option<&Arc<T>> {
        self.find(None)?.warm()
    }

    #[cold]
    fn lend<T: ?Sized + Service>(&self) -> Result<&T> {
        let Some(provider) = self.root().plan.find::<T>(None) else {
            return Err(self
                .check_open()
                .err()
                .unwrap_or_else(|| self.root().plan.not_found(&Key::of::<T, ()>(), None)));
        };
        let Producer { id, lifetime, .. } = *provider.producer;
        if lifetime == Lifetime::Singleton {
            self.one::<T>(None).map(drop)
        } else {
            self.check_open()
        }?;
        provider.kept().ok_or_else(|| faults::not_singleton(id, lifetime))
    }

    fn has<T: ?Sized + Service>(&self) -> bool {
        self.root().plan.by_type.of::<T>().is_some()
    }

    /// Links a dependency on the spot. Returns its link, and what fetching it will get.
    fn link<D: Dependency>(&self) -> Result<(D::Link, Vec<LinkedDependency>)> {
        let (plan, need) = (&self.root().plan, D::need());
        let targets = plan.wiring.targets(&need, self.asking());
        let targets = targets.map_err(|_| plan.not_found(&need.key, None))?;
        for &offer_id in &targets {
            let node = plan.wiring.catalog.indexed_offers[offer_id].node;
            self.observe(|_| Some(node), need.form.is_deferred());
        }
        let mut linker = plan.linker(&targets);
        let link = D::link(&mut linker);
        linker.dependencies.iter().try_for_each(|it| Context::admit(&it.producer))?;
        Ok((link, linker.dependencies))
    }

    #[inline(always)]
    fn fetch<D: Dependency>(&self) -> Result<D> {
        let (_trail, fresh) = (self.rejoin(), PerResolve::default());
        let cx = self.context(&fresh);
        let is_plain = self.is_open() && self.asking().is_none();
        is_plain.then(|| D::look_up(&cx)).flatten().unwrap_or_else(|| self.fetch_linked(&cx))
    }

    #[inline(never)]
    fn fetch_linked<D: Dependency>(&self, cx: &Context<'_>) -> Result<D> {
        if self.is_open() {
            return D::fetch(&self.link::<D>()?.0, cx, &mut None);
        }
        if !cx.is_in_hook() {
            return Err(faults::closed());
        }
        let (link, dependencies) = self.link::<D>()?;
        let reach = |it: &LinkedDependency| Ok(Some(it.offer(cx.reach_instance(&it.producer)?)));
        let mut supplied = dependencies.iter().map(reach).collect::<Result<Vec<_>>>()?;
        D::fetch(&link, cx, &mut Some(&mut Supplied::new(None, &mut supplied)))
    }

    async fn fetch_async<D: Dependency>(&self) -> Result<D> {
        let fresh = PerResolve::default();
        let (cx, mut supplied) = (self.context(&fresh), Vec::new());
        if !self.is_open() {
            return self.fetch_linked(&cx);
        }
        let (link, dependencies) = self.link::<D>()?;
        for dependency in &dependencies {
            supplied.push(match &dependency.producer {
                producer if producer.is_at_hand(&cx) => None,
                producer => dependency.to_supply(cx.await_instance(producer, None).await?),
            });
        }
        D::fetch(&link, &cx, &mut Some(&mut Supplied::new(None, &mut supplied)))
    }
}

/// The future of `resolve_async`. With nothing to await it allocates nothing, and costs little more
/// than `resolve`.
pub(super) struct Resolving<'a, L, T: ?Sized> {
    pub from: &'a L,
    pub rest: Option<BoxFuture<'a, Result<Arc<T>>>>,
}

impl<'a, L: Lookup, T: ?Sized + Service> Resolving<'a, L, T> {
    /// Resolves at once if it can, and otherwise leaves the `rest` to be awaited.
    #[inline]
    fn begin(&mut self, provider: &'a Provider<T>) -> Option<Arc<T>> {
        let (from, fresh) = (self.from, PerResolve::default());
        let cx = from.context(&fresh);
        match provider.producer.is_immediate(&cx).then(|| cx.call(provider, None)) {
            Some(Ok(instance)) => return Some(instance),
            Some(Err(error)) if !error.is_worth_retrying() => {
                self.rest = Some(Box::pin(async move {
                    from.context(&PerResolve::default()).dispose_overdue().await;
                    Err(error)
                }));
            }
            _ => {
                self.rest = Some(Box::pin(async move {
                    let fresh = PerResolve::default();
                    let built = from.context(&fresh).await_instance(&provider.producer, None).await;
                    built.map(|it| provider.offer(it))
                }));
            }
        }
        None
    }
}

impl<L: Lookup, T: ?Sized + Service> Future for Resolving<'_, L, T> {
    type Output = Result<Arc<T>>;

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, task: &mut std::task::Context<'_>) -> Poll<Self::Output> {
        loop {
            if let Some(rest) = &mut self.rest {
                return rest.as_mut().poll(task);
            }
            let Some(provider) = self.from.find::<T>(None) else {
                return Poll::Ready(self.from.refuse_or_reach(None));
            };
            if let Some(instance) = provider.warm().cloned().or_else(|| self.begin(provider)) {
                return Poll::Ready(Ok(instance));
            }
        }
    }
}

/// Stamps out the public methods, so that callers need no trait in scope.
macro_rules! lookup_methods {
    ($type:ty) => {
        /// Resolving.
        impl $type {
            /// The default `T`: the selected one, else the one marked as default, else the only
            /// unnamed one, else the only one.
            ///
            /// # Errors
            /// If there is no such `T`, if building it fails or needs awaiting or a scope, or after
            /// a close. See [`ErrorKind`](crate::ErrorKind).
            #[inline(always)]
            pub fn resolve<T: ?Sized + $crate::Service>(
                &self,
            ) -> $crate::Result<std::sync::Arc<T>> {
                self.one(None)
            }

            /// The `T` with this name. It never falls back to another.
            ///
            /// # Errors
            /// As [`resolve`](Self::resolve).
            #[inline(always)]
            pub fn resolve_named<T: ?Sized + $crate::Service>(
                &self,
                name: &str,
            ) -> $crate::Result<std::sync::Arc<T>> {
                self.one(Some(name))
            }

            /// Every `T`, named or not, in registration order. There may be none.
            ///
            /// # Errors
            /// The first error in building one of them.
            #[inline]
            pub fn resolve_all<T: ?Sized + $crate::Service>(
                &self,
            ) -> $crate::Result<Vec<std::sync::Arc<T>>> {
                self.fetch()
            }

            /// Lends the default `T`, which must be a singleton, without touching a reference count.
            ///
            /// # Errors
            /// As [`resolve`](Self::resolve), and `NotSingleton` for any other lifetime.
            #[inline(always)]
            pub fn resolve_ref<T: ?Sized + $crate::Service>(&self) -> $crate::Result<&T> {
                self.warm::<T>().map_or_else(|| self.lend(), |instance| Ok(&**instance))
            }

            /// The default `T`, awaiting whatever async constructors it needs. The future can be
            /// cancelled at any point.
            ///
            /// # Errors
            /// As [`resolve`](Self::resolve).
            #[inline(always)]
            pub fn resolve_async<T: ?Sized + $crate::Service>(
                &self,
            ) -> impl Future<Output = $crate::Result<std::sync::Arc<T>>> + Send {
                $crate::resolve::lookup::Resolving { from: self, rest: None }
            }

            /// Any form of [`Dependency`](crate::Dependency), as a constructor would get it:
            /// `get::<Option<Arc<T>>>()`, `get::<Factory<T, A>>()` and so on.
            ///
            /// # Errors
            /// As [`resolve`](Self::resolve).
            #[inline(always)]
            pub fn get<D: $crate::Dependency>(&self) -> $crate::Result<D> {
                self.fetch()
            }

            /// [`get`](Self::get), awaiting whatever async constructors it needs.
            ///
            /// # Errors
            /// As [`resolve`](Self::resolve).
            pub async fn get_async<D: $crate::Dependency>(&self) -> $crate::Result<D> {
                self.fetch_async().await
            }

            /// Whether any `T` is registered, named or not, that needs no run-time argument. Builds
            /// nothing.
            pub fn contains<T: ?Sized + $crate::Service>(&self) -> bool {
                self.has::<T>()
            }
        }
    };
}

pub(super) use lookup_methods;
