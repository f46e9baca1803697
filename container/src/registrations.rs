//! Registrations as plain data: what the builder records and the checks read.

use std::any::{Any, TypeId};
use std::panic::Location;
use std::sync::Arc;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use crate::key::{Key, Name, Type};
use crate::lifetime::Lifetime;

/// Where in the user's source something was registered.
pub(crate) type Site = &'static Location<'static>;

/// Typed code, such as a constructor or a cast, that is carried unopened from builder to engine.
pub(crate) type Code = Arc<dyn Any + Send + Sync>;

/// The parameters of a function. Most take few, and `build` is quicker with them in line.
pub(crate) type Needs = SmallVec<[Need; 2]>;

/// Gives a registration of the key, if it can.
pub(crate) type MakeStandIn = fn(Key) -> Option<Entry>;

/// All that a builder has been told.
#[derive(Clone, Default)]
pub(crate) struct Declarations {
    pub entries: Vec<Entry>,
    pub decorators: Vec<Decorator>,
    pub selections: Vec<Selection>,
    pub removals: Vec<Removal>,
    pub requirements: Vec<Requirement>,
    /// The scope inputs that were removed, or whose place something else has taken.
    pub replaced_inputs: Vec<Type>,
    /// The calls of `remove_decorators` that found none.
    pub idle_decorator_removals: Vec<(Type, Site)>,
    /// The types of the modules' functions that `include` has called.
    pub included: FxHashSet<TypeId>,
    /// Whether a start builds what is required, and not all that is async.
    pub starts_required: bool,
    /// Whether warnings count as problems.
    pub is_strict: bool,
    /// What makes stand-ins for the required dependencies that are missing, and where it was set.
    pub stand_ins: Option<(MakeStandIn, Site)>,
    #[cfg(feature = "auto")]
    pub has_auto: bool,
    /// The serial number of the latest registration or removal, or zero if there has been none.
    last_serial: u64,
}

impl Declarations {
    /// Returns the serial number for a new registration or removal, which is higher than all the earlier numbers.
    ///
    /// A fork or child starts from a copy of the declarations, so it never reuses a number of its ancestors. A static
    /// counter would not do: a dynamic library has its own copy of each static, and would repeat the host's numbers.
    pub fn next_serial(&mut self) -> u64 {
        self.last_serial += 1;
        self.last_serial
    }
}

/// One registration.
#[derive(Clone)]
pub(crate) struct Entry {
    /// The number that identifies this registration in a container and in its forks and children. Later
    /// registrations have higher numbers. Unrelated containers reuse the same numbers.
    pub serial: u64,
    pub site: Site,
    /// What the constructor returns, and the run-time argument it takes.
    pub product: Key,
    pub kind: Kind,
    /// The type of the constructor, if that captures nothing and so is the same wherever it is used.
    pub stateless: Option<fn() -> TypeId>,
    pub lifetime: Lifetime,
    pub name: Option<Name>,
    /// Whether an option or an attribute has chosen its lifetime.
    pub has_chosen_lifetime: bool,
    /// Whether `register_auto` has registered it.
    pub is_auto: bool,
    pub eager: bool,
    /// A scope input that a scope may lack.
    pub is_optional: bool,
    /// Fills in for a missing registration. Only a parameter that requires it gets it.
    pub is_stand_in: bool,
    pub needs: Needs,
    pub offers: SmallVec<[Offer; 1]>,
    pub recipe: Code,
    pub hooks: HookCounts,
    /// The options as they were chained. `None` once they have been applied to the fields above,
    /// which is how a fork or child inherits the entry.
    pub options: Option<Vec<Choice>>,
    /// A ready instance whose hooks are another container's to run.
    pub borrowed: bool,
    /// A type that it was offered as until a replacement, and the site of that.
    pub replaced_as: Option<(Type, Site)>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct HookCounts {
    pub create: usize,
    pub recycle: usize,
    /// All that a close may run, and how many of those follow success.
    pub dispose: usize,
    pub after_success: usize,
    /// Whether a dispose hook is told the outcome, as a transaction's is.
    pub reads_outcome: bool,
    pub tasks: usize,
}

/// Where a registration's instances come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Function,
    Async,
    Factory,
    Delegate,
    Instance,
    Input,
}

/// An option chained on a registration.
#[derive(Clone)]
pub(crate) struct Choice {
    pub setting: Setting,
    /// Came from an attribute on the type, so a chained option overrides it without conflict.
    pub preset: bool,
}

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

/// One type that a registration can be resolved as.
#[derive(Clone)]
pub(crate) struct Offer {
    pub key: Key,
    /// The cast from what is built, unless that is offered as itself.
    pub view: Option<Code>,
    /// This field and the next two are the registration's own, or taken over from the offer it replaced.
    pub name: Option<Name>,
    pub rank: u64,
    pub is_default: bool,
    /// The lifetime of the offer that it replaced.
    pub replaced_lifetime: Option<Lifetime>,
    pub is_fallback: bool,
    pub is_replacing: bool,
}

/// One parameter of a constructor.
#[derive(Clone)]
pub(crate) struct Need {
    pub key: Key,
    pub form: Form,
    pub quantity: Quantity,
    pub name: Option<Name>,
    /// Present for a parameter of a `cloning` constructor.
    pub by_value: Option<&'static ValueType>,
}

/// The type `P` of a parameter that is taken by value.
pub(crate) struct ValueType {
    pub own: Type,
    /// The id of `Option<P>`, which equals some service's [`Type::optional_arc_id`] if `P` is its `Arc`.
    pub optional_id: fn() -> TypeId,
}

/// How many of the offers of its key a parameter gets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Quantity {
    One,
    OneIfAny,
    All,
    AllNamed,
    /// The parameter has no key, and may ask for anything at run time.
    Unseen,
}

/// What a parameter needs, or a tuple of them. It is a constant, so it costs users' crates no code.
pub struct Shape {
    one: Option<(Key, Form, Quantity)>,
    by_value: Option<&'static ValueType>,
    members: &'static [&'static Self],
}

impl Shape {
    pub(crate) const fn of<T: ?Sized + 'static, A: 'static>(
        form: Form,
        quantity: Quantity,
    ) -> Self {
        Self { one: Some((Key::of::<T, A>(), form, quantity)), by_value: None, members: &[] }
    }

    pub(crate) const fn by_value<P: 'static>() -> Self {
        let value =
            const { &ValueType { own: Type::of::<P>(), optional_id: TypeId::of::<Option<P>> } };
        Self { by_value: Some(value), ..Self::of::<P, ()>(Form::Required, Quantity::One) }
    }

    pub(crate) const fn tuple(members: &'static [&'static Self]) -> Self {
        Self { one: None, by_value: None, members }
    }

    /// The same parameter in an `Option` or `Vec`.
    pub(crate) const fn times(self, quantity: Quantity) -> Self {
        let Some((key, form, _)) = self.one else { panic!("a tuple is in no collection") };
        Self { one: Some((key, form, quantity)), ..self }
    }

    /// The need of a parameter that is no tuple.
    #[inline]
    pub(crate) fn only(&self) -> Need {
        let (key, form, quantity) = self.one.expect("a dependency is no tuple");
        Need { key, form, quantity, name: None, by_value: self.by_value }
    }

    pub(crate) fn needs(&self) -> Needs {
        match self.one {
            Some(_) => [self.only()].into_iter().collect(),
            None => self.members.iter().flat_map(|member| member.needs()).collect(),
        }
    }
}

impl Need {
    /// Whether the parameter is taken by value, and is the `Arc` of its service.
    pub(crate) fn is_arc_by_value(&self) -> bool {
        self.by_value.is_some_and(|value| value.own != self.key.service)
    }

    /// Whether a name can choose what it gets.
    pub(crate) fn is_single(&self) -> bool {
        matches!(self.quantity, Quantity::One | Quantity::OneIfAny)
    }
}

/// How a dependency is taken. A handle in an `Option` or `Vec` has the form of that handle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Form {
    /// As `Arc<T>`.
    Required,
    /// As `Option<Arc<T>>`.
    Optional,
    /// As `Vec<Arc<T>>`.
    All,
    /// As [`Lazy<T>`](crate::Lazy).
    Lazy,
    /// As [`Factory<T, A>`](crate::Factory).
    Factory,
    /// As [`Named<T>`](crate::Named).
    Named,
    /// As the service that a decorator wraps.
    Decorated,
    /// As [`ScopeFactory<T>`](crate::ScopeFactory).
    ScopeFactory,
    /// As `&T`.
    Borrowed,
}

impl Form {
    /// Whether the dependency is taken through a handle, and so is built later or never.
    pub fn is_deferred(self) -> bool {
        matches!(self, Self::Lazy | Self::Factory | Self::Named | Self::ScopeFactory)
    }
}

#[derive(Clone)]
pub(crate) struct Decorator {
    pub site: Site,
    pub service: Type,
    pub needs: Needs,
    pub recipe: Code,
    /// The decorator wraps the offers for which all of these hold.
    pub conditions: Vec<Condition>,
    pub may_wrap_nothing: bool,
    /// A removed one wraps nothing. It keeps its index, by which a child knows its parent's decorators.
    pub is_removed: bool,
    /// As in [`Entry`].
    pub stateless: Option<fn() -> TypeId>,
    pub caveats: Vec<Caveat>,
}

/// Something that an interceptor cannot do for the trait that it wraps.
#[derive(Clone)]
pub(crate) struct Caveat {
    pub subject: String,
    pub fix: String,
}

type Condition = Arc<dyn Fn(&DecoratorTarget<'_>) -> bool + Send + Sync>;

/// A registration that a decorator could wrap, as [`when`](crate::DecoratorOptions::when) sees it.
#[derive(Clone, Copy, Debug)]
pub struct DecoratorTarget<'a> {
    pub(crate) name: Option<&'a str>,
    pub(crate) is_default: bool,
}

impl<'a> DecoratorTarget<'a> {
    /// The name that it answers to.
    pub fn name(&self) -> Option<&'a str> {
        self.name
    }

    /// Whether the registration is the one that `resolve` gives.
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

#[derive(Clone, Copy)]
pub(crate) enum Required {
    Type(Type),
    /// The `T` of a handler's `Inject<T>`. Generic code can learn only its name.
    #[cfg_attr(not(any(feature = "actix", feature = "axum")), expect(dead_code))]
    ByHandler {
        type_name: &'static str,
        /// The id of the `Inject<T>`. It is unknown for a member of a tuple.
        parameter_id: Option<TypeId>,
        handler: &'static str,
        /// Whether the parameter is an `Option<Inject<T>>`, which may get nothing.
        is_optional: bool,
    },
}

/// Drops the entries with a lower serial that build or offer the service.
#[derive(Clone)]
pub(crate) struct Removal {
    pub serial: u64,
    pub site: Site,
    pub service: Type,
}

#[derive(Clone)]
pub(crate) struct Selection {
    pub site: Site,
    pub service: Type,
    pub name: Name,
    /// Made by the container that this builder came from, so a new selection overrides it.
    pub inherited: bool,
}
