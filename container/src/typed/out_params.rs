//! Passes an `Arc<T>` from the engine, which cannot name `T`, to the generic caller.
//!
//! The caller passes an out-parameter, which is an empty `Option<Arc<T>>` as a `&mut dyn Any`. The engine then does
//! one of two things:
//!
//! - It calls a [`Cast`](crate::engine::plan::recipe::Cast), which writes the service to the out-parameter.
//! - It returns a [cached](crate::engine::construction::provider::CachedArc) `Option<Arc<T>>`, from which the caller
//!   clones the `Arc<T>`.

use std::any::Any;
use std::borrow::Borrow;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use crate::engine::construction::provider::OutParam;
use crate::engine::construction::resolving::Resolving;
use crate::engine::plan::recipe::Erased;
use crate::error::Result;
use crate::key::Service;
use crate::storage::Instance;

/// Returns an empty `Option<Arc<T>>` in a type-erased box. The container's non-generic code cannot name the service
/// type `T`, so it calls this function to get a slot of the right type. The slot is then filled with the service, and
/// kept as a cache for later resolves.
pub(crate) fn new_out_param<T: ?Sized + Service>() -> Erased {
    Box::new(None::<Arc<T>>)
}

/// Writes the result of a cast to the out-parameter `out`, which must be an empty `Option<Arc<T>>`.
// Inlining saves a debug build two functions for each service that is registered as a trait.
#[inline(always)]
pub(crate) fn write_out_param<T: ?Sized + Service>(service: Arc<T>, out: &mut dyn Any) {
    match out.downcast_mut() {
        Some(out @ None) => *out = Some(service),
        _ => wrong_type(),
    }
}

/// Borrows the `Arc<T>` from an untyped `Option<Arc<T>>` that the engine has cached.
#[inline]
pub(crate) fn cached_arc<T: ?Sized + Service>(cached: &Instance) -> &Arc<T> {
    match <dyn Any>::downcast_ref(&**cached) {
        Some(Some(service)) => service,
        _ => wrong_type(),
    }
}

/// Converts the type-erased result of resolving the service `T` to an `Arc<T>`, or passes on the error.
///
/// The code that resolves services is not generic, so it delivers the `Arc<T>` in one of two ways. It may return a
/// type-erased cache entry, from which this function clones the `Arc<T>`. Or it may write the `Arc<T>` to the caller's
/// variable, which is passed here as `out`, and return `Ok(None)`.
// Without inlining here and in `Arguments::next`, resolving a transient takes a third longer.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn into_service<T: ?Sized + Service>(
    resolved: Result<Option<impl Borrow<Instance>>>,
    out: Option<Arc<T>>,
) -> Result<Arc<T>> {
    match resolved {
        Ok(Some(cached)) => Ok(cached_arc::<T>(cached.borrow()).clone()),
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
        let out_param = OutParam { own: &mut out, new: new_out_param::<T> };
        match self.0.poll(cx, out_param) {
            Poll::Ready(resolved) => Poll::Ready(into_service(resolved, out)),
            Poll::Pending => Poll::Pending,
        }
    }
}
