//! The parameters of a constructor as a whole, and those that are borrowed.

use std::sync::Arc;

use super::kept;
use crate::engine::Arguments;
use crate::key::Service;
use crate::registrations::{Form, Quantity, Shape};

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
/// assert_eq!(services.build()?.resolve_ref::<String>()?, "localhost:8080");
/// # Ok::<(), anyhow::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a dependency that the container can supply",
    label = "not a dependency",
    note = "take a service as `&T`, `Arc<T>`, `Option<Arc<T>>`, `Vec<Arc<T>>`, `Lazy<T>`, `Factory<T>`, `Named<T>` or `ScopeFactory<T>`",
    note = "to take a `Clone` service by value, wrap the function: `register(cloning(Type::new))`",
    note = "for a value that is known only at run time, make it the first parameter and use `register_factory`",
    note = "with the macros, mark it `#[inject(cloned)]`, `#[inject(default)]` or `#[inject(value = ...)]`"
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
    message = "`{Self}` is not a dependency that an async constructor can take",
    label = "not an owned dependency",
    note = "in place of `&T`, take an `Arc<T>`: the future outlives the call that a reference is lent for",
    note = "the other forms are `Option<Arc<T>>`, `Vec<Arc<T>>`, `Lazy<T>`, `Factory<T>`, `Named<T>` and `ScopeFactory<T>`",
    note = "to take a `Clone` service by value, wrap the function: `register_async(cloning(Type::new))`",
    note = "for a value that is known only at run time, make it the first parameter and use `register_async_factory`",
    note = "in a helper of your own that passes on sync constructors, use the bound `LentParameters`"
)]
pub trait Parameters: for<'a> LentParameters<Lent<'a> = Self> {}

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
