//! What a service is, and what it is looked up by.

use std::any::{TypeId, type_name};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

/// Any type that a container can hand out: `Send + Sync + 'static`, sized or not.
///
/// This trait is implemented for every such type and is never implemented by hand. It exists so that the
/// compiler can say what is wrong with a type that does not qualify.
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

/// A type, compared by identity. Its name is for messages only: two types can share one.
#[derive(Clone, Copy)]
pub(crate) enum Type {
    /// A function, since `TypeId::of` cannot be called in a constant on the oldest supported Rust. One
    /// function for all the facts makes a smaller program than one for each.
    Known(fn() -> TypeInfo),
    /// A type that no registration has, and of which nothing but the name is known.
    OnlyNamed(&'static str),
}

pub(crate) struct TypeInfo {
    id: TypeId,
    name: &'static str,
    /// The id of `Option<Arc<T>>`, by which a `cloning` constructor's parameter is matched to its service.
    optional_arc_id: TypeId,
    /// The id of `Inject<T>`, by which a handler's parameter is matched to its service.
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

    /// All the types that are only named have the ids of one type that is never a service.
    #[inline]
    fn info(self) -> TypeInfo {
        match self {
            Self::Known(info) => info(),
            Self::OnlyNamed(name) => TypeInfo { name, ..info_of::<Self>() },
        }
    }

    fn only_name(self) -> Option<&'static str> {
        if let Self::OnlyNamed(name) = self { Some(name) } else { None }
    }

    #[cfg(feature = "proxy")]
    pub fn is_only_named(self, name: &str) -> bool {
        self.only_name() == Some(name)
    }

    #[inline]
    pub fn id(self) -> TypeId {
        self.info().id
    }

    pub fn optional_arc_id(self) -> TypeId {
        self.info().optional_arc_id
    }

    /// The id of `Inject<T>`, if a web feature is on.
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

/// A service type, with the run-time argument that its constructor takes (`()` for none).
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub service: Type,
    pub argument: Type,
}

impl Key {
    pub const fn of<T: ?Sized + 'static, A: 'static>() -> Self {
        Self { service: Type::of::<T>(), argument: Type::of::<A>() }
    }

    /// The key of a service without a run-time argument.
    pub fn plain(service: Type) -> Self {
        Self { service, argument: Type::of::<()>() }
    }

    pub fn takes_argument(&self) -> bool {
        self.argument != Type::of::<()>()
    }
}
