//! The [`Builder`] type, and the everyday ways to register a service.
//!
//! The type is defined beside these methods so that compiler errors name them briefly, as in `Builder::register`.

use std::fmt;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::Arc;

use super::bounds::{Conversion, Made, Returns};
use super::entries::{BoxedBuild, Delegating, Product};
use super::{Injectable, Registration};
use crate::engine::{Ancestry, Share};
use crate::key::Service;
use crate::registrations::{Declarations, Kind};
use crate::resolve::{Container, Resolver};
use crate::typed::{Awaited, Blocking, Constructor, LentParameters, Parameters, Plain, Signature};

/// Collects registrations, and checks them all in [`build`](Self::build).
///
/// No registering call fails or panics: mistakes are kept for `build` to report together. To split
/// a wiring into modules, write plain functions that take `&mut Builder`, and
/// [`include`](Self::include) them.
///
/// ```
/// use container::{Builder, Container};
/// use std::sync::Arc;
///
/// struct Config {
///     port: u16,
/// }
///
/// struct Server {
///     port: u16,
/// }
///
/// fn web(services: &mut Builder) {
///     services.register(|config: &Config| Server { port: config.port }).singleton();
/// }
///
/// let mut services = Container::builder();
/// services.instance(Arc::new(Config { port: 8080 }));
/// services.include(web);
/// let app = services.build()?;
/// assert_eq!(app.resolve::<Server>()?.port, 8080);
/// # Ok::<(), anyhow::Error>(())
/// ```
#[derive(Default)]
#[must_use = "a builder does nothing until `build` is called"]
#[doc(alias("IServiceCollection", "ModuleBuilder", "TContainer"))]
pub struct Builder {
    pub(crate) declared: Declarations,
    pub(crate) parent: Option<Container>,
    pub(crate) shares: Vec<Share>,
    pub(crate) ancestry: Ancestry,
}

/// # Registering services
impl Builder {
    /// Registers a function that builds a `T` from its [dependencies](crate::Dependency).
    #[track_caller]
    #[doc(alias("RegisterType", "AddTransient", "Provider"))]
    pub fn register<F, P, T>(&mut self, constructor: F) -> Registration<'_, T>
    where
        F: Signature<P, ()> + Constructor<P, Output = T>,
        P: LentParameters,
        T: Service,
    {
        let constructor = Blocking::<F, P, (), Plain>(constructor, PhantomData);
        self.add(const { &Product::of::<F, P, ()>() }, BoxedBuild::Sync(Box::new(constructor)))
    }

    /// Registers a function that returns `Result<T, E>`. Its error reaches the caller as
    /// [`Failed`](crate::ErrorKind::Failed), and is not cached.
    ///
    /// The error may be `anyhow::Error`, `Box<dyn Error + Send + Sync>`, or any type that is
    /// `Error + Send + Sync + 'static`. The same goes for async functions, factories and decorators.
    #[track_caller]
    pub fn try_register<F, P, T, E>(&mut self, constructor: F) -> Registration<'_, T>
    where
        F: Signature<P, ()> + Constructor<P>,
        (): Returns<F::Output, T>,
        F::Output: Made<T, E>,
        P: LentParameters,
        T: Service,
    {
        let constructor =
            Blocking::<F, P, (), Conversion<F::Output, T, E>>(constructor, PhantomData);
        self.add(const { &Product::of::<F, P, ()>() }, BoxedBuild::Sync(Box::new(constructor)))
    }

    /// Registers an async function that returns `Result<T, E>`. Resolve it with `resolve_async`,
    /// or make it a singleton and call [`Container::start`].
    ///
    /// ```
    /// # use container::Container;
    /// struct Pool;
    /// async fn connect() -> std::io::Result<Pool> {
    ///     Ok(Pool)
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register_async(connect).singleton();
    /// let app = services.build()?;
    /// let pool = app.resolve_async::<Pool>().await?;
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    #[track_caller]
    pub fn register_async<F, P, T, E>(&mut self, constructor: F) -> Registration<'_, T>
    where
        F: Signature<P, ()> + Constructor<P, Output: Future + Send + 'static>,
        (): Returns<<F::Output as Future>::Output, T>,
        <F::Output as Future>::Output: Made<T, E>,
        P: Parameters,
        T: Service,
    {
        let constructor = Awaited::<F, P, (), Conversion<<F::Output as Future>::Output, T, E>>(
            constructor,
            PhantomData,
        );
        self.add(
            const { &Product::awaited::<F, P, ()>() },
            BoxedBuild::Async(Box::new(constructor)),
        )
    }

    /// Registers a ready value, as a singleton. Forks and children share it, and its hooks run
    /// once: when the container that this builder makes is closed or, if that is only dropped, when
    /// the last fork that offers it ends.
    #[track_caller]
    #[doc(alias("RegisterInstance", "with_component_parameters"))]
    pub fn instance<T: ?Sized + Service>(&mut self, instance: Arc<T>) -> Registration<'_, T> {
        self.add(const { &Product::nested(Kind::Instance) }, BoxedBuild::Ready(Arc::new(instance)))
    }

    /// Registers a type marked with `#[derive(Inject)]` or `#[injectable]`. Options chained on the
    /// result override its attributes.
    #[track_caller]
    #[doc(alias("Component"))]
    pub fn register_type<T: Injectable>(&mut self) -> Registration<'_, T> {
        let registration = T::register(self);
        registration.entry.make_options_presets(Location::caller());
        registration
    }

    /// Registers a closure that resolves what it likes and returns an `Arc<T>`.
    ///
    /// `build` cannot see what a delegate needs; [`Container::verify`] checks it by running it.
    /// See [`Resolver`] for an example.
    #[track_caller]
    #[doc(alias("DelegateTo", "implementationFactory"))]
    pub fn delegate<T: ?Sized + Service>(
        &mut self,
        delegate: impl Fn(&Resolver<'_>) -> anyhow::Result<Arc<T>> + Send + Sync + 'static,
    ) -> Registration<'_, T> {
        let source = BoxedBuild::Sync(Box::new(Delegating(delegate)));
        self.add(const { &Product::nested(Kind::Delegate) }, source)
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = self.declared.entries.len();
        f.debug_struct("Builder").field("registrations", &count).finish_non_exhaustive()
    }
}
