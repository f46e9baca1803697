//! Passes an `Arc<T>` from the engine, which cannot name `T`, to the generic caller.
//!
//! The caller passes an out-parameter, which the code calls a place: an empty `Option<Arc<T>>` as a
//! `&mut dyn Any`. Either a [`Cast`](crate::engine::plan::recipe::Cast) writes the service to that out-parameter, or the engine
//! returns a [cached](crate::engine::construction::provider::CachedArc) `Option<Arc<T>>`, from which the caller clones the `Arc<T>`.

use std::any::Any;
use std::borrow::Borrow;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use crate::engine::construction::resolving::Resolving;
use crate::engine::plan::recipe::Erased;
use crate::error::Result;
use crate::key::Service;
use crate::storage::Instance;

/// Allocates an empty `Option<Arc<T>>` in which the engine can cache the result of a cast.
pub(crate) fn new_out_param<T: ?Sized + Service>() -> Erased {
    Box::new(None::<Arc<T>>)
}

/// Wraps a local `Option<Arc<T>>` as the engine's out-parameter, a [`OutParam`](crate::engine::construction::provider::OutParam). This is a
/// macro because a function would be compiled again for each `T`.
macro_rules! out_param {
    ($own:ident: $T:ty) => {
        $crate::engine::construction::provider::OutParam {
            own: &mut $own,
            new: $crate::typed::new_out_param::<$T>,
        }
    };
}

/// Implements the engine's cast trait [`CastFn`](crate::engine::plan::recipe::CastFn), given an expression that converts an instance
/// to an `Arc<$bound>`.
macro_rules! impl_cast {
    ([$($generics:tt)*] $cast:ty => $bound:ty, |$this:ident, $instance:pat_param| $service:expr) => {
        impl<$($generics)*> $crate::engine::plan::recipe::CastFn for $cast {
            fn cast_into(&$this, $instance: $crate::storage::Instance, out: &mut dyn std::any::Any) {
                // The downcast below never fails, so `ManuallyDrop` leaks nothing and saves the code to drop `service`.
                let service = std::mem::ManuallyDrop::<Arc<$bound>>::new($service);
                match out.downcast_mut() {
                    Some(out @ None) => *out = Some(std::mem::ManuallyDrop::into_inner(service)),
                    _ => $crate::typed::wrong_type(),
                }
            }
        }
    };
}

pub(crate) use impl_cast;

/// Borrows the `Arc<T>` from an untyped `Option<Arc<T>>` that the engine has cached.
#[inline]
pub(crate) fn cached_arc<T: ?Sized + Service>(out: &Instance) -> &Arc<T> {
    match <dyn Any>::downcast_ref(&**out) {
        Some(Some(service)) => service,
        _ => wrong_type(),
    }
}

/// Converts the engine's `answer` to a resolve into the caller's result. The service is either in the cached
/// value that `answer` contains, or in the out-parameter `out`.
// Without inlining here and in `Arguments::next`, resolving a transient takes a third longer.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn into_service<T: ?Sized + Service>(
    answer: Result<Option<impl Borrow<Instance>>>,
    out: Option<Arc<T>>,
) -> Result<Arc<T>> {
    match answer {
        Ok(Some(other)) => Ok(cached_arc::<T>(other.borrow()).clone()),
        Ok(None) => match out {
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
        let mut out = None;
        match self.0.poll(cx, out_param!(out: T)) {
            Poll::Ready(answer) => Poll::Ready(into_service(answer, out)),
            Poll::Pending => Poll::Pending,
        }
    }
}
