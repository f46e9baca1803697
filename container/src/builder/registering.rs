//! The [`Builder`] type, and the everyday ways to register a service.
//!
//! Keep `Builder` and these methods in one module. Compiler errors then name a method as `Builder::register`, and not
//! by a long module path.

use std::fmt;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::Arc;

use super::bounds::{Conversion, Made, Returns};
use super::descriptors::{Delegating, TypedInfo};
use super::{Injectable, Registration};
use crate::engine::lifecycle::ready_instances::ReadyInstanceRef;
use crate::engine::owners::ancestry::Ancestry;
use crate::engine::plan::recipe::Build;
use crate::key::Service;
use crate::registrations::{Kind, Registry};
use crate::resolve::{Container, Resolver};
use crate::typed::{
    AsyncAdapter, Constructor, LentParameters, Parameters, Plain, Signature, SyncAdapter,
};

/// Collects the registrations of an application, and turns them into a [`Container`].
///
/// Create a builder with [`Container::builder`], [`register`](Self::register) your services in any order, and
/// call [`build`](Self::build). A registering call never fails or panics. Instead, `build` checks all the
/// registrations and reports every mistake at once.
///
/// To split the registrations into modules, write plain functions that take `&mut Builder`, and
/// [`include`](Self::include) those functions.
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
    /// The registrations and settings that have been recorded so far.
    pub(crate) registry: Registry,
    /// The parent container, if `Container::child` created this builder. The builder keeps the parent so that the new
    /// container can reuse the parent's singletons.
    pub(crate) parent: Option<Container>,
    /// References that delay the dispose hooks of values that were registered with `Builder::instance`. The list is
    /// empty unless this builder came from `Container::fork`, which copies an existing container's registrations.
    ///
    /// The new container will share those values with the existing container. Without the references, dropping the
    /// existing container before `build` is called would dispose the values. Only values that have dispose hooks are
    /// listed.
    pub(crate) ready_instances: Vec<ReadyInstanceRef>,
    /// The containers from which this builder descends, through one or more calls of `fork` or `child`.
    ///
    /// The global service locator may point to one of these containers. If so, `build` points the locator to the new
    /// container while it constructs the eager singletons. Without that switch, a constructor that calls the locator
    /// would get the old container's services, and miss replacements such as a test's mocks.
    pub(crate) ancestry: Ancestry,
}

/// # Registering services
///
/// These methods add a service to the builder, either as a constructor that the container will call or as a value that
/// already exists.
impl Builder {
    /// Registers a function or closure as the constructor of the type that it returns.
    ///
    /// The constructor's parameters are its [dependencies](crate::Dependency), such as `Arc<Config>` or `&Config`,
    /// which the container supplies. The service is transient, which means that each resolve builds a new instance.
    /// To change that, chain an option such as [`singleton`](Registration::singleton) on the result.
    ///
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
    /// impl Mailer {
    ///     fn new(config: Arc<Config>) -> Self {
    ///         Self { config }
    ///     }
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Config { sender: "shop@example.com" }).singleton();
    /// services.register(Mailer::new);
    ///
    /// let app = services.build()?;
    /// assert_eq!(app.resolve::<Mailer>()?.config.sender, "shop@example.com");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// A closure that borrows a service needs a type on that parameter, as in `|config: &Config|`.
    ///
    /// `register` ignores the attributes `#[inject(..)]` and `#[injectable(..)]`. Only
    /// [`register_type`](Self::register_type) reads them. For example, `register(Mailer::new)` registers a transient
    /// even if `Mailer` has `#[injectable(singleton)]`.
    #[track_caller]
    #[doc(alias("RegisterType", "AddTransient", "Provider"))]
    pub fn register<F, P, T>(&mut self, constructor: F) -> Registration<'_, T>
    where
        F: Signature<P, ()> + Constructor<P, Output = T>,
        P: LentParameters,
        T: Service,
    {
        let constructor = SyncAdapter::<F, P, (), Plain>(constructor, PhantomData);
        self.add(const { &TypedInfo::of::<F, P, ()>() }, Build::Sync(Arc::new(constructor)))
    }

    /// Registers a constructor that can fail. The constructor returns `Result<T, E>`, and the service is the `T`.
    ///
    /// If the constructor returns an error, the resolve fails with the kind [`Failed`](crate::ErrorKind::Failed). The
    /// error is not cached, so the next resolve calls the constructor again. `E` may be `anyhow::Error`,
    /// `Box<dyn Error + Send + Sync>`, or any type that is `Error + Send + Sync + 'static`.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// struct Config {
    ///     port: &'static str,
    /// }
    ///
    /// struct Server {
    ///     port: u16,
    /// }
    ///
    /// impl Server {
    ///     fn new(config: &Config) -> Result<Self, std::num::ParseIntError> {
    ///         Ok(Self { port: config.port.parse()? })
    ///     }
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Config { port: "eighty" });
    /// services.try_register(Server::new);
    ///
    /// let app = services.build()?;
    /// assert!(app.resolve::<Server>().is_err_and(|error| error.kind() == ErrorKind::Failed));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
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
            SyncAdapter::<F, P, (), Conversion<F::Output, T, E>>(constructor, PhantomData);
        self.add(const { &TypedInfo::of::<F, P, ()>() }, Build::Sync(Arc::new(constructor)))
    }

    /// Registers an async constructor. The constructor returns `Result<T, E>`, and the service is the `T`.
    ///
    /// Get the service with `resolve_async`. Alternatively, make the service a singleton and call
    /// [`Container::start`](crate::Container::start), after which the sync `resolve` returns it too.
    ///
    /// The constructor must take a service as `Arc<T>` and not as `&T`, and its future must be `Send`. `E` may be
    /// `anyhow::Error`, `Box<dyn Error + Send + Sync>`, or any type that is `Error + Send + Sync + 'static`.
    ///
    /// ```
    /// # use container::Container;
    /// struct Pool {
    ///     connections: usize,
    /// }
    ///
    /// async fn connect() -> std::io::Result<Pool> {
    ///     Ok(Pool { connections: 4 })
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register_async(connect).singleton();
    ///
    /// let app = services.build()?;
    /// assert_eq!(app.resolve_async::<Pool>().await?.connections, 4);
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
        let constructor = AsyncAdapter::<F, P, (), Conversion<<F::Output as Future>::Output, T, E>>(
            constructor,
            PhantomData,
        );
        self.add(const { &TypedInfo::awaited::<F, P, ()>() }, Build::Async(Arc::new(constructor)))
    }

    /// Registers a value that already exists, such as the loaded configuration, as a singleton.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Config {
    ///     port: u16,
    /// }
    ///
    /// let config = Arc::new(Config { port: 8080 });
    /// let mut services = Container::builder();
    /// services.instance(config.clone());
    ///
    /// let app = services.build()?;
    /// assert!(Arc::ptr_eq(&app.resolve::<Config>()?, &config));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// Every fork and child of the container shares the value, but the value's dispose hooks run only once. The hooks
    /// normally run when the original container is closed. If that container is dropped without being closed, the hooks
    /// wait until the last fork that uses the value is closed or dropped.
    #[track_caller]
    #[doc(alias("RegisterInstance", "with_component_parameters"))]
    pub fn instance<T: ?Sized + Service>(&mut self, instance: Arc<T>) -> Registration<'_, T> {
        self.add(const { &TypedInfo::nested(Kind::Instance) }, Build::Ready(Arc::new(instance)))
    }

    /// Registers a type that has `#[derive(Inject)]` or `#[injectable]`, with the options that its attributes set.
    ///
    /// This is the only call that reads those attributes, apart from `register_auto`, which uses it.
    /// [`register`](Self::register) ignores them. An option that you chain on the result overrides the corresponding
    /// attribute.
    ///
    /// ```
    /// # #[cfg(feature = "macros")] {
    /// use container::{Container, Inject};
    /// use std::sync::Arc;
    ///
    /// #[derive(Inject)]
    /// #[inject(singleton)]
    /// struct Inventory;
    ///
    /// #[derive(Inject)]
    /// struct Checkout {
    ///     inventory: Arc<Inventory>,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register_type::<Inventory>();
    /// services.register_type::<Checkout>();
    ///
    /// let app = services.build()?;
    /// let checkout = app.resolve::<Checkout>()?;
    /// assert!(Arc::ptr_eq(&checkout.inventory, &app.resolve::<Inventory>()?));
    /// # }
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    #[doc(alias("Component"))]
    pub fn register_type<T: Injectable>(&mut self) -> Registration<'_, T> {
        let registration = T::register(self);
        registration.descriptor.make_options_presets(Location::caller());
        registration
    }

    /// Registers a closure that resolves its own dependencies at run time, and returns the service as an `Arc<T>`.
    ///
    /// Prefer [`register`](Self::register) where you can, because `build` cannot see which services the closure will
    /// resolve, and so cannot check them. [`Container::verify`](crate::Container::verify) can check them, because it
    /// runs the closure.
    ///
    /// ```
    /// # use container::Container;
    /// struct Config {
    ///     region: &'static str,
    /// }
    ///
    /// struct Bucket {
    ///     host: &'static str,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Config { region: "eu" });
    /// services.register(|| Bucket { host: "eu.example.com" }).named("eu");
    /// services.register(|| Bucket { host: "us.example.com" }).named("us");
    /// services.delegate::<Bucket>(|resolver| {
    ///     let config = resolver.resolve::<Config>()?;
    ///     Ok(resolver.resolve_named(config.region)?)
    /// });
    ///
    /// let app = services.build()?;
    /// assert_eq!(app.resolve::<Bucket>()?.host, "eu.example.com");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    #[doc(alias("DelegateTo", "implementationFactory"))]
    pub fn delegate<T: ?Sized + Service>(
        &mut self,
        delegate: impl Fn(&Resolver<'_>) -> anyhow::Result<Arc<T>> + Send + Sync + 'static,
    ) -> Registration<'_, T> {
        let source = Build::Sync(Arc::new(Delegating(delegate)));
        self.add(const { &TypedInfo::nested(Kind::Delegate) }, source)
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = self.registry.descriptors.len();
        f.debug_struct("Builder").field("registrations", &count).finish_non_exhaustive()
    }
}
