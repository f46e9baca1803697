//! The resolving methods, written once for `Container`, `Scope` and `Resolver`.

/// The body of `resolve` and `resolve_named`. A function would be compiled for each `T`.
macro_rules! resolve {
    ($from:expr, $T:ty, $name:expr) => {{
        let found = $from.find(std::any::TypeId::of::<$T>(), $name);
        // A built singleton is answered before a place is made, which would cost it a quarter of its time.
        if let Some(singleton) = found.and_then($crate::engine::construction::provider::Provider::cached_singleton) {
            return Ok($crate::typed::cached_arc::<$T>(singleton).clone());
        }
        let service = const { $crate::key::Type::of::<$T>() };
        let mut out = None;
        let answer = $from.resolve_found(found, service, $name, $crate::typed::out_param!(out: $T));
        $crate::typed::into_service(answer, out)
    }};
}

pub(super) use resolve;

/// The body of `get`. A function would be compiled for each `D`.
macro_rules! get {
    ($from:expr, $D:ty, $ahead:expr) => {{
        let mut taken = None::<$D>;
        let result =
            $from.get(const { &<$D as $crate::LentParameters>::SHAPE }, $ahead, &mut taken);
        match (taken, result) {
            (Some(dependency), _) => Ok(dependency),
            (None, Err(error)) => Err(error),
            (None, Ok(())) => unreachable!("a dependency that is not taken leaves an error"),
        }
    }};
}

pub(super) use get;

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
            #[doc(alias("GetRequiredService", "HasComponent"))]
            pub fn resolve<T: ?Sized + $crate::Service>(
                &self,
            ) -> $crate::Result<std::sync::Arc<T>> {
                $crate::resolve::resolve!(self.lookup(), T, None)
            }

            /// The `T` with this name. It never falls back to another.
            ///
            /// # Errors
            /// Fails as [`resolve`](Self::resolve) does.
            #[inline]
            #[doc(alias("GetRequiredKeyedService", "GetKeyedService"))]
            pub fn resolve_named<T: ?Sized + $crate::Service>(
                &self,
                name: &str,
            ) -> $crate::Result<std::sync::Arc<T>> {
                $crate::resolve::resolve!(self.lookup(), T, Some(name))
            }

            /// Every `T`, named or not, in registration order. There may be none.
            ///
            /// # Errors
            /// The first error in building one of them.
            #[inline]
            #[doc(alias("ResolveAll", "GetServices"))]
            pub fn resolve_all<T: ?Sized + $crate::Service>(
                &self,
            ) -> $crate::Result<Vec<std::sync::Arc<T>>> {
                $crate::resolve::methods::get!(self.lookup(), Vec<std::sync::Arc<T>>, None)
            }

            /// Lends the default `T`, which must be a singleton, without touching a reference count.
            ///
            /// # Errors
            /// Fails as [`resolve`](Self::resolve) does, and with `NotSingleton` for any other lifetime.
            #[inline]
            pub fn resolve_ref<T: ?Sized + $crate::Service>(&self) -> $crate::Result<&T> {
                match self.lookup().singleton(
                    const { $crate::key::Type::of::<T>() },
                    $crate::typed::new_out_param::<T>,
                ) {
                    Ok(singleton) => Ok($crate::typed::cached_arc::<T>(singleton)),
                    Err(error) => Err(error),
                }
            }

            /// The default `T`, awaiting whatever async constructors it needs. The future can be
            /// cancelled at any point.
            ///
            /// # Errors
            /// Fails as [`resolve`](Self::resolve) does.
            #[inline]
            pub fn resolve_async<T: ?Sized + $crate::Service>(
                &self,
            ) -> impl Future<Output = $crate::Result<std::sync::Arc<T>>> + Send {
                let service = const { $crate::key::Type::of::<T>() };
                let state = $crate::engine::construction::resolving::Resolving::of_type(
                    self.lookup(),
                    service,
                );
                $crate::typed::ResolveAsync(state, std::marker::PhantomData)
            }

            /// Any form of [`Dependency`](crate::Dependency), as a constructor would get it:
            /// `get::<Option<Arc<T>>>()`, `get::<Factory<T, A>>()` and so on.
            ///
            /// # Errors
            /// Fails as [`resolve`](Self::resolve) does.
            #[inline]
            #[doc(alias("GetService"))]
            pub fn get<D: $crate::Dependency>(&self) -> $crate::Result<D> {
                if let Some(from_singleton) = D::FROM_SINGLETON {
                    if let Some(singleton) = self.lookup().built_default(const { &D::SHAPE }) {
                        return Ok(from_singleton(singleton));
                    }
                }
                $crate::resolve::methods::get!(self.lookup(), D, None)
            }

            /// [`get`](Self::get), awaiting whatever async constructors it needs.
            ///
            /// # Errors
            /// Fails as [`resolve`](Self::resolve) does.
            pub async fn get_async<D: $crate::Dependency>(&self) -> $crate::Result<D> {
                let ahead = self.lookup().prepare_async(const { &D::SHAPE }).await;
                match ahead {
                    Ok(ahead) => $crate::resolve::methods::get!(self.lookup(), D, Some(ahead)),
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
