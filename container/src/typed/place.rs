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

use crate::engine::Resolving;
use crate::error::Result;
use crate::key::Service;
use crate::storage::Instance;

pub(crate) fn copy_place<T: ?Sized + Service>(from: &Instance, to: &mut dyn Any) {
    let to = place_of::<T>(to);
    *to = Some(kept::<T>(from).clone());
}

/// Gives a place its type back. Inlining spares a debug build two functions for each service.
#[inline(always)]
pub(crate) fn place_of<T: ?Sized + Service>(place: &mut dyn Any) -> &mut Option<Arc<T>> {
    match place.downcast_mut() {
        Some(place) => place,
        None => wrong_type(),
    }
}

/// Reads a place that the engine has kept.
#[inline]
pub(crate) fn kept<T: ?Sized + Service>(place: &Instance) -> &Arc<T> {
    match <dyn Any>::downcast_ref(&**place) {
        Some(Some(service)) => service,
        _ => wrong_type(),
    }
}

/// The result for a caller that has passed `place` to the engine, and got this answer.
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
pub(super) fn wrong_type() -> ! {
    unreachable!("an instance has the type of its registration")
}

/// The future of `resolve_async`.
pub(crate) struct ResolveAsync<'a, T: ?Sized>(pub Resolving<'a>, pub PhantomData<fn(&T)>);

impl<T: ?Sized + Service> Future for ResolveAsync<'_, T> {
    type Output = Result<Arc<T>>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Self::Output> {
        let mut place = None;
        match self.0.poll(task, &mut place) {
            Poll::Ready(answer) => Poll::Ready(received(answer, place)),
            Poll::Pending => Poll::Pending,
        }
    }
}
