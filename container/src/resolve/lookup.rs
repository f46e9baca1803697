//! The resolving methods, written once for `Container`, `Scope` and `Resolver`.

use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;

use super::{Context, Root, faults, trail};
use crate::engine::{AnyProvider, Coming, Dependency, Prefetched, Provider};
use crate::error::{Error, Result};
use crate::key::{Key, Service};
use crate::storage::{Lifetime, PerResolve};

type Called = Vec<Arc<dyn AnyProvider>>;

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
        if self.is_open() { self.root().plan.find(name) } else { None }
    }

    /// Why `find` found nothing.
    #[cold]
    fn refusal<T: ?Sized + Service>(&self, name: Option<&str>) -> Error {
        let wiring = self.root().plan.wiring();
        self.check_open()
            .err()
            .unwrap_or_else(|| faults::not_found(wiring, &Key::of::<T, ()>(), name))
    }

    #[inline(always)]
    fn provider<T: ?Sized + Service>(&self, name: Option<&str>) -> Result<&Provider<T>> {
        self.find(name).ok_or_else(|| self.refusal::<T>(name))
    }

    /// Always inlined, because a call would cost as much as the rest of a warm resolve.
    #[inline(always)]
    fn one<T: ?Sized + Service>(&self, name: Option<&str>) -> Result<Arc<T>> {
        let provider = self.provider::<T>(name)?;
        if let Some(instance) = provider.warm() {
            return Ok(instance.clone());
        }
        let (_trail, fresh) = (self.rejoin(), PerResolve::default());
        let cx = self.context(&fresh);
        cx.admit(provider)?;
        provider.get_cold(&cx)
    }

    #[inline(always)]
    fn warm<T: ?Sized + Service>(&self) -> Option<&Arc<T>> {
        self.find(None)?.warm()
    }

    #[cold]
    fn lend<T: ?Sized + Service>(&self) -> Result<&T> {
        let provider = self.provider::<T>(None)?;
        if provider.profile().lifetime == Lifetime::Singleton {
            self.one::<T>(None)?;
        }
        provider.warm().map(Arc::as_ref).ok_or_else(|| faults::not_singleton(provider.profile()))
    }

    #[cold]
    fn begin<T: ?Sized + Service>(&self) -> Coming<'_, T> {
        Box::pin(async {
            self.context(&PerResolve::default()).call_async(self.provider(None)?).await
        })
    }

    fn has<T: ?Sized + Service>(&self) -> bool {
        self.root().plan.table.contains::<T>()
    }

    /// Links a dependency on the spot. Returns its link, and the providers that fetching it calls.
    fn link<D: Dependency>(&self, cx: &Context<'_>) -> Result<(D::Link, Called)> {
        self.check_open()?;
        let (plan, need) = (&self.root().plan, D::need());
        let targets = plan.wiring().targets(&need, self.asking());
        let targets = targets.map_err(|_| faults::not_found(plan.wiring(), &need.key, None))?;
        let mut linker = plan.linker(&targets);
        let link = D::link(&mut linker);
        let called = linker.called.unwrap_or_default();
        called.iter().try_for_each(|provider| cx.admit(&**provider))?;
        Ok((link, called))
    }

    fn fetch<D: Dependency>(&self) -> Result<D> {
        let (_trail, fresh) = (self.rejoin(), PerResolve::default());
        let cx = self.context(&fresh);
        D::fetch(&self.link::<D>(&cx)?.0, &cx)
    }

    async fn fetch_async<D: Dependency>(&self) -> Result<D> {
        let fresh = PerResolve::default();
        let cx = self.context(&fresh);
        let (link, called) = self.link::<D>(&cx)?;
        let prefetched = Prefetched::default();
        for provider in &called {
            cx.sweeping(provider.prefetch(&cx, &prefetched)).await?;
        }
        D::fetch(&link, &Context { prefetched: Some(&prefetched), ..cx })
    }
}

/// The future of `resolve_async`. An `async fn`'s state machine would cost more than a warm resolve.
pub(super) struct Resolving<'a, L, T: ?Sized> {
    pub from: &'a L,
    pub coming: Option<Coming<'a, T>>,
}

impl<L: Lookup, T: ?Sized + Service> Future for Resolving<'_, L, T> {
    type Output = Result<Arc<T>>;

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, task: &mut std::task::Context<'_>) -> Poll<Self::Output> {
        let from = self.from;
        if self.coming.is_none()
            && let Some(instance) = from.warm::<T>()
        {
            return Poll::Ready(Ok(instance.clone()));
        }
        self.coming.get_or_insert_with(|| from.begin()).as_mut().poll(task)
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
                $crate::resolve::lookup::Resolving { from: self, coming: None }
            }

            /// Any form of [`Dependency`](crate::Dependency), as a constructor would get it:
            /// `get::<Option<Arc<T>>>()`, `get::<Factory<T, A>>()` and so on.
            ///
            /// # Errors
            /// As [`resolve`](Self::resolve).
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
