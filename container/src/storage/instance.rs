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
    /// How many `Arc`s there are around the `Arc<T>`.
    nesting: u8,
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
        nesting: 0,
    };
}

impl<T: ?Sized + Service> Erasure<T> {
    /// Works for trait objects too.
    pub const NESTED: &'static Self = &Self {
        erase: |it| Arc::new(it),
        restore: |it| inner::<T>(&it).clone(),
        share: |it| inner::<T>(it).clone(),
        borrow: |it| inner::<T>(it),
        holders: |it| and_inner_holders(Arc::strong_count(it), inner::<T>(it)),
        nesting: 1,
    };

    pub const TWICE_NESTED: &'static Self = &Self {
        erase: |it| Arc::new(Arc::new(it)),
        restore: |it| Arc::clone(inner::<Arc<T>>(&it)),
        share: |it| Arc::clone(inner::<Arc<T>>(it)),
        borrow: |it| inner::<Arc<T>>(it),
        holders: |it| {
            let middle = inner::<Arc<T>>(it);
            and_inner_holders::<T>(and_inner_holders(Arc::strong_count(it), middle), middle)
        },
        nesting: 2,
    };
}

impl<T: ?Sized + Service> Erasure<Arc<T>> {
    /// Reads the very same instances as `T`s, unless they are nested too deep.
    pub fn flattened(&self) -> Option<&'static Erasure<T>> {
        [Erasure::NESTED, Erasure::TWICE_NESTED].get(usize::from(self.nesting)).copied()
    }
}

fn and_inner_holders<T: ?Sized>(outer: usize, inner: &Arc<T>) -> usize {
    // A holder takes the inner `Arc` before it lets go of the outer, so this misses none.
    fence(Ordering::Acquire);
    outer + Arc::strong_count(inner) - 1
}

fn inner<T: ?Sized + Service>(instance: &Instance) -> &Arc<T> {
    instance.downcast_ref().expect(MISMATCH)
}
