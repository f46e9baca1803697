//! The `Builder` methods that add and remove decorators, and the options that limit which registrations a decorator
//! wraps. A decorator wraps a service to add behaviour, such as caching or logging.

use std::any::TypeId;
use std::fmt;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::Arc;

use super::Builder;
use super::bounds::{Conversion, Decorates, Made, TriesToDecorate};
use super::descriptors::stateless;
use crate::engine::plan::recipe::{DecoratorFn, DecoratorRecipe, OwnCast};
use crate::key::{Service, Type};
use crate::registrations::{Decorator, DecoratorTarget, Shape};
use crate::typed::{Decorating, Erasure, LentParameters, Plain};

/// # Decorators
///
/// These methods add and remove decorators. A decorator wraps a service in another implementation of the same trait,
/// for example to add caching or logging.
impl Builder {
    /// Wraps every registration of `T` with a function, for example to add caching or logging to a service.
    ///
    /// The function takes the `Arc<T>` to wrap and then any dependencies, and returns an `Arc<T>`. For a trait
    /// object, a closure needs its return type written out. To use an existing constructor as a decorator, the macro
    /// [`decorate!`](crate::decorate) is shorter.
    ///
    /// The decorator wraps the registrations of `T` whether they are made before or after this call. With several
    /// decorators, the last one added is outermost. Each wrapper lives as long as the service that it wraps. If `T` has
    /// no registration, `build` reports [`Missing`](crate::ErrorKind::Missing).
    ///
    /// ```
    /// # use container::{Container, bind};
    /// # use std::sync::Arc;
    /// trait Prices: Send + Sync {
    ///     fn cents(&self) -> u32;
    /// }
    /// # struct Flat(u32);
    /// # impl Prices for Flat {
    /// #     fn cents(&self) -> u32 { self.0 }
    /// # }
    ///
    /// struct Taxed(Arc<dyn Prices>);
    /// impl Prices for Taxed {
    ///     fn cents(&self) -> u32 {
    ///         self.0.cents() * 120 / 100
    ///     }
    /// }
    ///
    /// let mut services = Container::builder();
    /// bind!(services, || Flat(100) => dyn Prices);
    /// services.decorate(|net: Arc<dyn Prices>| -> Arc<dyn Prices> { Arc::new(Taxed(net)) });
    ///
    /// let app = services.build()?;
    /// assert_eq!(app.resolve::<dyn Prices>()?.cents(), 120);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    #[doc(alias("RegisterDecorator"))]
    pub fn decorate<F, P, T>(&mut self, wrap: F)
    where
        F: Decorates<P, T>,
        P: LentParameters,
        T: ?Sized + Service,
    {
        self.decorator(wrap);
    }

    /// Wraps the registrations of `T` with a function, and returns [options](DecoratorOptions) that can limit which
    /// registrations are wrapped.
    ///
    /// The function takes the `Arc<T>` to wrap and then any dependencies, and returns an `Arc<T>`. If you chain no
    /// option, this call does the same as [`decorate`](Self::decorate).
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Client {
    ///     retries: u32,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Client { retries: 0 }).named("local");
    /// services.register(|| Client { retries: 0 }).named("remote");
    /// services
    ///     .decorator(|inner: Arc<Client>| Arc::new(Client { retries: inner.retries + 3 }))
    ///     .when(|target| target.name() == Some("remote"));
    ///
    /// let app = services.build()?;
    /// assert_eq!(app.resolve_named::<Client>("local")?.retries, 0);
    /// assert_eq!(app.resolve_named::<Client>("remote")?.retries, 3);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    pub fn decorator<F, P, T>(&mut self, wrap: F) -> DecoratorOptions<'_>
    where
        F: Decorates<P, T>,
        P: LentParameters,
        T: ?Sized + Service,
    {
        let wrap = Box::new(Decorating::<F, P, T, Plain>(wrap, PhantomData));
        self.add_decorator(const { &DecoratorTypes::of::<F, P, T>() }, wrap)
    }

    /// Wraps the registrations of `T` with a function that can fail, and returns the decorator's
    /// [options](DecoratorOptions).
    ///
    /// The function takes the `Arc<T>` to wrap and then any dependencies, and returns `Result<Arc<T>, E>`. If it
    /// returns an error, the resolve fails with the kind [`Failed`](crate::ErrorKind::Failed), and the error is not
    /// cached. `E` may be `anyhow::Error`, `Box<dyn Error + Send + Sync>`, or any type that is
    /// `Error + Send + Sync + 'static`.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// # use std::sync::Arc;
    /// struct Config {
    ///     port: u16,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Config { port: 0 });
    /// services.try_decorator(|config: Arc<Config>| {
    ///     anyhow::ensure!(config.port != 0, "the port is not set");
    ///     Ok(config)
    /// });
    ///
    /// let app = services.build()?;
    /// assert!(app.resolve::<Config>().is_err_and(|error| error.kind() == ErrorKind::Failed));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    pub fn try_decorator<F, P, T, E>(&mut self, wrap: F) -> DecoratorOptions<'_>
    where
        F: TriesToDecorate<P, T>,
        P: LentParameters,
        T: ?Sized + Service,
        F::Output: Made<Arc<T>, E>,
    {
        let wrap =
            Box::new(Decorating::<F, P, T, Conversion<F::Output, Arc<T>, E>>(wrap, PhantomData));
        self.add_decorator(const { &DecoratorTypes::of::<F, P, T>() }, wrap)
    }

    /// Removes the decorators and interceptors of `T` that were added before this call.
    ///
    /// A test can use this call to remove a cache or a retry that it does not want around its mock. If there is no
    /// decorator to remove, `build` reports [`Missing`](crate::ErrorKind::Missing).
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Client {
    ///     retries: u32,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Client { retries: 0 });
    /// services.decorate(|inner: Arc<Client>| Arc::new(Client { retries: inner.retries + 3 }));
    /// services.remove_decorators::<Client>();
    ///
    /// let app = services.build()?;
    /// assert_eq!(app.resolve::<Client>()?.retries, 0);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    pub fn remove_decorators<T: ?Sized + Service>(&mut self) {
        self.remove_decorators_of(const { Type::of::<T>() });
    }

    /// Marks the decorators of `service` as removed. If there are none, records the call so that `build` reports it.
    #[track_caller]
    fn remove_decorators_of(&mut self, service: Type) {
        let mut has_removed = false;
        for decorator in &mut self.registry.decorators {
            if decorator.service == service && !decorator.is_removed {
                decorator.is_removed = true;
                decorator.may_wrap_nothing = true;
                decorator.caveats.clear();
                has_removed = true;
            }
        }
        if !has_removed {
            self.registry.idle_decorator_removals.push((service, Location::caller()));
        }
    }

    /// Records a decorator. This is the part of every decorating call that is not generic.
    #[track_caller]
    pub(super) fn add_decorator(
        &mut self,
        types: &DecoratorTypes,
        wrap: Box<dyn DecoratorFn>,
    ) -> DecoratorOptions<'_> {
        let DecoratorTypes { service, parameters, stateless, own_cast } = *types;
        let decorators = &mut self.registry.decorators;
        decorators.push(Decorator {
            site: Location::caller(),
            service,
            dependencies: parameters.dependencies(),
            recipe: Arc::new(DecoratorRecipe { wrap: wrap.into(), own_cast }),
            conditions: Vec::new(),
            may_wrap_nothing: false,
            is_removed: false,
            stateless,
            caveats: Vec::new(),
        });
        DecoratorOptions(decorators.last_mut().expect("it was just added"))
    }
}

/// The options of a newly added decorator. They control which registrations the decorator wraps.
///
/// [`decorate!`](crate::decorate), [`Builder::decorator`] and [`Builder::try_decorator`] return this value. Chain
/// its methods in any order. The decorator is already registered, so no final call is needed.
pub struct DecoratorOptions<'a>(pub(crate) &'a mut Decorator);

impl DecoratorOptions<'_> {
    /// Restricts the decorator to the registrations for which `condition` returns `true`.
    ///
    /// If you call `when` several times, all the conditions must hold. The conditions are evaluated whenever the
    /// registrations are checked, as `build` does. They are therefore evaluated again when a fork or child of the
    /// container is built.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Store {
    ///     is_cached: bool,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Store { is_cached: false }).named("disk");
    /// services.register(|| Store { is_cached: false }).named("cloud");
    /// services
    ///     .decorator(|_: Arc<Store>| Arc::new(Store { is_cached: true }))
    ///     .when(|target| target.name() == Some("cloud"));
    ///
    /// let app = services.build()?;
    /// assert!(!app.resolve_named::<Store>("disk")?.is_cached);
    /// assert!(app.resolve_named::<Store>("cloud")?.is_cached);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn when(
        self,
        condition: impl Fn(&DecoratorTarget<'_>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.0.conditions.push(Arc::new(condition));
        self
    }

    /// Makes the decorator optional, so that `build` succeeds even if there is no registration to wrap. For example,
    /// use this option to decorate plug-ins when the application might have no plug-ins.
    ///
    /// Without this option, `build` reports such a decorator as [`Missing`](crate::ErrorKind::Missing). A decorator
    /// that wraps nothing does not need its dependencies to be registered.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// trait Plugin: Send + Sync {}
    /// struct Timed(Arc<dyn Plugin>);
    /// impl Plugin for Timed {}
    ///
    /// let mut services = Container::builder();
    /// container::decorate!(services, Timed => dyn Plugin).if_present();
    ///
    /// let app = services.build()?;
    /// assert!(app.resolve_all::<dyn Plugin>()?.is_empty());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn if_present(self) -> Self {
        self.0.may_wrap_nothing = true;
        self
    }
}

impl fmt::Debug for DecoratorOptions<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DecoratorOptions")
            .field("service", &self.0.service.name())
            .finish_non_exhaustive()
    }
}

/// The type information that the builder needs to record a decorator, such as the types of the wrapped service and of
/// the decorator's dependencies. The value is computed at compile time, so it adds no code to the user's crate.
pub(super) struct DecoratorTypes {
    /// The service that the decorator wraps.
    service: Type,
    /// The decorator's dependencies, which are its parameters after the first.
    parameters: &'static Shape,
    /// A function that returns the `TypeId` of the decorator's function or closure. The ids are compared to detect that
    /// the same decorator was added twice. `None` for a closure that captures values, because two closures of that type
    /// could behave differently.
    stateless: Option<fn() -> TypeId>,
    /// The function that converts the decorator's type-erased result back into an `Arc` of the wrapped service's type.
    own_cast: OwnCast,
}

impl DecoratorTypes {
    /// Returns the type information for a decorator function `F` that wraps the service `T` and has the dependencies
    /// `P`.
    pub const fn of<F: 'static, P: LentParameters, T: ?Sized + Service>() -> Self {
        Self {
            service: Type::of::<T>(),
            parameters: const { &P::SHAPE },
            stateless: stateless::<F>(),
            own_cast: Erasure::<T>::NESTED.own_cast,
        }
    }
}
