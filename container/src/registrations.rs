//! The registrations as plain, untyped data. The builder records this data, and the wiring checks read it.

use std::any::{Any, TypeId};
use std::panic::Location;
use std::sync::Arc;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use crate::key::{Key, Name, Type};
use crate::lifetime::Lifetime;

/// The location in the user's source code of a registering call.
pub(crate) type Site = &'static Location<'static>;

/// A type-erased function or value, such as a service's constructor or its cast to a trait object.
///
/// The builder erases the type so that the checks in `build` need not be generic. The value is downcast to its real
/// type when it is needed to build instances.
pub(crate) type Code = Arc<dyn Any + Send + Sync>;

/// The list of dependencies of a constructor or decorator. Most lists are short, and storing short lists inline makes
/// `build` faster.
pub(crate) type DependencySpecs = SmallVec<[DependencySpec; 2]>;

/// A function that creates a stub for a missing service, or returns `None` if no stub is available. A stub is a
/// placeholder for tests, in which every method panics.
pub(crate) type StubFactory = fn(Key) -> Option<Descriptor>;

/// Everything that has been recorded in a builder: its registrations, decorators, requirements and settings.
#[derive(Clone, Default)]
pub(crate) struct Registry {
    pub descriptors: Vec<Descriptor>,
    pub decorators: Vec<Decorator>,
    pub selections: Vec<Selection>,
    pub removals: Vec<Removal>,
    pub requirements: Vec<Requirement>,
    /// The types of the scope inputs that were declared and later removed or replaced. A scope input is a value that
    /// the user gives to each scope. If the user still gives a scope a value of one of these types, the scope ignores
    /// the value and returns no error.
    pub replaced_inputs: Vec<Type>,
    /// The `remove_decorators` calls that found no decorator to remove, which `build` reports as mistakes. Each entry
    /// has the service type and the source location of the call.
    pub idle_decorator_removals: Vec<(Type, Site)>,
    /// The `TypeId`s of the setup functions that `Builder::include` has already called, so that each function runs only
    /// once.
    pub included: FxHashSet<TypeId>,
    /// Whether `start_required` was called. If so, `start` builds the singletons that the application is known to use.
    /// Otherwise `start` builds all async singletons.
    pub starts_required: bool,
    /// Whether `strict` was called, so that warnings make `build` fail.
    pub is_strict: bool,
    /// The function that creates test stubs for missing dependencies, and the location of the `stub_missing` call that
    /// enabled stubs. `None` if stubs are not enabled.
    pub stubs: Option<(StubFactory, Site)>,
    /// Whether `register_auto` has already been called.
    #[cfg(feature = "auto")]
    pub has_auto: bool,
    /// The serial number of the latest registration or removal, or zero if there has been none.
    last_serial: u64,
}

impl Registry {
    /// Returns the serial number for a new registration or removal, which is higher than all the earlier numbers. A
    /// fork or child container continues from the numbers that it inherited.
    pub fn next_serial(&mut self) -> u64 {
        // The counter is a field, which a fork or child copies. A static counter would not work: a dynamic library has
        // its own copy of each static, and would repeat the host program's numbers.
        self.last_serial += 1;
        self.last_serial
    }
}

/// The description of one registration: its constructor, lifetime, dependencies, hooks and the types that it
/// provides.
#[derive(Clone)]
pub(crate) struct Descriptor {
    /// The number that identifies this registration in a container and in its forks and children. Later
    /// registrations have higher numbers. Unrelated containers reuse the same numbers.
    pub serial: u64,
    pub site: Site,
    /// The type that the constructor returns. For a factory, the key also has the type of the argument that callers
    /// pass.
    pub constructed: Key,
    pub kind: Kind,
    /// A function that returns the `TypeId` of the constructor, which helps to detect a constructor that was registered
    /// twice. The field is `None` unless the constructor is stateless, meaning that it captures no variables.
    pub stateless: Option<fn() -> TypeId>,
    pub lifetime: Lifetime,
    pub name: Option<Name>,
    /// Whether an option or an attribute set the lifetime explicitly.
    pub has_chosen_lifetime: bool,
    /// Whether `register_auto` added this registration.
    pub is_auto: bool,
    pub eager: bool,
    /// Whether this registration is an optional scope input: a value that the user may give to each scope, but does not
    /// have to.
    pub is_optional: bool,
    /// Whether this registration is a placeholder that `stub_missing` added for a missing service. Only a required
    /// dependency receives such a placeholder. An `Option` or `Vec` stays empty.
    pub is_stub: bool,
    pub dependencies: DependencySpecs,
    pub bindings: SmallVec<[Binding; 1]>,
    pub recipe: Code,
    pub hooks: HookCounts,
    /// The options that the user chained on the registration, such as `.singleton()`, in order. `build` applies them to
    /// the other fields and then sets this field to `None`. A fork or child container therefore does not apply them
    /// again.
    pub options: Option<Vec<ChosenOption>>,
    /// Whether this registration is a ready-made value that a fork or child container inherited. Such values come from
    /// `Builder::instance`. The original container runs the value's hooks, so the fork or child must not run them
    /// again.
    pub is_inherited: bool,
    /// The service type, such as a trait, that another registration has taken over from this one, and the source
    /// location of that other registration. `None` if nothing has replaced this registration.
    ///
    /// For example, a service provides two traits, and a test replaces only one of them with a mock. The real service
    /// stays registered for the other trait. The container uses this field to advise the user that the real service may
    /// still start.
    pub replaced_as: Option<(Type, Site)>,
}

/// The number of hooks of each kind, and of background tasks, that a registration has.
#[derive(Clone, Copy, Default)]
pub(crate) struct HookCounts {
    pub create: usize,
    pub recycle: usize,
    /// The number of the registration's dispose hooks, plus the number of its `after_success` hooks. Both kinds run
    /// when a scope or container closes.
    pub dispose: usize,
    pub after_success: usize,
    /// Whether any dispose hook receives the `Outcome`, as the hook of a transaction does.
    pub reads_outcome: bool,
    pub tasks: usize,
}

/// The source of a registration's instances, such as a constructor, a ready value or a scope input.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Function,
    Async,
    Factory,
    Delegate,
    Instance,
    Input,
}

/// An option that was set on a registration, such as `singleton`. The struct also records whether the option came from
/// an attribute or from a method call.
#[derive(Clone)]
pub(crate) struct ChosenOption {
    pub setting: Setting,
    /// Whether the option came from an attribute on the service's type, such as `#[inject(singleton)]`. A method call
    /// on the registration may override an option from an attribute, and `build` then reports no conflict.
    pub preset: bool,
}

/// One option of a registration, such as `.singleton()` or `.named(..)`, with its arguments.
#[derive(Clone)]
pub(crate) enum Setting {
    Lifetime(Lifetime),
    Name(Name),
    Implements(Type, Code),
    AsSelf,
    Default,
    Fallback,
    Replacing,
    Eager,
    Using(Type, Name),
    UsingAt(usize, Name),
    FlattenedTooOften,
}

/// One of the types that a registration can be resolved as. For example, a registration of `Smtp` can have one binding
/// for `Smtp` and another for `dyn Mailer`.
#[derive(Clone)]
pub(crate) struct Binding {
    pub key: Key,
    /// The conversion from the type that the constructor returns to the type that is provided, such as `Arc<Smtp>` to
    /// `Arc<dyn Mailer>`. `None` if the two types are the same.
    pub cast: Option<Code>,
    /// The name under which the service can be resolved. A replacement takes over the name of the service that it
    /// replaced.
    pub name: Option<Name>,
    /// The number by which this service is sorted in an injected collection, such as a `Vec`. The number is normally
    /// the registration's serial number, so services appear in the order of registration. A replacement inherits the
    /// number of the service that it replaced, and so keeps that position.
    pub rank: u64,
    /// Whether `.as_default()` was called on this registration, or on the registration that it replaced.
    pub is_default: bool,
    /// The lifetime of the service that this registration replaced, or `None` if this registration replaced nothing.
    /// After several replacements in a row, this is still the lifetime of the original service.
    pub replaced_lifetime: Option<Lifetime>,
    pub is_fallback: bool,
    pub is_replacing: bool,
}

/// One dependency of a constructor or decorator.
#[derive(Clone)]
pub(crate) struct DependencySpec {
    pub key: Key,
    pub form: Form,
    pub cardinality: Cardinality,
    pub name: Option<Name>,
    /// The parameter's type as written, if the constructor is wrapped in `cloning(..)` and so takes its parameters by
    /// value. `None` for any other constructor.
    pub by_value: Option<&'static ValueType>,
}

/// The type of a parameter of a constructor that the user has wrapped in `cloning(..)`. Such a constructor can take its
/// dependencies by value.
///
/// For example, a parameter of type `Config` receives a clone of the `Config` service, whereas an `Arc<Config>` shares
/// that service. `build` uses this struct to tell the two cases apart.
pub(crate) struct ValueType {
    pub own: Type,
    // The id includes `Option` because the container writes each constructor argument into an `Option` variable.
    /// A function that returns the `TypeId` of `Option<P>`, where `P` is the type of a constructor's parameter.
    ///
    /// `build` uses the id to find out whether the parameter is an `Arc` of a service. Each known service type `T`
    /// records the `TypeId` of `Option<Arc<T>>`, and the two ids are equal exactly when `P` is `Arc<T>`.
    pub optional_id: fn() -> TypeId,
}

/// The cardinality of a dependency: how many of the matching registrations the parameter receives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cardinality {
    One,
    OneIfAny,
    All,
    AllNamed,
    /// The parameter is a `ScopeFactory` with no type argument. It can resolve any service at run time, so its
    /// dependencies are not known in advance.
    Undeclared,
}

/// A compile-time description of a constructor parameter: which service it asks for, and in which form, such as
/// `Arc<T>` or `Vec<Lazy<T>>`. A `Shape` can also describe a whole tuple of parameters. The description is a constant,
/// so it adds no code to the user's crate.
pub struct Shape {
    one: Option<(Key, Form, Cardinality)>,
    by_value: Option<&'static ValueType>,
    members: &'static [&'static Self],
}

impl Shape {
    pub(crate) const fn of<T: ?Sized + 'static, A: 'static>(
        form: Form,
        cardinality: Cardinality,
    ) -> Self {
        Self { one: Some((Key::of::<T, A>(), form, cardinality)), by_value: None, members: &[] }
    }

    pub(crate) const fn by_value<P: 'static>() -> Self {
        let value =
            const { &ValueType { own: Type::of::<P>(), optional_id: TypeId::of::<Option<P>> } };
        Self { by_value: Some(value), ..Self::of::<P, ()>(Form::Required, Cardinality::One) }
    }

    pub(crate) const fn tuple(members: &'static [&'static Self]) -> Self {
        Self { one: None, by_value: None, members }
    }

    /// Returns a copy of this parameter description that asks for a different number of services. For example, the
    /// description of `Vec<Lazy<T>>` is that of `Lazy<T>` with `Cardinality::All`.
    pub(crate) const fn times(self, cardinality: Cardinality) -> Self {
        let Some((key, form, _)) = self.one else { panic!("a collection cannot contain a tuple") };
        Self { one: Some((key, form, cardinality)), ..self }
    }

    /// Converts the description of a single parameter to a `DependencySpec`. Panics if `self` describes a tuple of
    /// parameters.
    #[inline]
    pub(crate) fn only(&self) -> DependencySpec {
        let (key, form, cardinality) = self.one.expect("a single dependency is not a tuple");
        DependencySpec { key, form, cardinality, name: None, by_value: self.by_value }
    }

    pub(crate) fn dependencies(&self) -> DependencySpecs {
        match self.one {
            Some(_) => [self.only()].into_iter().collect(),
            None => self.members.iter().flat_map(|member| member.dependencies()).collect(),
        }
    }
}

impl DependencySpec {
    /// Returns whether this by-value parameter is an `Arc<T>`, as opposed to a clone of the service itself. By-value
    /// parameters occur only in a constructor that the user has wrapped in `cloning(..)`. For any other constructor,
    /// the result is `false`.
    pub(crate) fn is_arc_by_value(&self) -> bool {
        self.by_value.is_some_and(|value| value.own != self.key.service)
    }

    /// Returns whether the parameter receives at most one service, so that `.using` can choose that service by name.
    pub(crate) fn is_single(&self) -> bool {
        matches!(self.cardinality, Cardinality::One | Cardinality::OneIfAny)
    }
}

/// The way in which a constructor takes a dependency, such as `Arc<T>` or `Lazy<T>`.
///
/// An `Option` or `Vec` around a `Lazy`, `Factory` or similar type does not change the form. For example,
/// `Vec<Lazy<T>>` has the form `Lazy`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Form {
    /// The parameter is an `Arc<T>`.
    Required,
    /// The parameter is an `Option<Arc<T>>`.
    Optional,
    /// The parameter is a `Vec<Arc<T>>`.
    All,
    /// The parameter is a [`Lazy<T>`](crate::Lazy).
    Lazy,
    /// The parameter is a [`Factory<T, A>`](crate::Factory).
    Factory,
    /// The parameter is a [`Named<T>`](crate::Named).
    Named,
    /// The dependency is the service that a decorator wraps.
    Decorated,
    /// The parameter is a [`ScopeFactory<T>`](crate::ScopeFactory).
    ScopeFactory,
    /// The parameter is a reference `&T`.
    Borrowed,
}

impl Form {
    /// Returns whether the dependency is taken through a handle, such as a `Lazy`, and so is built later or never.
    ///
    /// ```
    /// use container::graph::Form;
    ///
    /// assert!(Form::Lazy.is_deferred());
    /// assert!(!Form::Required.is_deferred());
    /// ```
    pub fn is_deferred(self) -> bool {
        matches!(self, Self::Lazy | Self::Factory | Self::Named | Self::ScopeFactory)
    }
}

/// The description of a decorator or interceptor, which wraps the registrations of one service.
#[derive(Clone)]
pub(crate) struct Decorator {
    pub site: Site,
    pub service: Type,
    pub dependencies: DependencySpecs,
    pub recipe: Code,
    /// The conditions from `when`. The decorator wraps a registration only if all of the conditions hold.
    pub conditions: Vec<Condition>,
    pub may_wrap_nothing: bool,
    /// Whether `remove_decorators` removed this decorator. A removed decorator stays in the list, because a child
    /// container identifies its parent's decorators by their indexes.
    pub is_removed: bool,
    /// A function that returns the `TypeId` of the decorator's function, which helps to detect a decorator that was
    /// added twice. The field is `None` unless the decorator is stateless, meaning that it captures no variables.
    pub stateless: Option<fn() -> TypeId>,
    pub caveats: Vec<Caveat>,
}

/// A limitation of an interceptor for one trait method, together with the fix to show the user. For example, an
/// interceptor cannot retry a call whose argument is not `Clone`.
#[derive(Clone)]
pub(crate) struct Caveat {
    pub subject: String,
    pub fix: String,
}

type Condition = Arc<dyn Fn(&DecoratorTarget<'_>) -> bool + Send + Sync>;

/// Describes a registration that a decorator could wrap. The condition of
/// [`DecoratorOptions::when`](crate::DecoratorOptions::when) receives this description.
#[derive(Clone, Copy, Debug)]
pub struct DecoratorTarget<'a> {
    pub(crate) name: Option<&'a str>,
    pub(crate) is_default: bool,
}

impl<'a> DecoratorTarget<'a> {
    /// Returns the name of the registration, or `None` if the registration has no name.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Pool {
    ///     is_read_only: bool,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Pool { is_read_only: false });
    /// services.register(|| Pool { is_read_only: false }).named("replica");
    /// services
    ///     .decorator(|_: Arc<Pool>| Arc::new(Pool { is_read_only: true }))
    ///     .when(|target| target.name() == Some("replica"));
    ///
    /// let app = services.build()?;
    /// assert!(!app.resolve::<Pool>()?.is_read_only);
    /// assert!(app.resolve_named::<Pool>("replica")?.is_read_only);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn name(&self) -> Option<&'a str> {
        self.name
    }

    /// Returns whether the registration is the default of its type, which is the registration that `resolve` returns.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Mailer {
    ///     is_logged: bool,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Mailer { is_logged: false }).named("smtp").as_default();
    /// services.register(|| Mailer { is_logged: false }).named("backup");
    /// services
    ///     .decorator(|_: Arc<Mailer>| Arc::new(Mailer { is_logged: true }))
    ///     .when(|target| target.is_default());
    ///
    /// let app = services.build()?;
    /// assert!(app.resolve::<Mailer>()?.is_logged);
    /// assert!(!app.resolve_named::<Mailer>("backup")?.is_logged);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn is_default(&self) -> bool {
        self.is_default
    }
}

/// A declaration that application code resolves a service, so that `build` must check that the service exists.
#[derive(Clone)]
pub(crate) struct Requirement {
    pub site: Site,
    pub service: Required,
    /// The name of the required registration. `None` requires the default registration.
    pub name: Option<Name>,
}

/// Identifies the type of a service that `build` must check for. The application declares that it uses the service with
/// a call such as `require` or `handler`.
#[derive(Clone, Copy)]
pub(crate) enum Required {
    Type(Type),
    /// The service `T` that a web handler asks for with an `Inject<T>` parameter. `T` is identified by name, because
    /// generic code sees only the whole parameter type and cannot get the `TypeId` of `T`.
    #[cfg_attr(not(any(feature = "actix", feature = "axum")), expect(dead_code))]
    ByHandler {
        type_name: &'static str,
        /// The `TypeId` of a web handler's parameter `Inject<T>`, or `None` if the `Inject<T>` is inside an `Option` or
        /// a tuple.
        ///
        /// `build` looks up the service `T` by its `std::any::type_name`. Different types can have the same type name,
        /// and this id tells which of them the handler asks for.
        parameter_id: Option<TypeId>,
        handler: &'static str,
        /// Whether the parameter is an `Option<Inject<T>>`, for which the service need not be registered.
        is_optional: bool,
    },
}

/// A recorded call of `Builder::remove`. The call removes every earlier registration that builds or provides the given
/// service type.
#[derive(Clone)]
pub(crate) struct Removal {
    pub serial: u64,
    pub site: Site,
    pub service: Type,
}

/// A recorded call of `Builder::select`, which makes the registration with the given name the default of its type.
#[derive(Clone)]
pub(crate) struct Selection {
    pub site: Site,
    pub service: Type,
    pub name: Name,
    /// Whether this `select` call was inherited from another container through `fork` or `child`. A new `select` call
    /// may override an inherited one.
    pub inherited: bool,
}
