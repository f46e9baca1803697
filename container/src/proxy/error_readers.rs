//! Chooses how an interceptor can read the error of a method: by downcasting, with `Display`, with
//! `Debug`, or only by the name of its type.
//!
//! The choice uses autoref specialization, which [`probes`](super::probes) explains. It takes two steps,
//! because method lookup ignores lifetimes. For an error that borrows, the lookup would pick an impl
//! that requires `E: 'static`, and the generated code would then fail to compile.
//!
//! 1. `with_static_error` finds out whether the error is `'static`. It is called on a probe of
//!    `fn(&()) -> R`, where `R` is the return type. Any elided lifetime in `R` refers to the `&()`, so
//!    the type matches `fn(&()) -> Result<T, E>` only if `R` has no such lifetime. The result is a
//!    `Probe<(R, S)>`, where `S` is the error type if that is `'static`, and [`MayBorrow`] otherwise.
//! 2. `reader` is called on the new probe. The impls that require `'static` apply only if `S` is the
//!    error type.

use std::any::type_name;
use std::error::Error;
use std::fmt::{Debug, Display};

use super::error_ref::{ErrorRef, ErrorView};
use super::probes::Probe;

/// A function that returns the error inside a method's return value of type `R`, if there is an error.
pub type ErrorReader<R> = for<'a> fn(&'a R) -> Option<ErrorRef<'a>>;

/// A marker type which says that a method's error is not known to be `'static`, and so cannot be
/// downcast.
pub enum MayBorrow {}

/// Detects that a method returns a `Result` whose error type `E` is `'static`.
pub trait HasStaticError<E> {
    /// Returns a probe for the return type `R` which also records that the error type `E` is `'static`.
    #[inline]
    fn with_static_error<R>(&self, _: Probe<R>) -> Probe<(R, E)> {
        Probe::NEW
    }
}

impl<T, E> HasStaticError<E> for &Probe<fn(&()) -> Result<T, E>> {}

/// The fallback for a method whose error may borrow, or which does not return a `Result`.
pub trait HasNoStaticError {
    /// Returns a probe for the return type `R` which also records that `R` has no `'static` error type.
    #[inline]
    fn with_static_error<R>(&self, _: Probe<R>) -> Probe<(R, MayBorrow)> {
        Probe::NEW
    }
}

impl<F> HasNoStaticError for Probe<F> {}

/// Defines one autoref specialization case of the method `reader`: a trait, and its impl for the probe
/// of a `Result`.
///
/// The pair after `for` is the method's error type, and the error type that was found to be `'static`.
/// A case that needs a `'static` error writes the same type twice.
macro_rules! reader_case {
    (
        $(#[$doc:meta])*
        impl[$($generics:tt)*] $case:ident for [$($references:tt)*] ($error:ty, $static_error:ty)
            => |$pattern:pat_param| $view:expr
    ) => {
        $(#[$doc])*
        pub trait $case<R> {
            /// Returns the function that extracts the error from a return value of type `R`.
            fn reader(&self) -> ErrorReader<R>;
        }

        impl<T, $($generics)*> $case<Result<T, $error>>
            for $($references)* Probe<(Result<T, $error>, $static_error)>
        {
            #[inline]
            fn reader(&self) -> ErrorReader<Result<T, $error>> {
                |reply| match reply {
                    Ok(_) => None,
                    Err($pattern) => Some(ErrorRef($view)),
                }
            }
        }
    };
}

/// The usual boxed error type that can be sent between threads.
type SendError = Box<dyn Error + Send + Sync>;

reader_case! {
    /// Lets an interceptor display and downcast a method's `anyhow::Error`.
    impl[S] ReadAnyhow for [&&&&&] (anyhow::Error, S) => |error| ErrorView::Anyhow(error)
}

reader_case! {
    /// Lets an interceptor display and downcast a method's `io::Error`.
    impl[S] ReadIo for [&&&&&] (std::io::Error, S) => |error| ErrorView::Std(error)
}

reader_case! {
    /// Lets an interceptor display and downcast a method's `Box<dyn Error + Send + Sync>`.
    impl[] ReadBoxed for [&&&&&] (SendError, SendError) => |error| ErrorView::Std(&**error)
}

reader_case! {
    /// Lets an interceptor display and downcast a method's `Box<dyn Error>`.
    impl[] ReadLocalBoxed for [&&&&&] (Box<dyn Error>, Box<dyn Error>)
        => |error| ErrorView::Std(&**error)
}

reader_case! {
    /// Lets an interceptor display and downcast a `'static` error that implements `std::error::Error`.
    impl[E: Error + 'static] ReadStd for [&&&&] (E, E) => |error| ErrorView::Std(error)
}

reader_case! {
    /// Lets an interceptor display an error that implements `Display` but cannot be downcast.
    impl[E: Display, S] ReadDisplay for [&&&] (E, S) => |error| ErrorView::Display(error)
}

reader_case! {
    /// Lets an interceptor display an error that implements `Debug` but not `Display`.
    impl[E: Debug, S] ReadDebug for [&&] (E, S) => |error| ErrorView::Debug(error)
}

reader_case! {
    /// The fallback for an error that implements neither `Display` nor `Debug`. An interceptor sees only
    /// the name of the error's type.
    impl[E, S] ReadName for [&] (E, S) => |_| ErrorView::TypeName(type_name::<E>())
}

/// The fallback for a method that does not return a `Result`, and so has no error to read.
pub trait ReadNothing<R> {
    /// Returns a function that finds no error in any return value.
    #[inline]
    fn reader(&self) -> ErrorReader<R> {
        |_| None
    }
}

impl<R, S> ReadNothing<R> for Probe<(R, S)> {}
