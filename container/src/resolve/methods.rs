//! The resolving methods, written once for `Container`, `Scope` and `Resolver`.

use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use crate::engine::{Lookup, Resolving};
use crate::error::Result;
use crate::key::{Service, Type};
use crate::typed::{kept, receive, receive_from, unpack};

/// The future of `resolve_async`.
pub(super) struct ResolveAsync<'a, T: ?Sized>(pub Resolving<'a>, pub PhantomData<fn(&T)>);

impl<T: ?Sized + Service> Future for ResolveAsync<'_, T> {
    type Output = Result<Arc<T>>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Self::Output> {
        let (Self(state, _), service) = (&mut *self, const { Type::of::<T>() });
        if let Some(provider) = state.begin(service) {
            match receive_from(&state.from, provider) {
                Ok(service) => return Poll::Ready(Ok(service)),
                Err(error) => state.go_on(provider, Some(error)),
            }
        }
        match state.poll(service, task) {
            Poll::Ready(served) => Poll::Ready(unpack(served)),
            Poll::Pending => Poll::Pending,
        }
    }
}

/// `resolve_ref` for a singleton that is not warm.
#[cold]
pub(super) fn lend<T: ?Sized + Service>(from: Lookup<'_>) -> Result<&T> {
    let service = const { Type::of::<T>() };
    from.expect_singleton(service)?;
    receive::<T>(from, None)?;
    let singleton = from.root.plan.find(service.id(), None).and_then(|it| it.view.kept());
    Ok(kept::<T>(singleton.expect("unpacking keeps a singleton")))
}

/// Stamps out the public methods, so that callers need no trait in scope. The type has a method
/// `lookup`.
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
            #[inline]
            pub fn resolve<T: ?Sized + $crate::Service>(
                &self,
            ) -> $crate::Result<std::sync::Arc<T>> {
                $crate::typed::receive(self.lookup(), None)
            }

            /// The `T` with this name. It never falls back to another.
            ///
            /// # Errors
            /// As [`resolve`](Self::resolve).
            #[inline]
            pub fn resolve_named<T: ?Sized + $crate::Service>(
                &self,
                name: &str,
            ) -> $crate::Result<std::sync::Arc<T>> {
                $crate::typed::receive(self.lookup(), Some(name))
            }

            /// Every `T`, named or not, in registration order. There may be none.
            ///
            /// # Errors
            /// The first error in building one of them.
            #[inline]
            pub fn resolve_all<T: ?Sized + $crate::Service>(
                &self,
            ) -> $crate::Result<Vec<std::sync::Arc<T>>> {
                $crate::typed::take(self.lookup(), None)
            }

            /// Lends the default `T`, which must be a singleton, without touching a reference count.
            ///
            /// # Errors
            /// As [`resolve`](Self::resolve), and `NotSingleton` for any other lifetime.
            #[inline]
            pub fn resolve_ref<T: ?Sized + $crate::Service>(&self) -> $crate::Result<&T> {
                match self.lookup().warm(const { $crate::key::Type::of::<T>() }) {
                    Some(singleton) => Ok($crate::typed::kept::<T>(singleton)),
                    None => $crate::resolve::methods::lend(self.lookup()),
                }
            }

            /// The default `T`, awaiting whatever async constructors it needs. The future can be
            /// cancelled at any point.
            ///
            /// # Errors
            /// As [`resolve`](Self::resolve).
            #[inline]
            pub fn resolve_async<T: ?Sized + $crate::Service>(
                &self,
            ) -> impl Future<Output = $crate::Result<std::sync::Arc<T>>> + Send {
                let state = $crate::engine::Resolving::new(self.lookup());
                $crate::resolve::methods::ResolveAsync(state, std::marker::PhantomData)
            }

            /// Any form of [`Dependency`](crate::Dependency), as a constructor would get it:
            /// `get::<Option<Arc<T>>>()`, `get::<Factory<T, A>>()` and so on.
            ///
            /// # Errors
            /// As [`resolve`](Self::resolve).
            #[inline]
            pub fn get<D: $crate::Dependency>(&self) -> $crate::Result<D> {
                D::look_up(self.lookup())
            }

            /// [`get`](Self::get), awaiting whatever async constructors it needs.
            ///
            /// # Errors
            /// As [`resolve`](Self::resolve).
            pub async fn get_async<D: $crate::Dependency>(&self) -> $crate::Result<D> {
                let ahead = self.lookup().prepare_async(const { &D::SHAPE }).await;
                match ahead {
                    Ok(ahead) => $crate::typed::take(self.lookup(), Some(ahead)),
                    Err(error) => Err(error),
                }
            }

            /// Whether any `T` is registered, named or not, that needs no run-time argument. Builds
            /// nothing.
            pub fn contains<T: ?Sized + $crate::Service>(&self) -> bool {
                self.lookup().has(const { $crate::key::Type::of::<T>() })
            }
        }
    };
}

pub(super) use lookup_methods;
