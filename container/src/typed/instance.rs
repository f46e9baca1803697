//! From the engine's [`Instance`], which has no type, back to an `Arc<T>`.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

use super::{put, wrong_type};
use crate::engine::OwnCast;
use crate::key::Service;
use crate::storage::Instance;

pub(crate) type Restore<T> = fn(Instance) -> Arc<T>;

/// How a registration's instances hold its `Arc<T>`.
pub(crate) struct Erasure<T: ?Sized> {
    pub restore: Restore<T>,
    /// [`Recipe`](crate::engine::Recipe) explains this field and the next two.
    pub own_cast: OwnCast,
    pub holders: fn(&Instance) -> usize,
    pub nesting: u8,
}

impl<T: Service> Erasure<T> {
    /// The instance is the `Arc<T>` itself.
    pub const SIZED: Self = Self {
        restore: restore_sized,
        own_cast: &SizedCast::<T>(PhantomData),
        holders: Arc::strong_count,
        nesting: 0,
    };
}

impl<T: ?Sized + Service> Erasure<T> {
    /// The instance is a second `Arc` around it, which works for trait objects too.
    pub const NESTED: Self = Self {
        restore: restore_nested,
        own_cast: &NestedCast::<T>(PhantomData),
        holders: nested_holders::<T>,
        nesting: 1,
    };

    /// The instance has two `Arc`s around it.
    pub const TWICE_NESTED: Self = Self {
        restore: restore_twice_nested,
        own_cast: &TwiceNestedCast::<T>(PhantomData),
        holders: |it| and_inner_holders::<T>(nested_holders::<Arc<T>>(it), inner::<Arc<T>>(it)),
        nesting: 2,
    };
}

pub(super) fn restore_sized<T: Service>(instance: Instance) -> Arc<T> {
    match instance.downcast() {
        Ok(service) => service,
        Err(other) => wrong_instance(other),
    }
}

#[cold]
fn wrong_instance(_: Instance) -> ! {
    wrong_type()
}

/// This repeats [`inner`], which would be one more function to compile for each decorated type.
pub(super) fn restore_nested<T: ?Sized + Service>(instance: Instance) -> Arc<T> {
    match <dyn Any>::downcast_ref::<Arc<T>>(&*instance) {
        Some(service) => service.clone(),
        None => wrong_type(),
    }
}

fn restore_twice_nested<T: ?Sized + Service>(instance: Instance) -> Arc<T> {
    Arc::clone(inner::<Arc<T>>(&instance))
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

struct SizedCast<T>(PhantomData<fn() -> T>);
struct NestedCast<T: ?Sized>(PhantomData<fn(&T)>);
struct TwiceNestedCast<T: ?Sized>(PhantomData<fn(&T)>);
/// The function of an `implements`, for the `T` that is built.
pub(crate) struct UserCast<T: ?Sized, F>(pub Restore<T>, pub F);

put!([T: Service] SizedCast<T> => T, |self, it| restore_sized(it));
put!([T: ?Sized + Service] NestedCast<T> => T, |self, it| restore_nested(it));
put!([T: ?Sized + Service] TwiceNestedCast<T> => T, |self, it| restore_twice_nested(it));
put!(
    [T: ?Sized + Service, I: ?Sized + Service, F: Fn(Arc<T>) -> Arc<I> + Send + Sync]
    UserCast<T, F> => I, |self, it| self.1(self.0(it))
);
