//! The code of a registration, as the engine sees it.

use std::any::Any;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::engine::{Arguments, Hooks};
use crate::registrations::Code;
use crate::storage::Instance;

/// A value with its type erased.
pub(crate) type Erased = Box<dyn Any + Send + Sync>;

/// A sync constructor or a delegate. `None` means that `arguments` holds an error.
pub(crate) trait Construct: Send + Sync {
    fn construct(&self, arguments: &mut Arguments<'_>) -> Option<Instance>;
}

/// An async constructor. It takes its parameters before its future begins.
pub(crate) trait Start: Send + Sync {
    fn start(
        &self,
        arguments: &mut Arguments<'_>,
    ) -> Option<BoxFuture<'static, anyhow::Result<Instance>>>;
}

/// A decorator. `inner` is what the decorator inside it has made. The innermost gets `None`, and takes
/// the service as its first parameter.
pub(crate) trait Wrap: Send + Sync {
    fn wrap(&self, inner: Option<Instance>, arguments: &mut Arguments<'_>) -> Option<Instance>;
}

/// The code of a cast to `T`.
pub(crate) trait Put: Send + Sync {
    /// Writes the `Arc<T>` to `place`, which is an empty `Option<Arc<T>>`.
    fn put(&self, instance: Instance, place: &mut dyn Any);
}

/// Makes an empty `Option<Arc<T>>`.
pub(crate) type NewPlace = fn() -> Erased;

/// Turns an instance into the `Arc<T>` of one of the types that it is offered as.
#[derive(Clone)]
pub(crate) enum Cast {
    Own(OwnCast),
    /// The function of an `implements`.
    ByUser {
        function: Arc<dyn Put>,
        new_place: NewPlace,
    },
}

/// The cast to the type that is built, which runs no code of the user's.
pub(crate) type OwnCast = &'static dyn Put;

impl Cast {
    #[inline]
    pub fn code(&self) -> &dyn Put {
        match self {
            Self::Own(own) => *own,
            Self::ByUser { function, .. } => &**function,
        }
    }

    /// Writes the `Arc<T>` to a new place, for the engine to keep.
    pub fn to_keep(&self, instance: Instance, new_place: NewPlace) -> Instance {
        let mut place = new_place();
        self.code().put(instance, &mut *place);
        place.into()
    }
}

/// Where a producer gets a new instance.
#[derive(Clone)]
pub(crate) enum Build {
    Sync(Arc<dyn Construct>),
    Async(Arc<dyn Start>),
    Ready(Instance),
    /// `provide` fills the scope's slot directly, so this is for a scope that was not given the
    /// value, and looks in the scopes around it.
    Input,
    /// Innermost first.
    Decorators(Arc<[Arc<dyn Wrap>]>),
}

pub(crate) struct Recipe {
    pub build: Build,
    pub own_cast: OwnCast,
    /// How many `Arc`s an instance has around the `Arc` of the type that is built.
    pub nesting: u8,
    /// How many references to the service there are, through any of those `Arc`s.
    pub holders: fn(&Instance) -> usize,
    pub hooks: Hooks,
}

pub(crate) struct DecoratorRecipe {
    pub wrap: Arc<dyn Wrap>,
    pub own_cast: OwnCast,
}

/// Reads what a declaration has carried from the builder.
pub(crate) fn open<T: 'static>(code: &Code) -> &T {
    code.downcast_ref().expect("the builder put it there")
}
