//! Asks the compiler what a type can do, which a macro cannot tell from its spelling.
//!
//! Generated code calls a method on `&&&&Probe<T>`. Method lookup takes one reference off at a time,
//! and settles on the first impl whose bounds hold. So each question has an impl for each answer, and
//! the best answer has the most references.

use std::borrow::Borrow;
use std::marker::PhantomData;

use super::stub::{KnownStub, Stubbable};
use crate::key::Service;

/// Stands for the type that is asked about.
pub struct Probe<T: ?Sized>(PhantomData<T>);

impl<T: ?Sized> Probe<T> {
    /// For a type that can be written down.
    pub const NEW: Self = Self(PhantomData);
}

impl<T> Probe<T> {
    /// For the type of an argument.
    #[inline]
    pub fn of(_: &Option<T>) -> Self {
        Self::NEW
    }
}

/// How to make an error of a method that gives an `R`.
pub struct ErrorFactory<R> {
    pub(super) make: Option<fn(anyhow::Error) -> R>,
}

/// One answer to the question "which errors can this method give?".
macro_rules! errors {
    ($($(#[$doc:meta])* $case:ident [$($generics:tt)*] [$($references:tt)*] $reply:ty: $make:expr;)*) => {$(
        $(#[$doc])*
        pub trait $case<R> {
            /// The answer.
            fn error_factory(&self) -> ErrorFactory<R>;
        }

        impl<$($generics)*> $case<$reply> for $($references)* Probe<$reply> {
            #[inline]
            fn error_factory(&self) -> ErrorFactory<$reply> {
                ErrorFactory { make: $make }
            }
        }
    )*};
}

errors! {
    /// The method's error can be made from any other.
    MakeFromAnyhow [T, E: From<anyhow::Error>] [&&] Result<T, E>: Some(|it| Err(it.into()));
    /// The method's error is an `io::Error`.
    MakeIoError [T] [&&] std::io::Result<T>: Some(|it| Err(std::io::Error::other(it)));
    /// The method's error is a message.
    MakeStringError [T] [&&] Result<T, String>: Some(|it| Err(format!("{it:#}")));
    /// Only the service can make its error.
    CannotMakeError [T, E] [&] Result<T, E>: None;
    /// The method gives no `Result`.
    NotAResult [T] [] T: None;
}

/// An argument that can be passed more than once.
pub trait CloneArgument<T> {
    /// The argument itself for the last call, and a clone for the others.
    fn pass(&self, argument: &mut Option<T>, is_last: bool) -> Option<T>;

    /// Which of the two answers this is.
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

/// An argument that can be passed once.
pub trait MoveArgument<T> {
    /// The argument for the last call, and nothing for the others.
    fn pass(&self, argument: &mut Option<T>, is_last: bool) -> Option<T>;

    /// Which of the two answers this is.
    fn is_clone(&self) -> bool {
        false
    }
}

impl<T> MoveArgument<T> for Probe<T> {
    #[inline]
    fn pass(&self, argument: &mut Option<T>, is_last: bool) -> Option<T> {
        argument.take_if(|_| is_last)
    }
}

/// A trait object that is a service.
pub trait HasStub {
    /// The answer.
    fn stub(&self) -> Option<KnownStub>;
}

impl<T: ?Sized + Service + Stubbable> HasStub for &Probe<T> {
    fn stub(&self) -> Option<KnownStub> {
        Some(const { KnownStub::of::<T>() })
    }
}

/// A trait object that is not `Send + Sync`.
pub trait HasNoStub {
    /// The answer.
    fn stub(&self) -> Option<KnownStub> {
        None
    }
}

impl<T: ?Sized> HasNoStub for Probe<T> {}

/// An argument that a future keeps a copy of, since it may outlive the reference.
#[diagnostic::on_unimplemented(
    message = "a proxy cannot keep `&{Self}` until the future is polled",
    label = "the future may outlive this reference, and what it refers to is not `Clone`",
    note = "give the future the reference's lifetime, as in `fn get<'a>(&'a self, key: &'a Key) -> BoxFuture<'a, T>`"
)]
pub trait CopyArgument<'a> {
    /// Makes the copy.
    fn copy(&self) -> CopiedArgument<'a, Self>;
}

#[diagnostic::do_not_recommend]
impl<'a, T: ?Sized + ToOwned<Owned: Send + Sync + 'a>> CopyArgument<'a> for T {
    fn copy(&self) -> CopiedArgument<'a, T> {
        CopiedArgument(Box::new(self.to_owned()))
    }
}

/// A copy of what a reference refers to. Its type does not name the copy's, so that a `T` which
/// cannot be copied gets one error and not one for each use.
pub struct CopiedArgument<'a, T: ?Sized>(Box<dyn Borrow<T> + Send + Sync + 'a>);

/// Makes the copy.
pub fn copy_argument<'a, T: ?Sized + CopyArgument<'a>>(argument: &T) -> CopiedArgument<'a, T> {
    argument.copy()
}

impl<T: ?Sized> CopiedArgument<'_, T> {
    /// A reference in place of the original.
    pub fn as_argument(&self) -> &T {
        Borrow::borrow(&*self.0)
    }
}
