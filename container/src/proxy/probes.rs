//! Lets the code that `#[proxy]` generates behave differently according to the traits that a type
//! implements.
//!
//! A macro sees only how a type is written. It cannot tell whether an argument is `Clone`, for example.
//! The generated code leaves such decisions to the compiler, with a technique that is known as *autoref
//! specialization*:
//!
//! - A [`Probe<T>`] is a zero-sized value that represents the type `T`.
//! - Each case has its own trait, and those traits share a method name. For example, [`CloneArgument`]
//!   and [`MoveArgument`] both have a method `pass`.
//! - The preferred case is implemented behind more references. `CloneArgument` is implemented for
//!   `&Probe<T>` where `T: Clone`, and the fallback `MoveArgument` for every `Probe<T>`.
//! - The generated code calls `(&&probe).pass(...)`. Method lookup removes one reference at a time, and
//!   picks the first impl whose bounds are satisfied.
//!
//! The compiler makes this choice once, when it type-checks the generated code. For a generic trait,
//! the choice therefore depends only on the bounds that the trait declares, and not on the actual
//! types.

use std::marker::PhantomData;

use super::stub::{KnownStub, Stubbable};
use crate::key::Service;

/// A zero-sized value that represents the type `T`. Generated code calls methods on a probe to choose
/// an implementation according to the traits that `T` implements (autoref specialization).
pub struct Probe<T: ?Sized>(PhantomData<T>);

impl<T: ?Sized> Probe<T> {
    /// The zero-sized value that represents the type `T` in generated code, written as
    /// `Probe::<T>::NEW`.
    pub const NEW: Self = Self(PhantomData);
}

impl<T> Probe<T> {
    /// Returns a `Probe<T>` for a method argument that is stored as an `Option<T>`. The compiler infers
    /// `T`, so the `#[proxy]` macro does not have to write the argument's type.
    #[inline]
    pub fn of(_: &Option<T>) -> Self {
        Self::NEW
    }
}

/// Converts an interceptor's error to the intercepted method's return type `R`, so that the interceptor
/// can make a call fail. The conversion exists only if `R` is a `Result` with a suitable error type.
pub struct ErrorFactory<R> {
    /// The function that turns an interceptor's error into an `Err` value of the method's return type
    /// `R`. It is `None` if `R` cannot represent such an error.
    pub(super) make: Option<fn(anyhow::Error) -> R>,
}

/// Defines how an interceptor's error is converted to one kind of return type, such as `io::Result<T>`.
/// The conversion lets an interceptor make a call fail. Each use of the macro declares a trait with the
/// method `error_factory`, and one impl of that trait.
///
/// A return type may match several uses of the macro. Each use therefore states its priority as a row
/// of `&`s, such as `[&&]`, and the longest row wins (autoref specialization).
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
    /// Lets an interceptor fail a call with its own error, if the method's error type implements
    /// `From<anyhow::Error>`.
    impl[T, E: From<anyhow::Error>] MakeFromAnyhow for [&&] Probe<Result<T, E>>
        => Some(|error| Err(error.into()))
}

error_factory_case! {
    /// Lets an interceptor fail a call with its own error, if the method returns `io::Result`. The
    /// error is wrapped in an `io::Error`.
    impl[T] MakeIoError for [&&] Probe<std::io::Result<T>>
        => Some(|error| Err(std::io::Error::other(error)))
}

error_factory_case! {
    /// Lets an interceptor fail a call with its own error, if the method's error type is `String`. The
    /// string contains the error's message and its causes.
    impl[T] MakeStringError for [&&] Probe<Result<T, String>>
        => Some(|error| Err(format!("{error:#}")))
}

error_factory_case! {
    /// The fallback for a method whose error type cannot be created from an `anyhow::Error`. An
    /// interceptor cannot make such a method return the interceptor's own error.
    impl[T, E] CannotMakeError for [&] Probe<Result<T, E>> => None
}

error_factory_case! {
    /// The fallback for a method that does not return a `Result`. An interceptor cannot make such a
    /// method return an error.
    impl[T] NotAResult for [] Probe<T> => None
}

/// Lets a proxy clone an argument of type `T`, so that an interceptor can call the real method several
/// times. The code that `#[proxy]` generates uses this trait when `T` is `Clone`.
pub trait CloneArgument<T> {
    /// Returns the argument to pass to the real method, which an interceptor may call several times.
    /// Moves the value out of `argument` if `is_last` says that no more calls follow, and clones the
    /// value otherwise.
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

/// Lets a proxy move an argument of type `T` into the real method. The code that `#[proxy]` generates
/// uses this trait when `T` is not known to be `Clone`. The argument can be moved only once, so an
/// interceptor cannot retry the method.
pub trait MoveArgument<T> {
    /// Takes a value that cannot be cloned out of `argument`, so that it can be passed to an intercepted
    /// method.
    ///
    /// An interceptor may call the method several times, and `is_last` says whether this call is the
    /// final one. The value can be passed only once, so it is saved for the final call. For any earlier
    /// call, this function returns `None`, and that call is skipped.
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

/// Gives generated code the test stub of a `#[proxy]` trait object. A stub is an implementation whose
/// methods all panic. `HasStub` is implemented only for trait objects that are `Send + Sync`, because
/// only those can be services.
pub trait HasStub {
    /// Returns the data that `Builder::stub_missing` needs to register a test stub for the trait
    /// object. The result is always `Some`. It is an `Option` to match `HasNoStub::stub`, which the
    /// compiler calls instead for a type that has no stub.
    fn stub(&self) -> Option<KnownStub>;
}

impl<T: ?Sized + Service + Stubbable> HasStub for &Probe<T> {
    fn stub(&self) -> Option<KnownStub> {
        Some(const { KnownStub::of::<T>() })
    }
}

/// Reports that a `#[proxy]` trait object has no test stub. The compiler falls back to this trait if
/// the trait object is not `Send + Sync`, and so cannot be a service.
pub trait HasNoStub {
    /// Returns `None`, to report that the container cannot create a test stub (an implementation whose
    /// methods all panic) for a `dyn Trait` type. The compiler selects this method if the type is not
    /// `Send + Sync`, and so cannot be a service.
    fn stub(&self) -> Option<KnownStub> {
        None
    }
}

impl<T: ?Sized> HasNoStub for Probe<T> {}
