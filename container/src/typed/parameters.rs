//! The parameters of a constructor as a whole, and those that are borrowed.

use std::sync::Arc;

use super::kept;
use crate::engine::Arguments;
use crate::key::Service;
use crate::registrations::{Form, Quantity, Shape};
use crate::storage::Instance;

/// The parameters of a sync [`Constructor`](crate::Constructor): a tuple of
/// [dependencies](crate::Dependency), references and such tuples.
///
/// A parameter `&T` borrows the default `T` for the call. Borrowing a singleton that is built touches
/// no reference count.
///
/// The trait is sealed. Name it to pass a constructor through a function of your own:
///
/// ```
/// use container::{Builder, Constructor, Container, LentParameters, Service};
///
/// fn eager<P, T>(services: &mut Builder, new: impl Constructor<P, Output = T>)
/// where
///     P: LentParameters,
///     T: Service,
/// {
///     services.register(new).singleton().eager();
/// }
///
/// let mut services = Container::builder();
/// eager(&mut services, || 8080_u16);
/// eager(&mut services, |port: &u16| format!("localhost:{port}"));
/// let app = services.build()?;
/// assert_eq!(app.resolve_ref::<String>()?, "localhost:8080");
/// # Ok::<(), anyhow::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a list of dependencies",
    label = "the compiler infers this from the constructor"
)]
pub trait LentParameters: Sized + 'static {
    /// The parameters as the function gets them, with references that last for one call.
    #[doc(hidden)]
    type Lent<'a>;
    /// What keeps the borrowed instances alive during the call.
    #[doc(hidden)]
    type Kept;

    #[doc(hidden)]
    const NOTHING_KEPT: Self::Kept;
    /// One type both declares a need and fetches it, so the graph that is checked is the graph that
    /// runs.
    #[doc(hidden)]
    const SHAPE: Shape;
    /// Makes the parameter from a built singleton, if it takes a single service as it is.
    #[doc(hidden)]
    const FROM_SINGLETON: Option<fn(&Instance) -> Self> = None;

    /// Takes the parameters. `None` means that `arguments` holds an error.
    #[doc(hidden)]
    fn lend<'a, 'b: 'a>(
        kept: &'a mut Self::Kept,
        arguments: &mut Arguments<'b>,
    ) -> Option<Self::Lent<'a>>;
}

/// [`LentParameters`] with no reference among them, which is what an async constructor may take.
/// The trait is sealed.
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

/// One member of [`LentParameters`]. An error about that trait itself would list all its tuples.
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
    type Kept = Option<Arc<T>>;

    const NOTHING_KEPT: Self::Kept = None;
    const SHAPE: Shape = Shape::of::<T, ()>(Form::Borrowed, Quantity::One);

    fn lend<'a, 'b: 'a>(owned: &'a mut Self::Kept, arguments: &mut Arguments<'b>) -> Option<&'a T> {
        if let Some(singleton) = arguments.next_if_warm() {
            return Some(kept::<T>(singleton));
        }
        *owned = Arc::lend(&mut (), arguments);
        match owned {
            Some(service) => Some(&**service),
            None => None,
        }
    }
}
