//! The [`Service`] trait, and the types and keys by which services are looked up.

use std::any::{TypeId, type_name};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

/// A type that can be registered in a container, which is any `Send + Sync + 'static` type, including a trait object.
///
/// This trait is implemented for every such type and is never implemented by hand. It exists so that the
/// compiler can say what is wrong with a type that does not qualify. Use the trait as a bound in a generic function
/// that registers or resolves services:
///
/// ```
/// use container::{Container, Service};
///
/// fn can_resolve<T: ?Sized + Service>(app: &Container) -> bool {
///     app.resolve::<T>().is_ok()
/// }
///
/// struct Clock;
/// trait Mailer: Send + Sync {}
///
/// let mut services = Container::builder();
/// services.register(|| Clock);
///
/// let app = services.build()?;
/// assert!(can_resolve::<Clock>(&app));
/// assert!(!can_resolve::<dyn Mailer>(&app));
/// # Ok::<(), anyhow::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a service, because it is not `Send + Sync`",
    label = "services are shared between threads",
    note = "for a trait, declare it as `trait Name: Send + Sync`",
    note = "for a struct, use `Arc` in place of `Rc`, and `Mutex` or an atomic in place of `RefCell` or `Cell`"
)]
#[doc(alias("Interface"))]
pub trait Service: Send + Sync + 'static {}

#[diagnostic::do_not_recommend]
impl<T: ?Sized + Send + Sync + 'static> Service for T {}

/// The name of a registration.
pub(crate) type Name = Arc<str>;

/// Identifies a Rust type at run time. Types are compared by their `TypeId`, because two different types can have the
/// same name.
#[derive(Clone, Copy)]
pub(crate) enum Type {
    /// An ordinary type, represented by a function that returns the type's name and `TypeId`s.
    ///
    /// The variant stores a function because `TypeId::of` cannot be called in a constant on the oldest supported Rust.
    /// One function that returns all the data makes a smaller program than a function for each item.
    Known(fn() -> TypeInfo),
    /// A type that is known only by its name, and so is compared by name. For example, a web handler asks for a
    /// service that is not registered. The handler's signature reveals the service's name, but not its `TypeId`.
    OnlyNamed(&'static str),
}

/// The name and the `TypeId` of a type `T`, together with the `TypeId`s of `Option<Arc<T>>` and `Inject<T>`.
///
/// Generic code cannot extract `T` from a parameter type such as `Inject<T>`. It can only get the `TypeId` of the whole
/// type. `build` therefore finds `T` by comparing that id with the ids that are stored here for each service.
pub(crate) struct TypeInfo {
    id: TypeId,
    name: &'static str,
    // The id includes `Option` because the container writes each constructor argument into an `Option` variable.
    /// The `TypeId` of `Option<Arc<T>>`, which lets `build` recognize the constructor parameters of type `Arc<T>`. `T`
    /// is the type that this struct describes.
    ///
    /// A constructor that is wrapped in `cloning(..)` may take a parameter of any type `P`. `build` knows the `TypeId`
    /// of `Option<P>`, and that id equals this one exactly when `P` is `Arc<T>`.
    optional_arc_id: TypeId,
    /// The `TypeId` of `Inject<T>`, which lets `build` recognize the web handler parameters that ask for `T`.
    #[cfg(any(feature = "actix", feature = "axum"))]
    injected_id: TypeId,
}

fn info_of<T: ?Sized + 'static>() -> TypeInfo {
    TypeInfo {
        id: TypeId::of::<T>(),
        name: type_name::<T>(),
        optional_arc_id: TypeId::of::<Option<Arc<T>>>(),
        #[cfg(any(feature = "actix", feature = "axum"))]
        injected_id: TypeId::of::<crate::inject::Inject<T>>(),
    }
}

impl Type {
    pub const fn of<T: ?Sized + 'static>() -> Self {
        Self::Known(info_of::<T>)
    }

    /// Returns the type's name and `TypeId`s. For a type that is known only by its name, the ids are placeholders that
    /// match no service.
    #[inline]
    fn info(self) -> TypeInfo {
        match self {
            Self::Known(info) => info(),
            Self::OnlyNamed(name) => TypeInfo { name, ..info_of::<Self>() },
        }
    }

    /// Returns the type's name if its `TypeId` is not known, so that it must be compared by name. Returns `None` for an
    /// ordinary type.
    fn only_name(self) -> Option<&'static str> {
        if let Self::OnlyNamed(name) = self { Some(name) } else { None }
    }

    /// Returns whether this value identifies a type by name alone, and that name is `name`.
    ///
    /// A `Type` normally stores a `TypeId`. It stores only a name if, for example, a web handler takes an `Inject<T>`
    /// and `T` is not registered. The name of `T` can be read from the parameter's type name, but its `TypeId` cannot.
    #[cfg(feature = "proxy")]
    pub fn is_only_named(self, name: &str) -> bool {
        self.only_name() == Some(name)
    }

    #[inline]
    pub fn id(self) -> TypeId {
        self.info().id
    }

    /// Returns the `TypeId` of `Option<Arc<T>>`, where `T` is this type.
    pub fn optional_arc_id(self) -> TypeId {
        self.info().optional_arc_id
    }

    /// Returns the `TypeId` of `Inject<T>`, where `T` is this type. Returns `None` if no web feature is enabled.
    pub fn injected_id(self) -> Option<TypeId> {
        #[cfg(any(feature = "actix", feature = "axum"))]
        return Some(self.info().injected_id);
        #[cfg(not(any(feature = "actix", feature = "axum")))]
        None
    }

    pub fn name(self) -> &'static str {
        self.info().name
    }
}

impl PartialEq for Type {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id() && self.only_name() == other.only_name()
    }
}

impl Eq for Type {}

impl Hash for Type {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id().hash(state);
    }
}

/// The key by which a service is looked up: the service's type and an argument type. For a factory, the argument type
/// is that of the value which callers pass at run time. For any other service it is `()`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub service: Type,
    pub argument: Type,
}

impl Key {
    pub const fn of<T: ?Sized + 'static, A: 'static>() -> Self {
        Self { service: Type::of::<T>(), argument: Type::of::<A>() }
    }

    /// Returns the key of a service that takes no run-time argument.
    pub fn plain(service: Type) -> Self {
        Self { service, argument: Type::of::<()>() }
    }

    pub fn takes_argument(&self) -> bool {
        self.argument != Type::of::<()>()
    }
}
