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

/// Type-erased code, such as a constructor or a cast. The builder creates it and the engine downcasts it, and the
/// wiring checks only pass it along.
pub(crate) type Code = Arc<dyn Any + Send + Sync>;

/// The dependencies of a constructor or decorator. Most functions have few, and storing those inline makes
/// `build` faster.
pub(crate) type DependencySpecs = SmallVec<[DependencySpec; 2]>;

/// A function that creates a stub registration for a missing service, or returns `None` if the service has no
/// stub.
pub(crate) type StubFactory = fn(Key) -> Option<Descriptor>;

/// Everything that has been recorded in a builder: its registrations, decorators, requirements and settings.
#[derive(Clone, Default)]
pub(crate) struct Registry {
    pub descriptors: Vec<Descriptor>,
    pub decorators: Vec<Decorator>,
    pub selections: Vec<Selection>,
    pub removals: Vec<Removal>,
    pub requirements: Vec<Requirement>,
    /// The types of the scope inputs that were removed or replaced by another registration.
    pub replaced_inputs: Vec<Type>,
    /// The service type and location of each `remove_decorators` call that found no decorator to remove.
    pub idle_decorator_removals: Vec<(Type, Site)>,
    /// The types of the module functions that `include` has already called.
    pub included: FxHashSet<TypeId>,
    /// Whether `start_required` was called, so that `start` builds the singletons in use instead of all async
    /// singletons.
    pub starts_required: bool,
    /// Whether `strict` was called, so that warnings make `build` fail.
    pub is_strict: bool,
    /// The function that creates stubs for missing dependencies, and the location of the `stub_missing` call that set
    /// it.
    pub stubs: Option<(StubFactory, Site)>,
    /// Whether `register_auto` has already been called.
    #[cfg(feature = "auto")]
    pub has_auto: bool,
    /// The serial number of the latest registration or removal, or zero if there has been none.
    last_serial: u64,
}

impl Registry {
    /// Returns the serial number for a new registration or removal, which is higher than all the earlier numbers.
    ///
    /// A fork or child starts from a copy of the registry, so it never reuses a number of its ancestors. A static
    /// counter would not do: a dynamic library has its own copy of each static, and would repeat the host's numbers.
    pub fn next_serial(&mut self) -> u64 {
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
    /// The type that the constructor returns, and the type of its run-time argument.
    pub constructed: Key,
    pub kind: Kind,
    /// The type of the constructor, if the constructor captures nothing. Equal types then mean equal constructors.
    pub stateless: Option<fn() -> TypeId>,
    pub lifetime: Lifetime,
    pub name: Option<Name>,
    /// Whether an option or an attribute set the lifetime explicitly.
    pub has_chosen_lifetime: bool,
    /// Whether `register_auto` added this registration.
    pub is_auto: bool,
    pub eager: bool,
    /// Whether this registration is a scope input that a scope need not be given.
    pub is_optional: bool,
    /// Whether this registration is a stub that `stub_missing` added. Only a required dependency receives such a
    /// stub, and an `Option` or `Vec` does not.
    pub is_stub: bool,
    pub dependencies: DependencySpecs,
    pub bindings: SmallVec<[Binding; 1]>,
    pub recipe: Code,
    pub hooks: HookCounts,
    /// The options in the order in which they were chained. The wiring check applies them to the other fields and
    /// leaves `None` here, so a fork or child inherits the descriptor with `None`.
    pub options: Option<Vec<ChosenOption>>,
    /// Whether this registration is a ready instance inherited from another container, which runs the instance's
    /// hooks.
    pub is_inherited: bool,
    /// A type that this registration provided until another registration replaced it, and the location of the
    /// replacement.
    pub replaced_as: Option<(Type, Site)>,
}

/// The number of hooks of each kind, and of background tasks, that a registration has.
#[derive(Clone, Copy, Default)]
pub(crate) struct HookCounts {
    pub create: usize,
    pub recycle: usize,
    /// The number of hooks that a close may run, including the `after_success` hooks.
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

/// An option that was set on a registration, together with where the option came from.
#[derive(Clone)]
pub(crate) struct ChosenOption {
    pub setting: Setting,
    /// Whether the option came from an attribute on the type. A chained option overrides such an option without a
    /// conflict.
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

/// A binding: one of the types that a registration can be resolved as.
#[derive(Clone)]
pub(crate) struct Binding {
    pub key: Key,
    /// The cast from the constructed type to the bound type. `None` if the registration is bound as its own type.
    pub cast: Option<Code>,
    /// The registration's name, or the name of the binding that this binding replaced.
    pub name: Option<Name>,
    /// The binding's position in collections. It is the registration's serial number, or the rank of the binding that
    /// this binding replaced.
    pub rank: u64,
    /// Whether `as_default` was set on this registration, or on the binding that this binding replaced.
    pub is_default: bool,
    /// The lifetime of the registration that this binding replaced, if any.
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
    /// The parameter's own type, if the parameter belongs to a `cloning` constructor.
    pub by_value: Option<&'static ValueType>,
}

/// The type `P` of a parameter that a `cloning` constructor takes by value.
pub(crate) struct ValueType {
    pub own: Type,
    /// Returns the `TypeId` of `Option<P>`. If `P` is the `Arc` of a service, this equals the
    /// [`Type::optional_arc_id`] of that service.
    pub optional_id: fn() -> TypeId,
}

/// The cardinality of a dependency: how many of the matching registrations the parameter receives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cardinality {
    One,
    OneIfAny,
    All,
    AllNamed,
    /// The parameter names no service, and may resolve any service at run time.
    Undeclared,
}

/// Describes the dependency of one parameter, or the dependencies of a tuple of parameters. A shape is a
/// constant, so it adds no code to the user's crate.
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

    /// Returns this parameter's shape with another cardinality, for the parameter inside an `Option` or `Vec`.
    pub(crate) const fn times(self, cardinality: Cardinality) -> Self {
        let Some((key, form, _)) = self.one else { panic!("a tuple is in no collection") };
        Self { one: Some((key, form, cardinality)), ..self }
    }

    /// Returns the dependency of a single parameter. Panics if this shape is a tuple.
    #[inline]
    pub(crate) fn only(&self) -> DependencySpec {
        let (key, form, cardinality) = self.one.expect("a dependency is no tuple");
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
    /// Returns whether this is a parameter of a `cloning` constructor whose type is the `Arc` of a service.
    pub(crate) fn is_arc_by_value(&self) -> bool {
        self.by_value.is_some_and(|value| value.own != self.key.service)
    }

    /// Returns whether the parameter receives at most one service, so that `.using` can choose that service by name.
    pub(crate) fn is_single(&self) -> bool {
        matches!(self.cardinality, Cardinality::One | Cardinality::OneIfAny)
    }
}

/// The way in which a constructor takes a dependency, such as `Arc<T>` or `Lazy<T>`. A handle inside an `Option`
/// or `Vec` has the form of that handle.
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
    /// identifies its parent's decorators by their indexes.
    pub is_removed: bool,
    /// The type of the decorator's function, if that function captures nothing.
    pub stateless: Option<fn() -> TypeId>,
    pub caveats: Vec<Caveat>,
}

/// A limitation of an interceptor for the trait that the interceptor wraps, together with the way to fix it.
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

/// The service type that a requirement asks for.
#[derive(Clone, Copy)]
pub(crate) enum Required {
    Type(Type),
    /// The `T` of a web handler's parameter `Inject<T>`. Generic code can learn only the name of that type.
    #[cfg_attr(not(any(feature = "actix", feature = "axum")), expect(dead_code))]
    ByHandler {
        type_name: &'static str,
        /// The `TypeId` of the `Inject<T>`. It is `None` if the parameter is a member of a tuple.
        parameter_id: Option<TypeId>,
        handler: &'static str,
        /// Whether the parameter is an `Option<Inject<T>>`, for which the service need not be registered.
        is_optional: bool,
    },
}

/// A call of `remove`. It removes the registrations with a lower serial number that build or provide the service.
#[derive(Clone)]
pub(crate) struct Removal {
    pub serial: u64,
    pub site: Site,
    pub service: Type,
}

/// A call of `select`, which makes the registration with this name the default of its type.
#[derive(Clone)]
pub(crate) struct Selection {
    pub site: Site,
    pub service: Type,
    pub name: Name,
    /// Whether the selection comes from the container that this builder was forked from or is a child of. A new
    /// selection may override an inherited selection.
    pub inherited: bool,
}
