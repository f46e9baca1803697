//! The `Registration` methods that control how a service is looked up, such as `implements` and `named`. The module
//! also has `using`, which chooses a named service to pass to the constructor.

use std::marker::PhantomData;
use std::sync::Arc;

use super::Registration;
use crate::engine::plan::recipe::{Cast, CastFn, NewOutParam, OwnCast};
use crate::key::{Service, Type};
use crate::registrations::{Descriptor, Setting};
use crate::storage::Instance;
use crate::typed::{Erasure, UserCast, new_out_param};

/// # Traits, names and defaults
///
/// These options control how other code asks for a service: by a trait, by a name, or as the default among several
/// services of one type. They also choose which named services the constructor receives.
impl<T: ?Sized + Service> Registration<'_, T> {
    /// Registers the service as the trait object `I`, so that other services can depend on the trait.
    ///
    /// Always write the closure as `|it| it`. The compiler converts the `Arc<T>` to an `Arc<I>` inside that closure.
    /// Call `implements` once for each trait, and all the traits share one registration and its instances. The type
    /// `T` itself can no longer be resolved, unless you also chain [`as_self`](Self::as_self).
    ///
    /// ```
    /// # use container::Container;
    /// trait Mailer: Send + Sync {
    ///     fn protocol(&self) -> &str;
    /// }
    ///
    /// struct Smtp;
    /// impl Mailer for Smtp {
    ///     fn protocol(&self) -> &str {
    ///         "smtp"
    ///     }
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Smtp).implements::<dyn Mailer>(|it| it);
    ///
    /// let app = services.build()?;
    /// assert_eq!(app.resolve::<dyn Mailer>()?.protocol(), "smtp");
    /// assert!(!app.contains::<Smtp>());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// `I` is the trait object without an `Arc` around it. The macro [`bind!`](crate::bind) is a shorter way to write
    /// this call, and also accepts an alias of `Arc<dyn Trait>`.
    pub fn implements<I: ?Sized + Service>(
        self,
        cast: impl Fn(Arc<T>) -> Arc<I> + Send + Sync + 'static,
    ) -> Self {
        let cast = Box::new(UserCast(self.restore, cast));
        self.descriptor.implement(const { Type::of::<I>() }, cast, new_out_param::<I>);
        self
    }

    /// Keeps the service's own type resolvable, in addition to the traits that it [`implements`](Self::implements).
    ///
    /// ```
    /// # use container::{Container, bind};
    /// trait Mailer: Send + Sync {}
    /// struct Smtp;
    /// impl Mailer for Smtp {}
    ///
    /// let mut services = Container::builder();
    /// bind!(services, || Smtp => dyn Mailer).as_self();
    ///
    /// let app = services.build()?;
    /// assert!(app.contains::<dyn Mailer>());
    /// assert!(app.contains::<Smtp>());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[allow(clippy::wrong_self_convention, reason = "an option, not a conversion")]
    pub fn as_self(self) -> Self {
        self.descriptor.set(Setting::AsSelf);
        self
    }

    /// Gives the registration a name, which distinguishes it from other registrations of the same type.
    ///
    /// Ask for the name with `resolve_named`, [`using`](Self::using) or a [`Named`](crate::Named) parameter. Names
    /// are case-sensitive, and different types may use the same name. If a type has only one registration, that
    /// registration is the default even if it has a name.
    ///
    /// ```
    /// # use container::Container;
    /// struct Pool {
    ///     host: &'static str,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Pool { host: "db1" }).named("primary");
    /// services.register(|| Pool { host: "db2" }).named("replica");
    ///
    /// let app = services.build()?;
    /// assert_eq!(app.resolve_named::<Pool>("replica")?.host, "db2");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[doc(alias("AddKeyedSingleton", "AddKeyedScoped", "AddKeyedTransient", "keyed"))]
    pub fn named(self, name: impl AsRef<str>) -> Self {
        self.descriptor.set(Setting::Name(name.as_ref().into()));
        self
    }

    /// Makes this registration the default of its type, which is what `resolve` and an `Arc<T>` parameter get.
    ///
    /// Use this option when a type has several registrations. A call of [`select`](crate::Builder::select) takes
    /// precedence over it.
    ///
    /// ```
    /// # use container::Container;
    /// struct Pool {
    ///     host: &'static str,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Pool { host: "db1" }).named("primary").as_default();
    /// services.register(|| Pool { host: "db2" }).named("replica");
    ///
    /// let app = services.build()?;
    /// assert_eq!(app.resolve::<Pool>()?.host, "db1");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[allow(clippy::wrong_self_convention, reason = "an option, not a conversion")]
    #[doc(alias("AsDefault"))]
    pub fn as_default(self) -> Self {
        self.descriptor.set(Setting::Default);
        self
    }

    /// Makes this registration a fallback, which is used only if no other registration has the same type and name.
    ///
    /// A library can use this option to supply a default that the application may override, before or after this
    /// call. If there are several fallbacks, the first is used.
    ///
    /// ```
    /// # use container::Container;
    /// struct Timeout {
    ///     seconds: u32,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Timeout { seconds: 30 }).if_absent();
    /// services.register(|| Timeout { seconds: 5 });
    ///
    /// let app = services.build()?;
    /// assert_eq!(app.resolve::<Timeout>()?.seconds, 5);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[doc(alias("TryAdd", "TryAddSingleton"))]
    pub fn if_absent(self) -> Self {
        self.descriptor.set(Setting::Fallback);
        self
    }

    /// Makes this registration replace an existing registration of the same type, typically with a fake in a test.
    ///
    /// If this registration has a name, it replaces the registration with that name. Otherwise it replaces the type's
    /// default registration. If there is nothing to replace, `build` reports [`Missing`](crate::ErrorKind::Missing).
    ///
    /// The new registration takes over the old registration's name, and its position in collections such as a `Vec`.
    /// The new registration keeps its own lifetime, and the type's decorators still apply.
    ///
    /// ```
    /// # use container::Container;
    /// struct Database {
    ///     url: &'static str,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Database { url: "postgres://shop" });
    /// services.register(|| Database { url: "sqlite::memory:" }).replacing();
    ///
    /// let app = services.build()?;
    /// assert_eq!(app.resolve::<Database>()?.url, "sqlite::memory:");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn replacing(self) -> Self {
        self.descriptor.set(Setting::Replacing);
        self
    }

    /// Passes the `D` with this name to the constructor, instead of the default `D`.
    ///
    /// The name applies to every parameter that takes a single `D`, such as `Arc<D>`, `Option<Arc<D>>` or `Lazy<D>`.
    /// It does not apply to a `Vec` or a `Named`.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Pool {
    ///     host: &'static str,
    /// }
    /// struct Reports(Arc<Pool>);
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Pool { host: "db1" });
    /// services.register(|| Pool { host: "db2" }).named("replica");
    /// services.register(Reports).using::<Pool>("replica");
    ///
    /// let app = services.build()?;
    /// assert_eq!(app.resolve::<Reports>()?.0.host, "db2");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[doc(alias("InjectConstructor", "FromKeyedServices"))]
    pub fn using<D: ?Sized + Service>(self, name: impl AsRef<str>) -> Self {
        self.descriptor.set(Setting::Using(Type::of::<D>(), name.as_ref().into()));
        self
    }

    /// Makes the constructor's parameter at `position` receive the service that is registered under `name`, instead of
    /// the default service of its type.
    ///
    /// Use this option when a constructor takes the same type twice. It takes precedence over [`using`](Self::using).
    /// Positions start at 0, and each member of a tuple parameter has its own position. The argument that a factory
    /// takes at run time is not counted.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Pool {
    ///     host: &'static str,
    /// }
    /// struct Migration {
    ///     from: Arc<Pool>,
    ///     to: Arc<Pool>,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Pool { host: "db1" }).named("old");
    /// services.register(|| Pool { host: "db2" }).named("new");
    /// services.register(|from, to| Migration { from, to }).using_at(0, "old").using_at(1, "new");
    ///
    /// let app = services.build()?;
    /// let migration = app.resolve::<Migration>()?;
    /// assert_eq!([migration.from.host, migration.to.host], ["db1", "db2"]);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn using_at(self, position: usize, name: impl AsRef<str>) -> Self {
        self.descriptor.set(Setting::UsingAt(position, name.as_ref().into()));
        self
    }
}

impl<'a, I: ?Sized + Service> Registration<'a, Arc<I>> {
    /// Registers the service as `I`, for a constructor that returns an `Arc<I>`.
    ///
    /// Without this option the service's type would be `Arc<I>`, and dependents would have to ask for an
    /// `Arc<Arc<I>>`. Use it for a function that chooses an implementation of a trait. Options and hooks that are
    /// chained after `flatten` see the `I`.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// trait Storage: Send + Sync {
    ///     fn is_durable(&self) -> bool;
    /// }
    /// # struct Disk;
    /// # impl Storage for Disk {
    /// #     fn is_durable(&self) -> bool { true }
    /// # }
    /// # struct Memory;
    /// # impl Storage for Memory {
    /// #     fn is_durable(&self) -> bool { false }
    /// # }
    ///
    /// struct Config {
    ///     use_disk: bool,
    /// }
    ///
    /// fn choose_storage(config: &Config) -> Arc<dyn Storage> {
    ///     if config.use_disk { Arc::new(Disk) } else { Arc::new(Memory) }
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Config { use_disk: true });
    /// services.register(choose_storage).flatten().singleton();
    ///
    /// let app = services.build()?;
    /// assert!(app.resolve::<dyn Storage>()?.is_durable());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn flatten(self) -> Registration<'a, I> {
        let Erasure { restore, own_cast, count_references, nesting } =
            match self.descriptor.recipe().nesting {
                0 => Erasure::<I>::NESTED,
                _ => Erasure::TWICE_NESTED,
            };
        self.descriptor.flatten(const { Type::of::<I>() }, own_cast, count_references, nesting);
        Registration { descriptor: self.descriptor, restore, constructed: PhantomData }
    }
}

#[cfg(feature = "proxy")]
impl Registration<'_, ()> {
    /// Turns a placeholder registration into the registration of a stub, which is a test double whose methods panic.
    ///
    /// Every stub starts as a placeholder with the constructor `|| ()`, so that no separate constructor is compiled for
    /// each trait. `cast` is the function that ignores the `()` and creates the real stub. `service` is the trait that
    /// the stub implements, and `constructed` is the stub's type as error messages show it.
    pub(crate) fn disguise(self, constructed: Type, service: Type, cast: OwnCast) {
        self.descriptor.constructed.service = constructed;
        self.descriptor.set(Setting::Implements(service, Arc::new(Cast::Own(cast))));
    }
}

// These methods are not generic, so they are compiled once and not for each of the user's types.
impl Descriptor {
    /// Records that the registration can be resolved as the type `service`, usually a trait object. `function` wraps
    /// the closure that the user passed to `implements`, which converts an instance to that type.
    fn implement(&mut self, service: Type, function: Box<dyn CastFn>, new_out_param: NewOutParam) {
        let cast = Cast::ByUser { function: function.into(), new_out_param };
        self.set(Setting::Implements(service, Arc::new(cast)));
    }

    /// Changes a registration whose constructor returns `Arc<I>`, so that its service type is `I` instead of `Arc<I>`.
    /// This is the part of `Registration::flatten` that is not generic. The parameter `service` identifies `I`.
    fn flatten(
        &mut self,
        service: Type,
        own_cast: OwnCast,
        count_references: fn(&Instance) -> usize,
        nesting: u8,
    ) {
        let recipe = self.recipe();
        // The nesting did not grow, so the instance already had the most `Arc`s that a cast can look through.
        if recipe.nesting == nesting {
            self.set(Setting::FlattenedTooOften);
            return;
        }
        // The hooks and `implements` closures that were chained before `flatten` still receive the `Arc<I>`.
        recipe.own_cast = own_cast;
        recipe.count_references = count_references;
        recipe.nesting = nesting;
        self.constructed.service = service;
    }
}
