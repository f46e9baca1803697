//! Defines the traits through which the engine calls users' constructors, decorators and casts to trait objects. The
//! traits erase the users' types, so the engine does not have to be generic.

use std::any::Any;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::engine::construction::arguments::Arguments;
use crate::engine::plan::hooks::Hooks;
use crate::registrations::Code;
use crate::storage::Instance;

/// A boxed value whose type has been erased.
pub(crate) type Erased = Box<dyn Any + Send + Sync>;

/// A user's sync constructor, with its types erased. This includes a constructor that resolves its own dependencies
/// through a `Resolver`.
pub(crate) trait SyncConstructor: Send + Sync {
    /// Fetches the parameters from `arguments` and calls the constructor. On failure, stores the error in `arguments`
    /// and returns `None`.
    fn construct(&self, arguments: &mut Arguments<'_>) -> Option<Instance>;
}

/// A user's async constructor, with its types erased.
pub(crate) trait AsyncConstructor: Send + Sync {
    /// Calls the async constructor and returns its future. `arguments` resolves the dependencies that are passed to the
    /// constructor.
    ///
    /// Returns `None` if a dependency cannot be resolved. `arguments` then keeps the error, for the caller to retrieve.
    fn start(
        &self,
        arguments: &mut Arguments<'_>,
    ) -> Option<BoxFuture<'static, anyhow::Result<Instance>>>;
}

/// A user's decorator, with its types erased.
pub(crate) trait DecoratorFn: Send + Sync {
    /// Calls the decorator, and returns the instance that wraps the service. On failure, stores the error in
    /// `arguments` and returns `None`.
    ///
    /// `inner` is the result of the previous decorator. For the first decorator `inner` is `None`, and the undecorated
    /// service is fetched from `arguments`.
    fn wrap(&self, inner: Option<Instance>, arguments: &mut Arguments<'_>) -> Option<Instance>;
}

/// A function that converts an untyped instance to the `Arc<T>` of one particular service type `T`.
pub(crate) trait CastFn: Send + Sync {
    /// Converts `instance` to an `Arc<T>` and writes the result to `out`, which must be an empty `Option<Arc<T>>`.
    fn cast_into(&self, instance: Instance, out: &mut dyn Any);
}

/// A function that allocates a `None` of type `Option<Arc<T>>` for one service type `T`, and returns it in a
/// type-erased box. Code that does not know `T` uses the box as an out-parameter, to receive the service's `Arc<T>`.
pub(crate) type NewOutParam = fn() -> Erased;

/// The conversion from a registration's untyped instance to the `Arc<T>` of a type that the registration provides.
#[derive(Clone)]
pub(crate) enum Cast {
    /// A conversion back to the type that the constructor returns, which runs no user code.
    Own(OwnCast),
    /// A conversion through the closure that the user passed to `implements`, usually to a trait object.
    ByUser { function: Arc<dyn CastFn>, new_out_param: NewOutParam },
}

/// The cast from an untyped instance back to the type that its constructor returned. This cast runs no user code.
pub(crate) type OwnCast = &'static dyn CastFn;

impl Cast {
    #[inline]
    pub fn code(&self) -> &dyn CastFn {
        match self {
            Self::Own(own) => *own,
            Self::ByUser { function, .. } => &**function,
        }
    }

    /// Converts the type-erased `instance` to an `Arc<T>`, where `T` is the service type that this cast produces.
    /// Returns a type-erased `Some(Arc<T>)`, which can be cached so that later resolves skip the conversion.
    ///
    /// `new_out_param` allocates the `Option<Arc<T>>` that receives the result.
    pub fn to_cached_arc(&self, instance: Instance, new_out_param: NewOutParam) -> Instance {
        let mut out = new_out_param();
        self.code().cast_into(instance, &mut *out);
        out.into()
    }
}

/// The source of a service's new instances, such as a constructor or a ready value.
#[derive(Clone)]
pub(crate) enum Build {
    Sync(Arc<dyn SyncConstructor>),
    Async(Arc<dyn AsyncConstructor>),
    /// The ready value that was passed to `Builder::instance`.
    Ready(Instance),
    // `provide` stores the value directly in the scope's cache, so a resolve in that scope never reaches this variant.
    /// A scope input, which is a value that the user passes to `Scope::provide`. A scope that was not given the value
    /// looks for the value in its enclosing scopes.
    Input,
    /// The decorators that wrap a service, from the innermost to the outermost.
    Decorators(Arc<[Arc<dyn DecoratorFn>]>),
}

/// The functions that the container calls to create and manage the instances of one registered service.
///
/// They include the user's constructor and hooks. There is also a function that restores the type of a type-erased
/// instance, and a function that counts the references to an instance, so that a pool can tell when the instance is
/// idle.
pub(crate) struct Recipe {
    pub build: Build,
    pub own_cast: OwnCast,
    /// The number of extra `Arc`s that an untyped instance has around the service's own `Arc<T>`. For example, the
    /// number is 1 if the instance is an `Arc<Arc<dyn Trait>>`.
    pub nesting: u8,
    /// A function that counts the strong references to a type-erased service instance. A pool uses the count to tell
    /// whether anyone is still using the instance.
    ///
    /// An instance may be stored in more than one `Arc`, as in `Arc<Arc<dyn Trait>>`. The count then covers the
    /// references to the inner `Arc`s too.
    pub count_references: fn(&Instance) -> usize,
    pub hooks: Hooks,
}

/// The executable parts of a decorator: its function, and the cast from its result to the service's `Arc<T>`.
pub(crate) struct DecoratorRecipe {
    pub wrap: Arc<dyn DecoratorFn>,
    pub own_cast: OwnCast,
}

/// Downcasts a `Code` to its concrete type `T`. Panics if the value has another type.
///
/// A `Code` is an `Arc<dyn Any>` in which the builder stores the functions of a registration or a decorator. For
/// example, `T` is `Recipe` for the struct that contains a registration's constructor and hooks.
pub(crate) fn downcast_code<T: 'static>(code: &Code) -> &T {
    code.downcast_ref().expect("the builder stored code of this type")
}
