use std::any::TypeId;
use std::fmt;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::Arc;

use super::bounds::{Conversion, Made, Returns};
use super::entries::{BoxedBuild, Delegating, Product};
use super::{Injectable, Registration};
use crate::engine::{Ancestry, Share};
use crate::graph::Graph;
use crate::key::{Service, Type};
use crate::registrations::{Declarations, Kind, Removal, Required, Requirement, Selection};
use crate::resolve::{Container, Resolver};
use crate::typed::{Awaited, Blocking, Constructor, LentParameters, Parameters, Plain, Signature};
use crate::wiring::Wiring;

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

    /// Registers a function whose first parameter is given at run time, through
    /// [`Factory<T, A>`](crate::Factory). Use a tuple for several. It is always transient.
    #[track_caller]
    #[doc(alias("RegisterFactory", "ActivatorUtilities"))]
    pub fn register_factory<F, A, P, T>(&mut self, constructor: F) -> Registration<'_, T>
    where
        F: Signature<P, (A,)> + Constructor<P, (A,), Output = T>,
        A: Send + 'static,
        P: LentParameters,
        T: Service,
    {
        let constructor = Blocking::<F, P, (A,), Plain>(constructor, PhantomData);
        self.add(const { &Product::of::<F, P, (A,)>() }, BoxedBuild::Sync(Box::new(constructor)))
    }

    /// [`register_factory`](Self::register_factory) for a function that returns `Result<T, E>`.
    #[track_caller]
    pub fn try_register_factory<F, A, P, T, E>(&mut self, constructor: F) -> Registration<'_, T>
    where
        F: Signature<P, (A,)> + Constructor<P, (A,)>,
        (): Returns<F::Output, T>,
        F::Output: Made<T, E>,
        A: Send + 'static,
        P: LentParameters,
        T: Service,
    {
        let constructor =
            Blocking::<F, P, (A,), Conversion<F::Output, T, E>>(constructor, PhantomData);
        self.add(const { &Product::of::<F, P, (A,)>() }, BoxedBuild::Sync(Box::new(constructor)))
    }

    /// [`register_factory`](Self::register_factory) for an async function that returns
    /// `Result<T, E>`. Call it with [`Factory::create_with_async`](crate::Factory::create_with_async).
    #[track_caller]
    pub fn register_async_factory<F, A, P, T, E>(&mut self, constructor: F) -> Registration<'_, T>
    where
        F: Signature<P, (A,)> + Constructor<P, (A,), Output: Future + Send + 'static>,
        (): Returns<<F::Output as Future>::Output, T>,
        <F::Output as Future>::Output: Made<T, E>,
        A: Send + 'static,
        P: Parameters,
        T: Service,
    {
        let constructor = Awaited::<F, P, (A,), Conversion<<F::Output as Future>::Output, T, E>>(
            constructor,
            PhantomData,
        );
        self.add(
            const { &Product::awaited::<F, P, (A,)>() },
            BoxedBuild::Async(Box::new(constructor)),
        )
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

    /// Registers a ready value, as a singleton. Forks and children share it, and its hooks run
    /// once: when the container that this builder makes is closed or, if that is only dropped, when
    /// the last fork that offers it ends.
    #[track_caller]
    #[doc(alias("RegisterInstance", "with_component_parameters"))]
    pub fn instance<T: ?Sized + Service>(&mut self, instance: Arc<T>) -> Registration<'_, T> {
        self.add(const { &Product::nested(Kind::Instance) }, BoxedBuild::Ready(Arc::new(instance)))
    }

    /// Puts a ready value in the place of the default `T`: short for
    /// `instance(value).replacing()`. See [`Container::fork`] for an example.
    ///
    /// If there is no plain `T` to replace, the value stands in for the [factories](Self::register_factory)
    /// of `T`: the default of each argument type, or the one that is [named](Registration::named). Each
    /// call then gives the value, and drops its argument.
    #[track_caller]
    #[doc(alias("with_component_override", "with_provider_override", "override", "mock"))]
    pub fn replace<T: ?Sized + Service>(&mut self, instance: Arc<T>) -> Registration<'_, T> {
        self.instance(instance).replacing()
    }

    /// Drops the earlier registrations that build or offer `T`, named or not, with their eagerness
    /// and tasks. Their decorators may then wrap nothing. Removing nothing is a
    /// [`Missing`](crate::ErrorKind::Missing) problem.
    ///
    /// ```
    /// # use container::Container;
    /// struct Metrics;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Metrics).singleton().eager();
    /// services.remove::<Metrics>();
    /// let app = services.build()?;
    /// assert!(!app.contains::<Metrics>());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    #[doc(alias("RemoveAll"))]
    pub fn remove<T: ?Sized + Service>(&mut self) {
        self.add_removal(const { Type::of::<T>() });
    }

    /// Records a call of `remove`, which applies to the registrations with lower serial numbers.
    #[track_caller]
    fn add_removal(&mut self, service: Type) {
        let serial = self.declared.next_serial();
        self.declared.removals.push(Removal { serial, site: Location::caller(), service });
    }

    /// Makes the registration of `T` with this name the default. `build` reports an unknown name
    /// and lists the known ones. A fork or child may select another.
    #[track_caller]
    pub fn select<T: ?Sized + Service>(&mut self, name: impl AsRef<str>) {
        self.declared.selections.push(Selection {
            site: Location::caller(),
            service: Type::of::<T>(),
            name: name.as_ref().into(),
            inherited: false,
        });
    }

    /// Declares a value that each scope is given with [`Scope::provide`](crate::Scope::provide).
    /// Services depend on it like on any scoped service. Several modules may declare the same one.
    #[track_caller]
    pub fn scope_input<T: ?Sized + Service>(&mut self) {
        self.add::<T>(const { &Product::nested(Kind::Input) }, BoxedBuild::Input);
    }

    /// Declares an input that a scope may lack, such as the user who is signed in. In such a scope
    /// `Option<Arc<T>>` is `None`, a `Vec` leaves it out, and `Arc<T>` is
    /// [`NotProvided`](crate::ErrorKind::NotProvided). It wins over [`scope_input`](Self::scope_input).
    #[track_caller]
    pub fn optional_scope_input<T: ?Sized + Service>(&mut self) {
        self.add::<T>(const { &Product::nested(Kind::Input) }, BoxedBuild::Input)
            .entry
            .is_optional = true;
    }

    /// Says that application code resolves the default `T`, by hand or through the locator. `build` then
    /// checks that there is one, as it does for a parameter `Arc<T>`, here and in forks and children.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// trait Reports: Send + Sync {}
    ///
    /// let mut services = Container::builder();
    /// services.require::<dyn Reports>();
    /// assert_eq!(services.build().unwrap_err().problems()[0].kind(), ErrorKind::Missing);
    /// ```
    #[track_caller]
    pub fn require<T: ?Sized + Service>(&mut self) {
        self.add_requirement(const { Required::Type(Type::of::<T>()) });
    }

    /// Declares that application code resolves the `T` with this name, so that `build` checks that it is registered.
    #[track_caller]
    pub fn require_named<T: ?Sized + Service>(&mut self, name: impl AsRef<str>) {
        self.add_named_requirement(const { Type::of::<T>() }, name.as_ref());
    }

    /// Records that application code resolves the default registration of `service`.
    #[track_caller]
    pub(crate) fn add_requirement(&mut self, service: Required) {
        let requirement = Requirement { site: Location::caller(), service, name: None };
        self.declared.requirements.push(requirement);
    }

    /// Records that application code resolves the registration of `service` that is called `name`.
    #[track_caller]
    fn add_named_requirement(&mut self, service: Type, name: &str) {
        self.declared.requirements.push(Requirement {
            site: Location::caller(),
            service: Required::Type(service),
            name: Some(name.into()),
        });
    }

    /// Has [`start`](Container::start) and [`run`](Container::run) build the singletons that the
    /// [requirements](Self::require), tasks and eager services reach, here and in forks and children.
    ///
    /// A sync singleton that cannot be built then stops the start, unless it lies behind a `Lazy`, `Factory`
    /// or `Named`. An async one that nothing reaches is not built, so a test that mocks the pool's only user
    /// needs no database. A delegate's needs are unseen, so one that is reached has all async singletons built.
    ///
    /// The async singletons are built first, and then the sync ones. Those left out are logged at `INFO`.
    ///
    /// ```
    /// # use container::Container;
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.try_register(|| "eighty".parse::<u16>()).singleton();
    /// services.require::<u16>();
    /// services.start_required();
    /// let app = services.build()?;
    /// assert!(app.start().await.is_err());
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    pub fn start_required(&mut self) {
        self.declared.starts_required = true;
    }

    /// Calls a module's function, unless it has been included already: here, or in the container that this
    /// builder was forked from or is a child of. So several modules can each include what they need.
    ///
    /// ```
    /// # use container::{Builder, Container};
    /// fn clock(services: &mut Builder) {
    ///     services.register(std::time::Instant::now);
    /// }
    ///
    /// fn billing(services: &mut Builder) {
    ///     services.include(clock);
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.include(billing);
    /// services.include(clock);
    /// let app = services.build()?;
    /// assert_eq!(app.resolve_all::<std::time::Instant>()?.len(), 1);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// A function is known by its type. Pointers to different functions share one type, and so do the
    /// closures of one line that capture different values. Neither compiles:
    ///
    /// ```compile_fail,E0080
    /// # use container::{Builder, Container};
    /// let pointer: fn(&mut Builder) = |_| {};
    /// Container::builder().include(pointer);
    /// ```
    ///
    /// ```compile_fail,E0080
    /// # use container::Container;
    /// let port = 80_u16;
    /// Container::builder().include(move |services| _ = services.register(move || port));
    /// ```
    #[doc(alias("module", "submodule"))]
    pub fn include<F: FnOnce(&mut Self) + 'static>(&mut self, module: F) {
        const {
            assert!(
                size_of::<F>() == 0,
                "`include` takes a function by its name. A pointer, or a closure that captures, cannot be told from others of its type: call it yourself"
            );
        }
        if self.declared.included.insert(TypeId::of::<F>()) {
            module(self);
        }
    }

    /// Makes `build` refuse what would otherwise be [warnings](Graph::warnings), here and in forks and
    /// children. The list is closed: no later release adds to it.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// async fn migrate() {}
    ///
    /// let mut services = Container::builder();
    /// services.strict();
    /// services.register(migrate).singleton().eager(); // its future would never be awaited
    /// assert_eq!(services.build().unwrap_err().problems()[0].kind(), ErrorKind::Suspicious);
    /// ```
    pub fn strict(&mut self) {
        self.declared.is_strict = true;
    }

    /// The wiring so far, with its problems, as data and as drawings. Builds nothing.
    pub fn graph(&self) -> Graph {
        let (wiring, findings) = Wiring::check(self.declared.clone());
        Graph::new(&wiring, findings)
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = self.declared.entries.len();
        f.debug_struct("Builder").field("registrations", &count).finish_non_exhaustive()
    }
}
