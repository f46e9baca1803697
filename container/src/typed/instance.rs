//! From the engine's [`Instance`], which has no type, back to an `Arc<T>`.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

use super::place::{new_place, place_of, wrong_type};
use crate::engine::{OwnCast, Put};
use crate::key::Service;
use crate::storage::Instance;

pub(crate) type Restore<T> = fn(Instance) -> Arc<T>;

/// How a registration's instances hold its `Arc<T>`.
pub(crate) struct Erasure<T: ?Sized> {
    pub restore: Restore<T>,
    /// These three are as in [`Recipe`](crate::engine::Recipe).
    pub own_cast: OwnCast,
    pub holders: fn(&Instance) -> usize,
    pub nesting: u8,
}

impl<T: Service> Erasure<T> {
    /// The instance is the `Arc<T>` itself.
    pub const SIZED: Self = Self {
        restore: restore_sized,
        own_cast: OwnCast { put: put_sized::<T>, new_place: new_place::<T> },
        holders: Arc::strong_count,
        nesting: 0,
    };
}

impl<T: ?Sized + Service> Erasure<T> {
    /// The instance is a second `Arc` around it, which works for trait objects too.
    pub const NESTED: Self = Self {
        restore: restore_nested,
        own_cast: OwnCast { put: put_nested::<T>, new_place: new_place::<T> },
        holders: nested_holders::<T>,
        nesting: 1,
    };

    /// The instance has two `Arc`s around it.
    pub const TWICE_NESTED: Self = Self {
        restore: |it| Arc::clone(inner::<Arc<T>>(&it)),
        own_cast: OwnCast {
            put: |it, place| *place_of(place) = Some(Arc::<T>::clone(inner::<Arc<T>>(&it))),
            new_place: new_place::<T>,
        },
        holders: |it| and_inner_holders::<T>(nested_holders::<Arc<T>>(it), inner::<Arc<T>>(it)),
        nesting: 2,
    };
}

fn restore_sized<T: Service>(instance: Instance) -> Arc<T> {
    match instance.downcast() {
        Ok(service) => service,
        Err(other) => wrong_instance(other),
    }
}

#[cold]
fn wrong_instance(_: Instance) -> ! {
    wrong_type()
}

fn put_sized<T: Service>(instance: Instance, place: &mut dyn Any) {
    let place = place_of::<T>(place);
    *place = Some(restore_sized(instance));
}

pub(super) fn restore_nested<T: ?Sized + Service>(instance: Instance) -> Arc<T> {
    inner::<T>(&instance).clone()
}

fn put_nested<T: ?Sized + Service>(instance: Instance, place: &mut dyn Any) {
    let place = place_of::<T>(place);
    *place = Some(restore_nested(instance));
}

fn inner<T: ?Sized + Service>(nested: &Instance) -> &Arc<T> {
    match <dyn Any>::downcast_ref(&**nested) {
        Some(service) => service,
        None => wrong_type(),
    }
}

fn nested_holders<T: ?Sized + Service>(instance: &Instance) -> usize {
    and_inner_holders(Arc::strong_count(instance), inner::<T>(instance))
}

fn and_inner_holders<T: ?Sized>(outer: usize, inner: &Arc<T>) -> usize {
    // A holder takes the inner `Arc` before it lets go of the outer, so this misses none.
    fence(Ordering::Acquire);
    outer + Arc::strong_count(inner) - 1
}

/// The function of an `implements`, for the `T` that is built.
pub(crate) struct UserCast<T: ?Sized, F>(pub Restore<T>, pub F);

impl<T: ?Sized + Service, I: ?Sized + Service, F> Put for UserCast<T, F>
where
    F: Fn(Arc<T>) -> Arc<I> + Send + Sync,
{
    fn put(&self, instance: Instance, place: &mut dyn Any) {
        let place = place_of::<I>(place);
        *place = Some(self.1(self.0(instance)));
    }
}
