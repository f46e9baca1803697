//! Defines the traits that describe a constructor's parameter list and fetch those parameters from the container. This
//! module also lets a sync constructor borrow a service through a `&T` parameter.

use std::sync::Arc;

use super::cached_arc;
use crate::engine::construction::arguments::Arguments;
use crate::key::Service;
use crate::registrations::{Cardinality, Form, Shape};
use crate::storage::Instance;

/// The parameter list of a sync [`Constructor`](crate::Constructor), as a tuple. Each member is a
/// [dependency](crate::Dependency), a reference to a service, or a nested tuple of those.
///
/// A parameter `&T` borrows the default `T` for the duration of the call. Borrowing a singleton that is already
/// built does not change any reference count.
///
/// You cannot implement this trait. Use it as a bound to pass a constructor through a function of your own:
///
/// ```
/// use container::{Builder, Constructor, Container, LentParameters, Service};
///
/// fn add_eager<P, T>(services: &mut Builder, new: impl Constructor<P, Output = T>)
/// where
///     P: LentParameters,
///     T: Service,
/// {
///     services.register(new).singleton().eager();
/// }
///
/// struct Config {
///     port: u16,
/// }
/// struct Server {
///     port: u16,
/// }
///
/// let mut services = Container::builder();
/// add_eager(&mut services, || Config { port: 8080 });
/// add_eager(&mut services, |config: &Config| Server { port: config.port });
///
/// let app = services.build()?;
/// assert_eq!(app.resolve::<Server>()?.port, 8080);
/// # Ok::<(), anyhow::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a list of dependencies",
    label = "the compiler infers this from the constructor"
)]
pub trait LentParameters: Sized + 'static {
    /// The parameters as the constructor receives them, with each reference limited to the lifetime `'a` of one call.
    #[doc(hidden)]
    type Lent<'a>;
    /// The storage that keeps the services behind `&T` parameters alive while the constructor runs.
    #[doc(hidden)]
    type Owned;

    /// The initial, empty value of the storage that keeps the services behind `&T` parameters alive during a call.
    #[doc(hidden)]
    const NOTHING_OWNED: Self::Owned;
    // `SHAPE` and `lend` belong to one trait, so that the dependencies that are checked cannot differ from the
    // dependencies that are resolved.
    /// A description of the dependencies that a constructor's parameter list asks for. `Builder::build` uses the
    /// description to check the dependency graph.
    #[doc(hidden)]
    const SHAPE: Shape;
    /// A function that creates this parameter directly from a cached singleton, which `get` uses as a fast path. It is
    /// `Some` only for `Arc<T>` and `Option<Arc<T>>`.
    #[doc(hidden)]
    const FROM_SINGLETON: Option<fn(&Instance) -> Self> = None;

    /// Resolves the values to pass to a constructor, taking each dependency from `arguments`. `owned` keeps the
    /// services behind `&T` parameters alive during the constructor's call. If a dependency cannot be resolved, returns
    /// `None` and leaves the error in `arguments`.
    #[doc(hidden)]
    fn lend<'a, 'b: 'a>(
        owned: &'a mut Self::Owned,
        arguments: &mut Arguments<'b>,
    ) -> Option<Self::Lent<'a>>;
}

/// The parameter list of an async [`Constructor`](crate::Constructor), as a tuple of
/// [dependencies](crate::Dependency).
///
/// Unlike [`LentParameters`], the list cannot contain a reference, because the constructor's future outlives the
/// call. You cannot implement this trait.
#[diagnostic::on_unimplemented(
    message = "an async constructor cannot take the parameters `{Self}`",
    label = "each must be an owned dependency",
    note = "for a plain value, such as a path or a name, register a closure that captures it: `move |log: Arc<Log>| Type::open(log, path.clone())`",
    note = "in place of `&T`, take an `Arc<T>`: the future outlives the call that a reference is lent for",
    note = "services are shared, so take an `Arc<T>` in place of a `Box<T>`",
    note = "the other forms are `Option<Arc<T>>`, `Vec<Arc<T>>`, `Lazy<T>`, `Factory<T>`, `Named<T>` and `ScopeFactory<T>`; by value, use `register_async(cloning(Type::open))`",
    note = "values that each call gives are the first parameter of `register_async_factory`; pass several as one tuple",
    note = "in a helper of your own that passes on sync constructors, use the bound `LentParameters`"
)]
pub trait Parameters: for<'a> LentParameters<Lent<'a> = Self> {}

/// A type that can be one parameter of a sync constructor.
///
/// The trait exists only to shorten the compile error for an invalid parameter. Its supertrait [`LentParameters`] is
/// also implemented for tuples of many lengths. If each parameter were checked against the supertrait directly, the
/// error would list all those tuples.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a dependency that the container can supply",
    label = "not a dependency",
    note = "for a plain value, such as a path or a name, register a closure that captures it: `move |log: Arc<Log>| Type::new(log, path.clone())`",
    note = "take a service as `&T`, `Arc<T>`, `Option<Arc<T>>`, `Vec<Arc<T>>`, `Lazy<T>`, `Factory<T>`, `Named<T>` or `ScopeFactory<T>`; by value, with `register(cloning(Type::new))`",
    note = "services are shared, so take an `Arc<T>` in place of a `Box<T>`",
    note = "values that each call gives are the first parameter of `register_factory`; pass several as one tuple: `|(id, name): (u32, String), log: Arc<Log>| Type::new(id, name, log)`"
)]
pub trait LentParameter: LentParameters {}

#[diagnostic::do_not_recommend]
impl<D: LentParameters> LentParameter for D {}

#[diagnostic::do_not_recommend]
impl<T: ?Sized + Service> LentParameters for &'static T {
    type Lent<'a> = &'a T;
    type Owned = Option<Arc<T>>;

    const NOTHING_OWNED: Self::Owned = None;
    const SHAPE: Shape = Shape::of::<T, ()>(Form::Borrowed, Cardinality::One);

    fn lend<'a, 'b: 'a>(
        owned: &'a mut Self::Owned,
        arguments: &mut Arguments<'b>,
    ) -> Option<&'a T> {
        // A cached singleton outlives the call, so it can be borrowed without changing its reference count.
        if let Some(singleton) = arguments.next_if_cached() {
            return Some(cached_arc::<T>(singleton));
        }
        *owned = Arc::lend(&mut (), arguments);
        match owned {
            Some(service) => Some(&**service),
            None => None,
        }
    }
}
