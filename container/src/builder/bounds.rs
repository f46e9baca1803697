//! Bounds that exist so that the compiler's error says how to mend a common slip.

use std::sync::Arc;

use crate::typed::Constructor;

/// Any error that converts into [`anyhow::Error`].
#[diagnostic::on_unimplemented(
    message = "a constructor cannot fail with `{Self}`",
    label = "its error must convert into `anyhow::Error`",
    note = "for a `Box<dyn Error + Send + Sync>`, add `.map_err(container::anyhow::Error::from_boxed)`",
    note = "for a message, add `.map_err(container::anyhow::Error::msg)`",
    note = "any type that is `std::error::Error + Send + Sync + 'static` will do as it is"
)]
pub trait ConstructorError: Into<anyhow::Error> {}

#[diagnostic::do_not_recommend]
impl<E: Into<anyhow::Error>> ConstructorError for E {}

/// A function that takes an `Arc<T>` and the dependencies `P`, and returns an `Arc<T>`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a decorator",
    label = "expected a function that takes an `Arc<T>` first, and returns the same type",
    note = "a closure needs its return type written out, as in `|inner: Arc<dyn Trait>| -> Arc<dyn Trait> {{ Arc::new(...) }}`",
    note = "its other parameters are dependencies, and each needs a type; write a borrowed trait as `&(dyn Trait + 'static)`"
)]
pub trait Decorates<P, T: ?Sized>: Constructor<P, (Arc<T>,), Output = Arc<T>> {}

#[diagnostic::do_not_recommend]
impl<F: Constructor<P, (Arc<T>,), Output = Arc<T>>, P, T: ?Sized> Decorates<P, T> for F {}

/// [`Decorates`] for a function that may fail with `E`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a decorator that may fail",
    label = "expected a function that takes an `Arc<T>` first, and returns a `Result` of the same type",
    note = "a closure needs its return type written out, as in `|inner: Arc<dyn Trait>| -> anyhow::Result<Arc<dyn Trait>> {{ ... }}`",
    note = "its other parameters are dependencies, and each needs a type; write a borrowed trait as `&(dyn Trait + 'static)`"
)]
pub trait TriesToDecorate<P, T: ?Sized, E>:
    Constructor<P, (Arc<T>,), Output = Result<Arc<T>, E>>
{
}

#[diagnostic::do_not_recommend]
impl<F, P, T: ?Sized, E> TriesToDecorate<P, T, E> for F where
    F: Constructor<P, (Arc<T>,), Output = Result<Arc<T>, E>>
{
}
