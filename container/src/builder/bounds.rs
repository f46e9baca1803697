//! Trait bounds whose purpose is to make the compiler's error say how to fix a common mistake.

use std::sync::Arc;

use crate::error::BoxedError;
use crate::key::Service;
use crate::typed::{Boxed, Constructor, Fallible, Finish};

/// A helper trait that lets methods such as `try_register` infer the service type `T` from the constructor's return
/// type `R`. The bound `(): Returns<R, T>` means that `R` is `Result<T, _>`.
///
/// Implementing the trait for `()`, and not for `R`, also lets the compiler infer `R` from a known `T`.
pub trait Returns<R, T> {}

#[diagnostic::do_not_recommend]
impl<T, E> Returns<Result<T, E>, T> for () {}

/// The return type of a constructor that can fail: a `Result` of the service `T` with a supported error type.
///
/// The error must convert into [`anyhow::Error`], or be a `Box<dyn Error + Send + Sync>`. The compiler infers `E`,
/// which tells the two cases apart. `E` is the error's own type in the first case, and [`Boxed`] in the second.
#[diagnostic::on_unimplemented(
    message = "a constructor cannot return `{Self}`",
    label = "expected a `Result`, with an error that can be sent to another thread",
    note = "register an async function with `register_async` or `register_async_factory`; in `bind!`, write `async` in place of `try`",
    note = "an async function that cannot fail needs its value wrapped in `Ok`: `|| async {{ container::anyhow::Ok(Type::open().await) }}`; for a sync one, use `register`, or leave out the `try` in a macro",
    note = "the error may be `anyhow::Error`, `Box<dyn Error + Send + Sync>`, or any type that is `Error + Send + Sync + 'static`",
    note = "for a `Box<dyn Error>` or a message, keep its text: `|| Type::new().map_err(|error| container::anyhow::Error::msg(error.to_string()))`"
)]
pub trait Made<T, E>: Sized {
    /// A helper type that converts a constructor's `Result` into the form that the container stores. The helper turns
    /// an error into an `anyhow::Error`, and erases the type of an `Ok` value.
    ///
    /// The helper is separate from the error type `E` because the helper must be `'static`, and `E` need not be.
    #[doc(hidden)]
    type Conversion: Finish<Self>;
}

#[diagnostic::do_not_recommend]
impl<T: Service, E: Into<anyhow::Error>> Made<T, E> for Result<T, E> {
    type Conversion = Fallible;
}

#[diagnostic::do_not_recommend]
impl<T: Service> Made<T, Boxed> for Result<T, BoxedError> {
    type Conversion = Boxed;
}

/// Shorthand for the helper type that converts a constructor's error into an `anyhow::Error`. `R` is the `Result` that
/// the constructor returns, `T` is the service, and `E` identifies the error type.
pub(super) type Conversion<R, T, E> = <R as Made<T, E>>::Conversion;

/// A function that can decorate the service `T`. It takes an `Arc<T>` and then the dependencies `P`, and returns
/// an `Arc<T>`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a decorator",
    label = "expected a function that takes an `Arc<T>` first, and returns the same type",
    note = "a closure needs its return type written out, as in `|inner: Arc<dyn Trait>| -> Arc<dyn Trait> {{ Arc::new(...) }}`",
    note = "its other parameters are dependencies, and each needs a type; write a borrowed trait as `&(dyn Trait + 'static)`"
)]
pub trait Decorates<P, T: ?Sized>: Constructor<P, (Arc<T>,), Output = Arc<T>> {}

#[diagnostic::do_not_recommend]
impl<F: Constructor<P, (Arc<T>,), Output = Arc<T>>, P, T: ?Sized> Decorates<P, T> for F {}

/// A function that can decorate the service `T` and may fail. It takes an `Arc<T>` and then the dependencies `P`,
/// and returns a `Result` of `Arc<T>`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a decorator that may fail",
    label = "expected a function that takes an `Arc<T>` first, and returns a `Result` of the same type",
    note = "a closure needs its return type written out, as in `|inner: Arc<dyn Trait>| -> anyhow::Result<Arc<dyn Trait>> {{ ... }}`",
    note = "its other parameters are dependencies, and each needs a type; write a borrowed trait as `&(dyn Trait + 'static)`"
)]
pub trait TriesToDecorate<P, T: ?Sized>: Constructor<P, (Arc<T>,)> {}

#[diagnostic::do_not_recommend]
impl<F, P, T: ?Sized, E> TriesToDecorate<P, T> for F where
    F: Constructor<P, (Arc<T>,), Output = Result<Arc<T>, E>>
{
}

/// A constructor that [`decorate!`](crate::decorate) accepts: it takes the `Arc<I>` to wrap, and then the
/// dependencies `P`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot decorate `{I}`",
    label = "expected a function whose first parameter is `Arc<{I}>`",
    note = "if the constructor takes the wrapped service in another position or form, write a closure, as in `|inner, clock| Type::new(clock, inner)`",
    note = "the other parameters are dependencies, such as `Arc<T>` or `&T`; write a borrowed trait as `&(dyn Trait + 'static)`",
    note = "for a plain value, write a closure that captures it, as in `move |inner| Type::new(inner, capacity)`; a decorator takes no `cloning`"
)]
pub trait Wraps<P, I: ?Sized>: Constructor<P, (Arc<I>,)> {}

#[diagnostic::do_not_recommend]
impl<F: Constructor<P, (Arc<I>,)>, P, I: ?Sized> Wraps<P, I> for F {}
