//! Passes an `Arc<T>` from the engine, which cannot name `T`, to the generic caller.
//!
//! The caller passes an out-parameter, which the code calls a place: an empty `Option<Arc<T>>` as a
//! `&mut dyn Any`. Either a [`Cast`](crate::engine::Cast) writes the service to that out-parameter, or the engine
//! returns a [cached](crate::engine::Kept) `Option<Arc<T>>`, from which the caller clones the `Arc<T>`.

use std::any::Any;
use std::borrow::Borrow;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use crate::engine::{Erased, Resolving};
use crate::error::Result;
use crate::key::Service;
use crate::storage::Instance;

/// Allocates an empty `Option<Arc<T>>` in which the engine can cache the result of a cast.
pub(crate) fn new_place<T: ?Sized + Service>() -> Erased {
    Box::new(None::<Arc<T>>)
}

/// Wraps a local `Option<Arc<T>>` as the engine's out-parameter, a [`Place`](crate::engine::Place). This is a
/// macro because a function would be compiled again for each `T`.
macro_rules! place {
    ($own:ident: $T:ty) => {
        $crate::engine::Place { own: &mut $own, new: $crate::typed::new_place::<$T> }
    };
}

pub(crate) use place;

/// Implements the engine's cast trait [`Put`](crate::engine::Put), given an expression that converts an instance
/// to an `Arc<$offered>`.
macro_rules! put {
    ([$($generics:tt)*] $cast:ty => $offered:ty, |$this:ident, $instance:pat_param| $service:expr) => {
        impl<$($generics)*> $crate::engine::Put for $cast {
            fn put(&$this, $instance: $crate::storage::Instance, place: &mut dyn std::any::Any) {
                // The downcast below never fails, so `ManuallyDrop` leaks nothing and saves the code to drop `service`.
                let service = std::mem::ManuallyDrop::<Arc<$offered>>::new($service);
                match place.downcast_mut() {
                    Some(place @ None) => *place = Some(std::mem::ManuallyDrop::into_inner(service)),
                    _ => $crate::typed::wrong_type(),
                }
            }
        }
    };
}

pub(crate) use put;

/// Borrows the `Arc<T>` from an untyped `Option<Arc<T>>` that the engine has cached.
#[inline]
pub(crate) fn kept<T: ?Sized + Service>(place: &Instance) -> &Arc<T> {
    match <dyn Any>::downcast_ref(&**place) {
        Some(Some(service)) => service,
        _ => wrong_type(),
    }
}

/// Converts the engine's `answer` to a resolve into the caller's result. The service is either in the cached
/// value that `answer` contains, or in the out-parameter `place`.
// Without inlining here and in `Arguments::next`, resolving a transient takes a third longer.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn received<T: ?Sized + Service>(
    answer: Result<Option<impl Borrow<Instance>>>,
    place: Option<Arc<T>>,
) -> Result<Arc<T>> {
    match answer {
        Ok(Some(other)) => Ok(kept::<T>(other.borrow()).clone()),
        Ok(None) => match place {
            Some(service) => Ok(service),
            None => wrong_type(),
        },
        Err(error) => Err(error),
    }
}

/// Panics because a downcast failed, which would be a bug in this crate.
#[cold]
pub(crate) fn wrong_type() -> ! {
    unreachable!("an instance has the type of its registration")
}

/// The future that `resolve_async` returns.
pub(crate) struct ResolveAsync<'a, T: ?Sized>(pub Resolving<'a>, pub PhantomData<fn(&T)>);

impl<T: ?Sized + Service> Future for ResolveAsync<'_, T> {
    type Output = Result<Arc<T>>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut place = None;
        match self.0.poll(cx, place!(place: T)) {
            Poll::Ready(answer) => Poll::Ready(received(answer, place)),
            Poll::Pending => Poll::Pending,
        }
    }
}
