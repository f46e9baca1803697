//! Getting a service as one of the types that it is offered as.

use std::any::Any;
use std::mem::ManuallyDrop;
use std::sync::Arc;

use super::instance::mismatch;
use super::{Restore, kept};
use crate::engine::{Arguments, Context, EraseCast, Erased, Lookup, PerResolve, Provider, Served};
use crate::error::Result;
use crate::key::{Service, Type};
use crate::registrations::Code;
use crate::storage::Instance;

/// The code of an offer of `T`. The engine carries it as a `Box<dyn Offer<T>>` that it never opens.
pub(crate) trait Offer<T: ?Sized>: Send + Sync {
    fn cast(&self, instance: Instance) -> Arc<T>;

    /// The service of a constructor's next parameter, which must be linked to this offer.
    fn get(&self, dependent: &mut Arguments<'_>) -> Option<Arc<T>>;
}

/// Offers as itself what is not built by a sync constructor.
impl<T: ?Sized> Offer<T> for Restore<T> {
    fn cast(&self, instance: Instance) -> Arc<T> {
        self(instance)
    }

    fn get(&self, dependent: &mut Arguments<'_>) -> Option<Arc<T>> {
        match dependent.produce() {
            Some(instance) => Some(self.cast(instance)),
            None => None,
        }
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn open<T: ?Sized + Service>(offer: &Code) -> &dyn Offer<T> {
    match <dyn Any>::downcast_ref::<Box<dyn Offer<T>>>(&**offer) {
        Some(offer) => &**offer,
        None => mismatch(()),
    }
}

pub(crate) fn own_offer<T: ?Sized + Service>(restore: Restore<T>) -> Erased {
    Box::new(Box::new(restore) as Box<dyn Offer<T>>)
}

/// The offer that an `implements` makes of `I`, for the `T` that is built.
#[inline(never)]
pub(crate) fn user_cast<T: ?Sized + Service, I: ?Sized + Service, F>(
    restore: Restore<T>,
    cast: F,
) -> (Erased, EraseCast)
where
    F: Fn(Arc<T>) -> Arc<I> + Send + Sync + 'static,
{
    let offer: Box<dyn Offer<I>> = Box::new(UserCast { restore, cast });
    (Box::new(offer), erase_cast::<I>)
}

/// Casts for the engine, which cannot name `T`.
pub(super) fn erase_cast<T: ?Sized + Service>(offer: &Code, instance: Instance) -> Erased {
    let instance = ManuallyDrop::new(instance);
    Box::new(open::<T>(offer).cast(ManuallyDrop::into_inner(instance)))
}

struct UserCast<T: ?Sized, F> {
    restore: Restore<T>,
    cast: F,
}

impl<T: ?Sized + Service, I: ?Sized, F> Offer<I> for UserCast<T, F>
where
    F: Fn(Arc<T>) -> Arc<I> + Send + Sync,
{
    fn cast(&self, instance: Instance) -> Arc<I> {
        (self.cast)((self.restore)(instance))
    }

    fn get(&self, dependent: &mut Arguments<'_>) -> Option<Arc<I>> {
        match dependent.produce() {
            Some(instance) => Some(self.cast(instance)),
            None => None,
        }
    }
}

/// The `Arc<T>` for a call of `resolve`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn receive<T: ?Sized + Service>(from: Lookup<'_>, name: Option<&str>) -> Result<Arc<T>> {
    let wanted = const { Type::of::<T>() };
    match from.find(wanted.id(), name) {
        Some(provider) => receive_from(&from, provider),
        None => unpack(from.refuse_or_reach(wanted, name)),
    }
}

/// [`receive`], once the provider has been found. A copy of `from` would double the time for a singleton.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn receive_from<T: ?Sized + Service>(
    from: &Lookup<'_>,
    provider: &Provider,
) -> Result<Arc<T>> {
    if let Some(singleton) = provider.warm() {
        return Ok(kept::<T>(singleton).clone());
    }
    if provider.view.is_singleton || !from.is_outermost() {
        return unpack(from.serve(provider));
    }
    let fresh = PerResolve::default();
    let cx = Context::new(from.root, from.scope, &fresh);
    let offer = open::<T>(&provider.view.offer);
    match provider.producer.get(&cx, None) {
        Ok(instance) => Ok(offer.cast(instance)),
        Err(error) => Err(error),
    }
}

/// The `Arc<T>` that the engine has served. It is for callers that are no constructors.
#[inline(never)]
pub(crate) fn unpack<T: ?Sized + Service>(served: Result<Served<'_>>) -> Result<Arc<T>> {
    match served {
        Ok(served) => Ok(unpack_served(served)),
        Err(error) => Err(error),
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn unpack_served<T: ?Sized + Service>(served: Served<'_>) -> Arc<T> {
    // Each way out of here is compiled for each type, so there are few.
    let owned;
    let service: &dyn Any = match served {
        Served::Uncast(view, instance) => match open::<T>(&view.offer).cast(instance) {
            singleton if view.is_singleton => view.keep(Box::new(singleton)),
            service => return service,
        },
        Served::Kept(service) => service,
        Served::Cast(service) => {
            owned = service;
            &*owned
        }
    };
    kept::<T>(service).clone()
}
