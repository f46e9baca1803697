//! Instances with their types erased, so that storing and disposing them is written once.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

use crate::key::Service;

/// The `Arc<T>` itself if `T` is sized, and otherwise a second `Arc` around it.
pub(crate) type Instance = Arc<dyn Any + Send + Sync>;

/// The conversions between an `Arc<T>` and an [`Instance`].
pub(crate) struct Erasure<T: ?Sized> {
    pub erase: fn(Arc<T>) -> Instance,
    pub restore: fn(Instance) -> Arc<T>,
    pub share: fn(&Instance) -> Arc<T>,
    pub borrow: fn(&Instance) -> &T,
    /// How many references to the `T` there are, of either sort.
    pub holders: fn(&Instance) -> usize,
}

const MISMATCH: &str = "an instance has the type of its registration";

impl<T: Service> Erasure<T> {
    /// Allocates nothing.
    pub const SIZED: &'static Self = &Self {
        erase: |it| it,
        restore: |it| it.downcast().expect(MISMATCH),
        share: |it| it.clone().downcast().expect(MISMATCH),
        borrow: |it| it.downcast_ref().expect(MISMATCH),
        holders: Arc::strong_count,
    };
}

impl<T: ?Sized + Service> Erasure<T> {
    /// Works for trait objects too.
    pub const NESTED: &'static Self = &Self {
        erase: |it| Arc::new(it),
        restore: |it| inner::<T>(&it).clone(),
        share: |it| inner::<T>(it).clone(),
        borrow: |it| inner::<T>(it),
        holders: |it| {
            // A holder takes the inner `Arc` before it lets go of the outer, so this misses none.
            let outer = Arc::strong_count(it);
            fence(Ordering::Acquire);
            outer + Arc::strong_count(inner::<T>(it)) - 1
        },
    };
}

fn inner<T: ?Sized + Service>(instance: &Instance) -> &Arc<T> {
    instance.downcast_ref().expect(MISMATCH)
}
