//! Chooses how an interceptor can read the error of a method: by downcasting, with `Display`, with
//! `Debug`, or only by the name of its type.
//!
//! The `#[proxy]` macro cannot see which traits an error implements, so the generated code lets the
//! compiler choose. The technique is autoref specialization, which [`probes`](super::probes) explains.
//! The choice takes two method calls:
//!
//! 1. `with_static_error` finds out whether the error type is `'static`, as downcasting requires.
//! 2. `reader` returns the most capable function for reading that error type.

// One call would not be enough, because method lookup ignores lifetimes. It would choose downcasting
// even for an error that borrows, and the generated code would then fail to compile.
//
// For a method that returns `R`, `with_static_error` is called on a `Probe<fn(&()) -> R>`. An elided
// lifetime in `R` ties `R` to the `&()` parameter. The probe therefore matches the impl for
// `fn(&()) -> Result<T, E>` only if `R` has no elided lifetime.
//
// The result is a `Probe<(R, S)>`, where `S` is the error type if that impl matched, and `MayBorrow`
// otherwise. `reader` is called on this second probe. The impls that require `'static` apply only if
// `S` is the error type.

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

/// Lets the code that `#[proxy]` generates detect that a method's error type `E` is `'static`. An
/// interceptor can downcast only a `'static` error. If the method has no such error type, the
/// compiler selects the trait `HasNoStaticError` instead.
pub trait HasStaticError<E> {
    /// Returns a zero-sized marker which says that a method with the return type `R` has a `'static`
    /// error type `E`. The argument serves only to specify `R`.
    ///
    /// The code that `#[proxy]` generates uses the marker's type to choose how an interceptor inspects
    /// the method's errors. Downcasting can be chosen only with this marker, because downcasting
    /// requires a `'static` type.
    #[inline]
    fn with_static_error<R>(&self, _: Probe<R>) -> Probe<(R, E)> {
        Probe::NEW
    }
}

impl<T, E> HasStaticError<E> for &Probe<fn(&()) -> Result<T, E>> {}

/// Lets the code that `#[proxy]` generates handle a method whose error is not known to be `'static`. An
/// interceptor cannot downcast such an error. The compiler also selects this trait for a method that
/// does not return a `Result`.
pub trait HasNoStaticError {
    /// Returns a zero-sized marker which says that a method with the return type `R` has no error type
    /// that is known to be `'static`. Either the error might contain a borrow, or `R` is not a `Result`.
    ///
    /// The code that `#[proxy]` generates uses the marker's type to choose how an interceptor inspects
    /// the method's errors, if there are any.
    #[inline]
    fn with_static_error<R>(&self, _: Probe<R>) -> Probe<(R, MayBorrow)> {
        Probe::NEW
    }
}

impl<F> HasNoStaticError for Probe<F> {}

/// Defines how an interceptor reads one kind of error, such as any error that implements `Display`.
///
/// Each use of the macro declares a trait with the method `reader`, and one impl of that trait.
///
/// An error type may match several uses of the macro. Each use therefore states its priority as a row
/// of `&`s, such as `[&&&]`, and the longest row wins (autoref specialization).
macro_rules! reader_case {
    (
        $(#[$doc:meta])*
        // `$static_error` is matched against the error type if the error is known to be `'static`, and
        // against `MayBorrow` otherwise. Write `(E, E)` to accept only `'static` errors, and `(E, S)`
        // with a free parameter `S` to accept both.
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

/// Tells an interceptor that a method has no error to read. The code that `#[proxy]` generates uses
/// this trait when the method's return type `R` is not a `Result`.
pub trait ReadNothing<R> {
    /// Returns an error-extracting function that always returns `None`, because the return type `R` is
    /// not a `Result`.
    #[inline]
    fn reader(&self) -> ErrorReader<R> {
        |_| None
    }
}

impl<R, S> ReadNothing<R> for Probe<(R, S)> {}
