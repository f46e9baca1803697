//! The code of a registration, as the engine sees it.

use std::any::Any;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::engine::construction::arguments::Arguments;
use crate::engine::plan::hooks::Hooks;
use crate::registrations::Code;
use crate::storage::Instance;

/// A value with its type erased.
pub(crate) type Erased = Box<dyn Any + Send + Sync>;

/// A sync constructor or a delegate. `None` means that `arguments` holds an error.
pub(crate) trait SyncConstructor: Send + Sync {
    fn construct(&self, arguments: &mut Arguments<'_>) -> Option<Instance>;
}

/// An async constructor. It takes its parameters before its future begins.
pub(crate) trait AsyncConstructor: Send + Sync {
    fn start(
        &self,
        arguments: &mut Arguments<'_>,
    ) -> Option<BoxFuture<'static, anyhow::Result<Instance>>>;
}

/// A decorator. `inner` is what the decorator inside it has made. The innermost gets `None`, and takes
/// the service as its first parameter.
pub(crate) trait DecoratorFn: Send + Sync {
    fn wrap(&self, inner: Option<Instance>, arguments: &mut Arguments<'_>) -> Option<Instance>;
}

/// The code of a cast to `T`.
pub(crate) trait CastFn: Send + Sync {
    /// Writes the `Arc<T>` to `out`, which is an empty `Option<Arc<T>>`.
    fn cast_into(&self, instance: Instance, out: &mut dyn Any);
}

/// Makes an empty `Option<Arc<T>>`.
pub(crate) type NewOutParam = fn() -> Erased;

/// Turns an instance into the `Arc<T>` of one of the types that it is offered as.
#[derive(Clone)]
pub(crate) enum Cast {
    Own(OwnCast),
    /// The function of an `implements`.
    ByUser {
        function: Arc<dyn CastFn>,
        new_out_param: NewOutParam,
    },
}

/// The cast to the type that is built, which runs no code of the user's.
pub(crate) type OwnCast = &'static dyn CastFn;

impl Cast {
    #[inline]
    pub fn code(&self) -> &dyn CastFn {
        match self {
            Self::Own(own) => *own,
            Self::ByUser { function, .. } => &**function,
        }
    }

    /// Writes the `Arc<T>` to a new place, for the engine to keep.
    pub fn to_cached_arc(&self, instance: Instance, new_out_param: NewOutParam) -> Instance {
        let mut out = new_out_param();
        self.code().cast_into(instance, &mut *out);
        out.into()
    }
}

/// Where a producer gets a new instance.
#[derive(Clone)]
pub(crate) enum Build {
    Sync(Arc<dyn SyncConstructor>),
    Async(Arc<dyn AsyncConstructor>),
    Ready(Instance),
    /// `provide` fills the scope's slot directly, so this is for a scope that was not given the
    /// value, and looks in the scopes around it.
    Input,
    /// Innermost first.
    Decorators(Arc<[Arc<dyn DecoratorFn>]>),
}

pub(crate) struct Recipe {
    pub build: Build,
    pub own_cast: OwnCast,
    /// How many `Arc`s an instance has around the `Arc` of the type that is built.
    pub nesting: u8,
    /// How many references to the service there are, through any of those `Arc`s.
    pub count_references: fn(&Instance) -> usize,
    pub hooks: Hooks,
}

pub(crate) struct DecoratorRecipe {
    pub wrap: Arc<dyn DecoratorFn>,
    pub own_cast: OwnCast,
}

/// Reads what a declaration has carried from the builder.
pub(crate) fn downcast_code<T: 'static>(code: &Code) -> &T {
    code.downcast_ref().expect("the builder put it there")
}
