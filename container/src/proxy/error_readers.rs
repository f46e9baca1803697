//! Asks the compiler how the error of a reply can be read, in the manner of [`probes`](super::probes).
//!
//! Method lookup ignores lifetimes, so it would choose an impl that needs `E: 'static` for an error that
//! borrows, and then fail to compile. So a first question finds the error that is known to borrow
//! nothing, and the impls that need `'static` apply only to that one.

use std::any::type_name;
use std::error::Error;
use std::fmt::{Debug, Display};

use super::error_ref::{ErrorRef, ErrorView};
use super::probes::Probe;

/// Gives the error of a reply.
pub type ErrorReader<R> = for<'a> fn(&'a R) -> Option<ErrorRef<'a>>;

/// Stands in for the error of a reply that may borrow.
pub enum MayBorrow {}

/// A `Result` that does not depend on the lifetime of a call.
pub trait HasStaticError<E> {
    /// The question how to read a reply `R`, given that `E` borrows nothing.
    #[inline]
    fn with_static_error<R>(&self, _: Probe<R>) -> Probe<(R, E)> {
        Probe::NEW
    }
}

impl<T, E> HasStaticError<E> for &Probe<fn(&()) -> Result<T, E>> {}

/// Any other reply.
pub trait HasNoStaticError {
    /// The question how to read a reply `R`.
    #[inline]
    fn with_static_error<R>(&self, _: Probe<R>) -> Probe<(R, MayBorrow)> {
        Probe::NEW
    }
}

impl<F> HasNoStaticError for Probe<F> {}

/// One answer to the question "how can this error be read?".
macro_rules! readers {
    ($($(#[$doc:meta])* $case:ident [$($generics:tt)*] [$($references:tt)*] $error:ty, $static_error:ty: |$it:pat_param| $view:expr;)*) => {$(
        $(#[$doc])*
        pub trait $case<R> {
            /// The answer.
            fn reader(&self) -> ErrorReader<R>;
        }

        impl<T, $($generics)*> $case<Result<T, $error>> for $($references)* Probe<(Result<T, $error>, $static_error)> {
            #[inline]
            fn reader(&self) -> ErrorReader<Result<T, $error>> {
                |reply| match reply {
                    Ok(_) => None,
                    Err($it) => Some(ErrorRef($view)),
                }
            }
        }
    )*};
}

type Boxed = Box<dyn Error + Send + Sync>;

readers! {
    /// An `anyhow::Error`.
    ReadAnyhow [L] [&&&&&] anyhow::Error, L: |it| ErrorView::Anyhow(it);
    /// An `io::Error`.
    ReadIo [L] [&&&&&] std::io::Error, L: |it| ErrorView::Std(it);
    /// A boxed error.
    ReadBoxed [] [&&&&&] Boxed, Boxed: |it| ErrorView::Std(&**it);
    /// A boxed error that stays on its thread.
    ReadLocalBoxed [] [&&&&&] Box<dyn Error>, Box<dyn Error>: |it| ErrorView::Std(&**it);
    /// A standard error that borrows nothing.
    ReadStd [E: Error + 'static] [&&&&] E, E: |it| ErrorView::Std(it);
    /// An error that can be displayed.
    ReadDisplay [E: Display, L] [&&&] E, L: |it| ErrorView::Display(it);
    /// An error that has only `Debug`.
    ReadDebug [E: Debug, L] [&&] E, L: |it| ErrorView::Debug(it);
    /// Any other error.
    ReadName [E, L] [&] E, L: |_| ErrorView::TypeName(type_name::<E>());
}

/// A reply that is no `Result`.
pub trait ReadNothing<R> {
    /// The answer.
    #[inline]
    fn reader(&self) -> ErrorReader<R> {
        |_| None
    }
}

impl<R, L> ReadNothing<R> for Probe<(R, L)> {}
