//! Build-once storage, shared by every lifetime that caches and by `Lazy`.
//!
//! The lock guards bookkeeping only: it is never held while an instance is built or dropped.

use std::any::Any;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::wait::{Busy, Watch};
use crate::error::Result;
use crate::key::Service;
use crate::resolve::{Id, faults};
use crate::sync::Mutex;

/// A cached instance with its type erased.
pub(crate) type Instance = Arc<dyn Any + Send + Sync>;

/// Turns an `Arc<T>` into an [`Instance`] and back.
pub(crate) struct Codec<T: ?Sized> {
    pub erase: fn(Arc<T>) -> Instance,
    pub restore: fn(Instance) -> Arc<T>,
}

const MISMATCH: &str = "a slot holds the type that its key stands for";

impl<T: Service> Codec<T> {
    /// Allocates nothing.
    pub const SIZED: Self = Self { erase: |it| it, restore: |it| it.downcast().expect(MISMATCH) };
}

impl<T: ?Sized + Service> Codec<T> {
    /// Works for trait objects, at the price of a second `Arc` around the first.
    pub const NESTED: Self = Self {
        erase: |it| Arc::new(it),
        restore: |it| Arc::clone(it.downcast_ref::<Arc<T>>().expect(MISMATCH)),
    };
}

impl<T: ?Sized> Clone for Codec<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for Codec<T> {}

#[derive(Default)]
pub(crate) struct Cache(Mutex<Slots>);

/// Most scopes hold a handful of instances, so the first few slots need no allocation.
#[derive(Default)]
struct Slots {
    few: [Option<(Id, Slot)>; 4],
    many: Option<Box<FxHashMap<Id, Slot>>>,
    filled: u64,
    closed: bool,
}

enum Slot {
    Building(Busy),
    Ready { instance: Instance, order: u64 },
}

pub(crate) enum Found<'a> {
    Ready(Instance),
    /// The caller is to build it.
    Vacant(Claim<'a>),
}

/// The sole right to fill a slot. Dropped unfilled, by an error, a panic or a cancelled future, it
/// empties the slot for the next caller.
pub(crate) struct Claim<'a> {
    cache: &'a Cache,
    key: Id,
}

impl Cache {
    /// Finds the instance under `key` or claims its slot, waiting if somebody else is building it.
    /// `work` is the step that the builder has on its trail meanwhile.
    #[inline]
    pub fn find(&self, key: Id, work: Id, origin: &[Id]) -> Result<Found<'_>> {
        loop {
            let mut watch = None;
            match (self.attempt(key, work, false, &mut watch), watch) {
                (Some(found), _) => return Ok(found),
                (None, Some(watch)) => watch.block(origin)?,
                (None, None) => return Err(faults::closed()),
            }
        }
    }

    /// `suspends` tells whether the caller would await while it holds the claim.
    pub async fn find_async(
        &self,
        key: Id,
        work: Id,
        origin: &[Id],
        suspends: impl Fn() -> bool,
    ) -> Result<Found<'_>> {
        loop {
            let mut watch = None;
            match (self.attempt(key, work, suspends(), &mut watch), watch) {
                (Some(found), _) => return Ok(found),
                (None, Some(watch)) => watch.wait(origin).await?,
                (None, None) => return Err(faults::closed()),
            }
        }
    }

    /// Finds nothing if the cache is closed or, with `watch` set, if the slot is taken.
    #[inline]
    fn attempt(
        &self,
        key: Id,
        work: Id,
        suspends: bool,
        watch: &mut Option<Watch>,
    ) -> Option<Found<'_>> {
        let mut slots = self.0.lock();
        if slots.closed {
            return None;
        }
        match slots.get(key) {
            Some(Slot::Ready { instance, .. }) => Some(Found::Ready(instance.clone())),
            Some(Slot::Building(busy)) => {
                *watch = Some(busy.watch(work));
                None
            }
            None => {
                slots.insert(key, Slot::Building(Busy::new(suspends)));
                Some(Found::Vacant(Claim { cache: self, key }))
            }
        }
    }

    pub fn peek(&self, key: Id) -> Option<Instance> {
        match self.0.lock().get(key)? {
            Slot::Ready { instance, .. } => Some(instance.clone()),
            Slot::Building(_) => None,
        }
    }

    pub fn remove(&self, key: Id) {
        let slot = self.0.lock().remove(key);
        if let Some(Slot::Building(busy)) = slot {
            busy.finish();
        }
    }

    /// Refuses all further use, and lets go of the instances.
    pub fn close(&self) {
        let closed = Slots { closed: true, few: Default::default(), many: None, filled: 0 };
        let old = std::mem::replace(&mut *self.0.lock(), closed);
        drop(old);
    }
}

impl Claim<'_> {
    /// Fails if the cache was closed while the instance was being built.
    #[inline]
    pub fn fill(self, instance: &Instance) -> Result<()> {
        let mut slots = self.cache.0.lock();
        slots.filled += 1;
        let order = slots.filled;
        let old = slots
            .get(self.key)
            .map(|slot| std::mem::replace(slot, Slot::Ready { instance: instance.clone(), order }));
        drop(slots);
        std::mem::forget(self);
        let Some(Slot::Building(busy)) = old else { return Err(faults::closed()) };
        busy.finish();
        Ok(())
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.cache.remove(self.key);
    }
}

impl Slots {
    #[inline]
    fn get(&mut self, key: Id) -> Option<&mut Slot> {
        match self.few.iter_mut().flatten().find(|it| it.0 == key) {
            Some((_, slot)) => Some(slot),
            None => self.many.as_mut()?.get_mut(&key),
        }
    }

    #[inline]
    fn insert(&mut self, key: Id, slot: Slot) {
        match self.few.iter_mut().find(|it| it.is_none()) {
            Some(free) => *free = Some((key, slot)),
            None => drop(self.many.get_or_insert_default().insert(key, slot)),
        }
    }

    fn remove(&mut self, key: Id) -> Option<Slot> {
        match self.few.iter_mut().find_map(|it| it.take_if(|it| it.0 == key)) {
            Some((_, slot)) => Some(slot),
            None => self.many.as_mut()?.remove(&key),
        }
    }
}

impl Drop for Slots {
    /// Many instances go newest first, so that a long chain of them is not dropped by recursion.
    #[inline]
    fn drop(&mut self) {
        let few = self.few.iter_mut().filter_map(Option::take).map(|it| it.1);
        let Some(many) = self.many.take() else { return few.for_each(Slot::release) };
        let mut all: Vec<_> = few.chain(many.into_values()).collect();
        all.sort_unstable_by_key(|slot| match slot {
            Slot::Ready { order, .. } => *order,
            Slot::Building(_) => u64::MAX,
        });
        all.into_iter().rev().for_each(Slot::release);
    }
}

impl Slot {
    #[inline]
    fn release(self) {
        if let Self::Building(busy) = self {
            busy.finish();
        }
    }
}
