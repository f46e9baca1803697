//! What a service is, and what it is looked up by.

use std::any::{TypeId, type_name};
use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use parking_lot::Mutex;

/// Any type that a container can hand out: `Send + Sync + 'static`, sized or not.
///
/// It is implemented for every such type and is never implemented by hand. It exists so that the
/// compiler can say what is wrong with a type that does not qualify.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a service, because it is not `Send + Sync`",
    label = "services are shared between threads",
    note = "for a trait, declare it as `trait Name: Send + Sync`",
    note = "for a struct, use `Arc` in place of `Rc`, and `Mutex` or an atomic in place of `RefCell` or `Cell`"
)]
pub trait Service: Send + Sync + 'static {}

#[diagnostic::do_not_recommend]
impl<T: ?Sized + Send + Sync + 'static> Service for T {}

/// The name of a registration.
pub(crate) type Name = Arc<str>;

/// A type, compared by identity. Its name is for messages only: two types can share one.
#[derive(Clone, Copy)]
pub(crate) struct Type(&'static TypeFunctions);

/// Functions, since `TypeId::of` cannot be called in a constant on the oldest supported Rust.
struct TypeFunctions {
    id: fn() -> TypeId,
    name: fn() -> &'static str,
    /// The id of `Option<Arc<T>>`. That type is compiled for each service anyway, and `Arc<T>`'s id is not.
    optional_arc_id: fn() -> TypeId,
    /// The id of `Inject<T>`, by which a handler's parameter is matched to its service.
    #[cfg(any(feature = "actix", feature = "axum"))]
    injected_id: fn() -> TypeId,
    /// It is there for a type of which nothing but the name is known.
    only_name: Option<&'static str>,
}

impl Type {
    pub const fn of<T: ?Sized + 'static>() -> Self {
        Self(
            const {
                &TypeFunctions {
                    id: TypeId::of::<T>,
                    name: type_name::<T>,
                    optional_arc_id: TypeId::of::<Option<Arc<T>>>,
                    #[cfg(any(feature = "actix", feature = "axum"))]
                    injected_id: TypeId::of::<crate::inject::Inject<T>>,
                    only_name: None,
                }
            },
        )
    }

    /// A type that no registration has, and so equals none of theirs.
    pub fn unknown(name: &'static str) -> Self {
        // Each name is kept once, so there are no more of these than the program has types.
        static ALL: Mutex<BTreeMap<&str, Type>> = Mutex::new(BTreeMap::new());
        *ALL.lock().entry(name).or_insert_with(|| {
            let functions = TypeFunctions { only_name: Some(name), ..*Self::of::<Self>().0 };
            Self(Box::leak(Box::new(functions)))
        })
    }

    #[cfg(feature = "proxy")]
    pub fn is_only_named(self, name: &str) -> bool {
        self.0.only_name == Some(name)
    }

    #[inline]
    pub fn id(self) -> TypeId {
        (self.0.id)()
    }

    pub fn optional_arc_id(self) -> TypeId {
        (self.0.optional_arc_id)()
    }

    /// The id of `Inject<T>`, if a web feature is on.
    pub fn injected_id(self) -> Option<TypeId> {
        #[cfg(any(feature = "actix", feature = "axum"))]
        return Some((self.0.injected_id)());
        #[cfg(not(any(feature = "actix", feature = "axum")))]
        None
    }

    pub fn name(self) -> &'static str {
        self.0.only_name.unwrap_or_else(self.0.name)
    }
}

impl PartialEq for Type {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id() && self.0.only_name == other.0.only_name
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
