//! Defines `resolve`, `get` and the other public methods that return services. A macro adds the same methods to
//! `Container`, `Scope` and `Resolver`.

use std::any::TypeId;
use std::sync::Arc;

use crate::engine::construction::lookup::{Lookup, Prepared};
use crate::engine::construction::provider::{OutParam, Provider};
use crate::error::Result;
use crate::key::{Service, Type};
use crate::typed::{Dependency, cached_arc, into_service, new_out_param};

/// Resolves the `T` with the given name or, if `name` is `None`, the default `T`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn resolve<T: ?Sized + Service>(
    lookup: Lookup<'_>,
    name: Option<&str>,
) -> Result<Arc<T>> {
    let provider = lookup.find(TypeId::of::<T>(), name);
    // The general path below would also return a singleton that is already built. But preparing the
    // out-parameter would cost such a resolve a quarter of its time.
    if let Some(singleton) = provider.and_then(Provider::cached_singleton) {
        return Ok(cached_arc::<T>(singleton).clone());
    }
    let mut out = None;
    let out_param = OutParam { own: &mut out, new: new_out_param::<T> };
    let resolved = lookup.resolve_found(provider, const { Type::of::<T>() }, name, out_param);
    into_service(resolved, out)
}

/// Returns the value that a constructor would receive for a parameter of type `D`.
///
/// This function cannot await. So `get_async` first awaits the async services that `D` needs, and passes them in
/// `prepared`.
#[inline]
pub(super) fn get<D: Dependency>(lookup: Lookup<'_>, prepared: Option<Prepared<'_>>) -> Result<D> {
    let mut dependency = None::<D>;
    let result = lookup.get(const { &D::SHAPE }, prepared, &mut dependency);
    if let Some(dependency) = dependency {
        return Ok(dependency);
    }
    match result {
        Err(error) => Err(error),
        Ok(()) => unreachable!("a dependency that is not taken leaves an error"),
    }
}

/// Defines `resolve`, `get` and the other public resolving methods on `Container`, `Scope` or `Resolver`. The type must
/// have a private method `lookup`.
///
/// This is a macro and not a trait, so that users need no import to call the methods.
macro_rules! lookup_methods {
    // The methods use `match` in place of `?` and `map`, which would compile extra functions for each of the user's
    // service types.
    ($type:ident $(<$lifetime:lifetime>)?) => {
        /// # Resolving services
        ///
        /// These methods return services, and build them first if necessary.
        impl $type $(<$lifetime>)? {
            /// Returns the service `T`, and first builds that service and its dependencies if necessary.
            ///
            /// `T` is a struct or a trait object, as in `resolve::<dyn Mailer>()`. The service's
            /// [lifetime](crate::Lifetime) decides whether you get a new instance or a shared instance.
            ///
            /// If `T` has several registrations, this method uses the default registration. The default is the first
            /// of these that exists:
            ///
            /// 1. the registration that was chosen with [`select`](crate::Builder::select);
            /// 2. the registration that is marked [`as_default`](crate::Registration::as_default);
            /// 3. the only registration without a name.
            ///
            /// A type's only registration is always its default, even if that registration has a name.
            ///
            /// # Errors
            /// The most common [kinds of error](crate::ErrorKind) are:
            ///
            /// - `Missing` if `T` is not registered, and `Ambiguous` if none of its registrations is the default.
            /// - `Failed` if a constructor returns an error.
            /// - `AsyncRequired` if an async constructor would have to run. Use
            ///   [`resolve_async`](Self::resolve_async).
            /// - `ScopeRequired` if the service needs a [`Scope`](crate::Scope), and is resolved outside any scope.
            /// - `Closed` if the container or scope has been closed.
            ///
            /// # Examples
            /// ```
            /// # use container::Container;
            /// # use std::sync::Arc;
            /// struct Config {
            ///     sender: &'static str,
            /// }
            ///
            /// struct Mailer {
            ///     config: Arc<Config>,
            /// }
            ///
            /// let mut services = Container::builder();
            /// services.instance(Arc::new(Config { sender: "shop@example.com" }));
            /// services.register(|config| Mailer { config });
            ///
            #[doc = $crate::resolve::examples::finish_example!(
                $type,
                let mailer = "resolve::<Mailer>()?",
                "assert_eq!(mailer.config.sender, \"shop@example.com\");"
            )]
            #[inline]
            #[doc(alias("GetRequiredService", "HasComponent"))]
            pub fn resolve<T: ?Sized + $crate::Service>(
                &self,
            ) -> $crate::Result<std::sync::Arc<T>> {
                $crate::resolve::methods::resolve::<T>(self.lookup(), None)
            }

            /// Returns the service `T` that was registered with the given [name](crate::Registration::named), and
            /// first builds that service if necessary.
            ///
            /// # Errors
            /// Returns `Missing` if no registration of `T` has that name. The call never falls back to another
            /// registration. It also returns an [error](crate::ErrorKind) if a constructor fails, is async or needs a
            /// scope that is not there, or if the container or scope has been closed.
            ///
            /// # Examples
            /// ```
            /// # use container::Container;
            /// # use std::sync::Arc;
            /// struct Database {
            ///     host: &'static str,
            /// }
            ///
            /// let mut services = Container::builder();
            /// services.register(|| Database { host: "db-1" });
            /// services.register(|| Database { host: "db-2" }).named("replica");
            ///
            #[doc = $crate::resolve::examples::finish_example!(
                $type,
                let replica = "resolve_named::<Database>(\"replica\")?",
                "assert_eq!(replica.host, \"db-2\");"
            )]
            #[inline]
            #[doc(alias("GetRequiredKeyedService", "GetKeyedService"))]
            pub fn resolve_named<T: ?Sized + $crate::Service>(
                &self,
                name: &str,
            ) -> $crate::Result<std::sync::Arc<T>> {
                $crate::resolve::methods::resolve::<T>(self.lookup(), Some(name))
            }

            /// Returns one instance for each registration of `T`, named or not, in the order of registration.
            ///
            /// The list is empty if `T` is not registered.
            ///
            /// # Errors
            /// Returns the [error](crate::ErrorKind) of the first service that cannot be built, or `Closed` if the
            /// container or scope has been closed.
            ///
            /// # Examples
            /// ```
            /// # use container::Container;
            /// # use std::sync::Arc;
            /// struct Exporter {
            ///     format: &'static str,
            /// }
            ///
            /// let mut services = Container::builder();
            /// services.register(|| Exporter { format: "csv" });
            /// services.register(|| Exporter { format: "pdf" }).named("print");
            ///
            #[doc = $crate::resolve::examples::finish_example!(
                $type,
                let exporters = "resolve_all::<Exporter>()?",
                "let formats: Vec<_> = exporters.iter().map(|exporter| exporter.format).collect();",
                "assert_eq!(formats, [\"csv\", \"pdf\"]);"
            )]
            #[inline]
            #[doc(alias("ResolveAll", "GetServices"))]
            pub fn resolve_all<T: ?Sized + $crate::Service>(
                &self,
            ) -> $crate::Result<Vec<std::sync::Arc<T>>> {
                $crate::resolve::methods::get(self.lookup(), None)
            }

            /// Returns a plain reference to the singleton `T`, and first builds that singleton if necessary.
            ///
            /// No `Arc` is cloned, so threads that use the same singleton do not contend for its reference count.
            ///
            /// # Errors
            /// Returns `NotSingleton` if the default registration of `T` has another lifetime. It also returns an
            /// [error](crate::ErrorKind) if `T` has no default registration, if a constructor fails or is async, or if
            /// the container or scope has been closed.
            ///
            /// # Examples
            /// ```
            /// # use container::Container;
            /// # use std::sync::Arc;
            /// struct Config {
            ///     port: u16,
            /// }
            ///
            /// let mut services = Container::builder();
            /// services.register(|| Config { port: 8080 }).singleton();
            ///
            #[doc = $crate::resolve::examples::finish_example!(
                $type,
                let config = "resolve_ref::<Config>()?",
                "assert_eq!(config.port, 8080);"
            )]
            #[inline]
            pub fn resolve_ref<T: ?Sized + $crate::Service>(&self) -> $crate::Result<&T> {
                let service = const { $crate::key::Type::of::<T>() };
                match self.lookup().singleton(service, $crate::typed::new_out_param::<T>) {
                    Ok(singleton) => Ok($crate::typed::cached_arc::<T>(singleton)),
                    Err(error) => Err(error),
                }
            }

            /// Returns the service `T`, and awaits any async constructors that the service or its dependencies have.
            ///
            /// The future can be cancelled at any point. The next resolve then tries the unfinished constructors again.
            ///
            /// # Errors
            /// Returns an [error](crate::ErrorKind) if `T` has no default registration, if a constructor fails or
            /// needs a scope that is not there, or if the container or scope has been closed.
            ///
            /// # Examples
            /// ```
            /// # use container::Container;
            /// # use std::sync::Arc;
            /// struct Pool {
            ///     connections: usize,
            /// }
            ///
            /// let mut services = Container::builder();
            /// services.register_async(|| async { anyhow::Ok(Pool { connections: 4 }) }).singleton();
            ///
            #[doc = $crate::resolve::examples::finish_example!(
                $type,
                let pool = await "resolve_async::<Pool>()",
                "assert_eq!(pool.connections, 4);"
            )]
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

            /// Returns the value that a constructor would receive for a parameter of type `D`.
            ///
            /// `D` is any [`Dependency`](crate::Dependency), such as `Option<Arc<T>>`, `Lazy<T>` or `Factory<T, A>`.
            ///
            /// # Errors
            /// Returns an [error](crate::ErrorKind) if `D` requires a service that has no default registration, if a
            /// constructor fails, is async or needs a scope that is not there, or if the container or scope has been
            /// closed.
            ///
            /// # Examples
            /// ```
            /// # use container::Container;
            /// # use std::sync::Arc;
            /// struct Metrics;
            ///
            /// // `Metrics` is not registered.
            /// let mut services = Container::builder();
            ///
            #[doc = $crate::resolve::examples::finish_example!(
                $type,
                let metrics = "get::<Option<Arc<Metrics>>>()?",
                "assert!(metrics.is_none());"
            )]
            #[inline]
            #[doc(alias("GetService"))]
            pub fn get<D: $crate::Dependency>(&self) -> $crate::Result<D> {
                // An `Arc` or an `Option` of a singleton that is already built needs none of the general
                // machinery for parameters.
                if let Some(from_singleton) = D::FROM_SINGLETON {
                    if let Some(singleton) = self.lookup().built_default(const { &D::SHAPE }) {
                        return Ok(from_singleton(singleton));
                    }
                }
                $crate::resolve::methods::get(self.lookup(), None)
            }

            /// Returns the value that a constructor would receive for a parameter of type `D`, and awaits any async
            /// constructors that the value needs.
            ///
            /// `D` is any [`Dependency`](crate::Dependency), such as `Option<Arc<T>>` or `Vec<Arc<T>>`.
            ///
            /// # Errors
            /// Returns an [error](crate::ErrorKind) if `D` requires a service that has no default registration, if a
            /// constructor fails or needs a scope that is not there, or if the container or scope has been closed.
            ///
            /// # Examples
            /// ```
            /// # use container::Container;
            /// # use std::sync::Arc;
            /// struct Replica;
            ///
            /// let mut services = Container::builder();
            /// services.register_async(|| async { anyhow::Ok(Replica) }).named("east");
            /// services.register_async(|| async { anyhow::Ok(Replica) }).named("west");
            ///
            #[doc = $crate::resolve::examples::finish_example!(
                $type,
                let replicas = await "get_async::<Vec<Arc<Replica>>>()",
                "assert_eq!(replicas.len(), 2);"
            )]
            pub async fn get_async<D: $crate::Dependency>(&self) -> $crate::Result<D> {
                let prepared = self.lookup().prepare_async(const { &D::SHAPE }).await;
                match prepared {
                    Ok(prepared) => $crate::resolve::methods::get(self.lookup(), Some(prepared)),
                    Err(error) => Err(error),
                }
            }

            /// Returns whether the service `T` has any registration, named or not. No constructor runs.
            ///
            /// A factory that takes a run-time argument does not count as a registration of `T`.
            ///
            /// # Examples
            /// ```
            /// # use container::Container;
            /// # use std::sync::Arc;
            /// struct Cache;
            ///
            /// let mut services = Container::builder();
            /// services.register(|| Cache);
            ///
            #[doc = $crate::resolve::examples::finish_example!(
                $type,
                let has_cache = "contains::<Cache>()",
                "assert!(has_cache);"
            )]
            pub fn contains<T: ?Sized + $crate::Service>(&self) -> bool {
                self.lookup().has(const { $crate::key::Type::of::<T>() })
            }
        }
    };
}

pub(super) use lookup_methods;
