//! Between an `Arc<T>` and the engine's [`Instance`], which has no type.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

use crate::key::Service;
use crate::storage::Instance;

pub(crate) type Restore<T> = fn(Instance) -> Arc<T>;

/// How a registration's instances hold its `Arc<T>`.
pub(crate) struct Erasure<T: ?Sized> {
    pub restore: Restore<T>,
    /// As in [`Recipe`](crate::engine::Recipe).
    pub holders: fn(&Instance) -> usize,
    pub nesting: u8,
}

impl<T: Service> Erasure<T> {
    /// The instance is the `Arc<T>` itself.
    pub const SIZED: Self = Self { restore: restore_sized, holders: Arc::strong_count, nesting: 0 };
}

impl<T: ?Sized + Service> Erasure<T> {
    /// The instance is a second `Arc` around it, which works for trait objects too.
    pub const NESTED: Self =
        Self { restore: restore_nested, holders: nested_holders::<T>, nesting: 1 };

    pub const TWICE_NESTED: Self = Self {
        restore: |it| Arc::clone(kept::<Arc<T>>(&*it)),
        holders: |it| {
            let outer = nested_holders::<Arc<T>>(it);
            and_inner_holders::<T>(outer, kept::<Arc<T>>(&**it))
        },
        nesting: 2,
    };
}

#[inline(never)]
pub(super) fn restore_sized<T: Service>(instance: Instance) -> Arc<T> {
    match instance.downcast() {
        Ok(service) => service,
        Err(other) => mismatch(other),
    }
}

fn restore_nested<T: ?Sized + Service>(instance: Instance) -> Arc<T> {
    kept::<T>(&*instance).clone()
}

fn nested_holders<T: ?Sized + Service>(instance: &Instance) -> usize {
    and_inner_holders(Arc::strong_count(instance), kept::<T>(&**instance))
}

fn and_inner_holders<T: ?Sized>(outer: usize, inner: &Arc<T>) -> usize {
    // A holder takes the inner `Arc` before it lets go of the outer, so this misses none.
    fence(Ordering::Acquire);
    outer + Arc::strong_count(inner) - 1
}

/// Reads an [`Erased`](crate::engine::Erased).
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn kept<T: ?Sized + Service>(service: &dyn Any) -> &Arc<T> {
    match service.downcast_ref() {
        Some(service) => service,
        None => mismatch(()),
    }
}

#[cold]
pub(super) fn mismatch(_: impl Sized) -> ! {
    unreachable!("an instance has the type of its registration")
}
