//! Lets the code that `#[proxy]` generates depend on the traits that a type implements.
//!
//! A macro sees only how a type is written. It cannot tell whether an argument is `Clone`, for example.
//! The generated code leaves such decisions to the compiler, with a technique that is known as
//! *autoref specialization*:
//!
//! - Each case has a trait of its own, and all those traits have a method of the same name. For example,
//!   [`CloneArgument`] and [`MoveArgument`] both have `pass`.
//! - The traits are implemented for [`Probe<T>`] behind different numbers of references. The preferred
//!   case has the most: `CloneArgument` is for `&Probe<T>` where `T: Clone`, and `MoveArgument` is for
//!   any `Probe<T>`.
//! - The generated code calls `(&&probe).pass(...)`. Method lookup removes one reference at a time, and
//!   picks the first impl whose bounds are satisfied.
//!
//! The compiler decides where the call is written. In a generic trait it therefore knows only the bounds
//! that the trait declares.

use std::marker::PhantomData;

use super::stub::{KnownStub, Stubbable};
use crate::key::Service;

/// A zero-sized value that represents the type `T`. Generated code calls methods on a probe to choose
/// an implementation according to the traits that `T` implements (autoref specialization).
pub struct Probe<T: ?Sized>(PhantomData<T>);

impl<T: ?Sized> Probe<T> {
    /// The probe for the type `T`, written as `Probe::<T>::NEW`.
    pub const NEW: Self = Self(PhantomData);
}

impl<T> Probe<T> {
    /// Returns the probe for the type of a stored method argument. The compiler infers the type, so the
    /// macro does not have to write it.
    #[inline]
    pub fn of(_: &Option<T>) -> Self {
        Self::NEW
    }
}

/// Converts an interceptor's error to a method's return type `R`, if `R` can carry such an error.
pub struct ErrorFactory<R> {
    /// The function that wraps an error in an `Err` of type `R`, or `None` if there is no conversion.
    pub(super) make: Option<fn(anyhow::Error) -> R>,
}

/// Defines one autoref specialization case of the method `error_factory`: a trait, and its impl for the
/// probe of a return type.
macro_rules! error_factory_case {
    (
        $(#[$doc:meta])*
        impl[$($generics:tt)*] $case:ident for [$($references:tt)*] Probe<$reply:ty> => $make:expr
    ) => {
        $(#[$doc])*
        pub trait $case<R> {
            /// Returns the conversion from an interceptor's error to the return type `R`.
            fn error_factory(&self) -> ErrorFactory<R>;
        }

        impl<$($generics)*> $case<$reply> for $($references)* Probe<$reply> {
            #[inline]
            fn error_factory(&self) -> ErrorFactory<$reply> {
                ErrorFactory { make: $make }
            }
        }
    };
}

error_factory_case! {
    /// Lets an interceptor refuse a method whose error type implements `From<anyhow::Error>`.
    impl[T, E: From<anyhow::Error>] MakeFromAnyhow for [&&] Probe<Result<T, E>>
        => Some(|error| Err(error.into()))
}

error_factory_case! {
    /// Lets an interceptor refuse a method that returns `io::Result`, by wrapping the interceptor's
    /// error in an `io::Error`.
    impl[T] MakeIoError for [&&] Probe<std::io::Result<T>>
        => Some(|error| Err(std::io::Error::other(error)))
}

error_factory_case! {
    /// Lets an interceptor refuse a method whose error type is `String`, by formatting the
    /// interceptor's error with its causes.
    impl[T] MakeStringError for [&&] Probe<Result<T, String>>
        => Some(|error| Err(format!("{error:#}")))
}

error_factory_case! {
    /// The fallback for a method whose error type cannot be created from an `anyhow::Error`. An
    /// interceptor cannot refuse such a method.
    impl[T, E] CannotMakeError for [&] Probe<Result<T, E>> => None
}

error_factory_case! {
    /// The fallback for a method that does not return a `Result`. An interceptor cannot refuse such a
    /// method.
    impl[T] NotAResult for [] Probe<T> => None
}

/// Passes an argument that is `Clone` to an intercepted method. The interceptor can call the method
/// any number of times.
pub trait CloneArgument<T> {
    /// Takes the stored argument if this is the last call of the method, and clones it otherwise.
    fn pass(&self, argument: &mut Option<T>, is_last: bool) -> Option<T>;

    /// Returns `true`, because the argument's type implements `Clone`.
    fn is_clone(&self) -> bool {
        true
    }
}

impl<T: Clone> CloneArgument<T> for &Probe<T> {
    #[inline]
    fn pass(&self, argument: &mut Option<T>, is_last: bool) -> Option<T> {
        if is_last { argument.take() } else { argument.clone() }
    }
}

/// Passes an argument that is not known to be `Clone` to an intercepted method. The interceptor can
/// call the method only once.
pub trait MoveArgument<T> {
    /// Takes the stored argument if this is the last call of the method, and returns `None` otherwise.
    fn pass(&self, argument: &mut Option<T>, is_last: bool) -> Option<T>;

    /// Returns `false`, because the argument's type is not known to implement `Clone`.
    fn is_clone(&self) -> bool {
        false
    }
}

impl<T> MoveArgument<T> for Probe<T> {
    #[inline]
    fn pass(&self, argument: &mut Option<T>, is_last: bool) -> Option<T> {
        if is_last { argument.take() } else { None }
    }
}

/// Provides the stub of a trait object type that can be a service, which means that it is `Send + Sync`.
pub trait HasStub {
    /// Returns the description from which `Builder::stub_missing` registers the trait object's stub.
    fn stub(&self) -> Option<KnownStub>;
}

impl<T: ?Sized + Service + Stubbable> HasStub for &Probe<T> {
    fn stub(&self) -> Option<KnownStub> {
        Some(const { KnownStub::of::<T>() })
    }
}

/// The fallback for a trait object type that is not `Send + Sync`. Such a type cannot be a service, so
/// it has no stub.
pub trait HasNoStub {
    /// Returns `None`, because the trait object has no stub.
    fn stub(&self) -> Option<KnownStub> {
        None
    }
}

impl<T: ?Sized> HasNoStub for Probe<T> {}
