//! How an `Arc<T>` gets from the engine, which cannot name `T`, to the caller.
//!
//! The caller passes a **place**: an empty `Option<Arc<T>>`, seen as a `&mut dyn Any`. Either a
//! [`Cast`](crate::engine::Cast) fills that place, or the engine answers with a filled place that it
//! has [kept](crate::engine::Kept), and the caller clones the `Arc<T>` from there.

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

pub(crate) fn new_place<T: ?Sized + Service>() -> Erased {
    Box::new(None::<Arc<T>>)
}

/// The [`Place`](crate::engine::Place) for the engine to fill this `Option<Arc<T>>`. A function would be compiled for each `T`.
macro_rules! place {
    ($own:ident: $T:ty) => {
        $crate::engine::Place { own: &mut $own, new: $crate::typed::new_place::<$T> }
    };
}

pub(crate) use place;

/// Implements [`Put`](crate::engine::Put) from the expression that gives the `Arc<$offered>`.
macro_rules! put {
    ([$($generics:tt)*] $cast:ty => $offered:ty, |$this:ident, $instance:pat_param| $service:expr) => {
        impl<$($generics)*> $crate::engine::Put for $cast {
            fn put(&$this, $instance: $crate::storage::Instance, place: &mut dyn std::any::Any) {
                // The place is never the wrong one, so each type is spared the code to drop this.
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

/// Reads a place that the engine has kept.
#[inline]
pub(crate) fn kept<T: ?Sized + Service>(place: &Instance) -> &Arc<T> {
    match <dyn Any>::downcast_ref(&**place) {
        Some(Some(service)) => service,
        _ => wrong_type(),
    }
}

/// The result for a caller that has passed `place` to the engine, and got this answer.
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

#[cold]
pub(crate) fn wrong_type() -> ! {
    unreachable!("an instance has the type of its registration")
}

/// The future of `resolve_async`.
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
