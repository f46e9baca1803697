//! Build-once storage, shared by every lifetime that caches and by `Lazy`.
//!
//! The lock guards bookkeeping only: it is never held while an instance is built or dropped.

use std::any::Any;
use std::cmp::Reverse;
use std::mem::ManuallyDrop;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use rustc_hash::FxHashMap;

use super::wait::{Busy, Watch};
use crate::error::Result;
use crate::key::Service;
use crate::link::Profile;
use crate::resolve::{Context, Id, faults};
use crate::sync::Mutex;

/// A cached instance with its type erased.
type Instance = Arc<dyn Any + Send + Sync>;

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
    many: Option<Box<Many>>,
    closed: bool,
}

#[derive(Default)]
struct Many {
    /// Each with the last time that it was looked up while being built, which is when it was filled.
    slots: FxHashMap<Id, (Slot, u64)>,
    clock: u64,
}

enum Slot {
    Building(Busy),
    Ready(Instance),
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
        match self.attempt(key, false) {
            Some(found) => Ok(found),
            None => self.find_contended(key, work, origin),
        }
    }

    #[cold]
    fn find_contended(&self, key: Id, work: Id, origin: &[Id]) -> Result<Found<'_>> {
        loop {
            self.watch(key, work)?.map_or(Ok(()), |watch| watch.block(origin))?;
            if let Some(found) = self.attempt(key, false) {
                return Ok(found);
            }
        }
    }

    pub fn find_async<'a>(
        &'a self,
        key: Id,
        service: &'a Profile,
        cx: &'a Context<'a>,
    ) -> BoxFuture<'a, Result<Found<'a>>> {
        Box::pin(async move {
            loop {
                if let Some(found) = self.attempt(key, service.must_await(cx)) {
                    return Ok(found);
                }
                if let Some(watch) = self.watch(key, service.id)? {
                    watch.wait(cx.origin).await?;
                }
            }
        })
    }

    /// Finds nothing if the slot is taken or the cache is closed. `suspends` tells whether the
    /// caller would await while it holds the claim.
    #[inline(always)]
    fn attempt(&self, key: Id, suspends: bool) -> Option<Found<'_>> {
        let mut slots = self.0.lock();
        match slots.get(key) {
            Some(Slot::Ready(instance)) => return Some(Found::Ready(instance.clone())),
            Some(Slot::Building(_)) => return None,
            None => {}
        }
        (!slots.closed).then(|| {
            slots.insert(key, Slot::Building(Busy::new(suspends)));
            Found::Vacant(Claim { cache: self, key })
        })
    }

    /// The right to wait for the slot, if it is still taken.
    fn watch(&self, key: Id, work: Id) -> Result<Option<Watch>> {
        let mut slots = self.0.lock();
        if let Some(Slot::Building(busy)) = slots.get(key) {
            return Ok(Some(busy.watch(work)));
        }
        let closed = slots.closed;
        drop(slots);
        if closed { Err(faults::closed()) } else { Ok(None) }
    }

    pub fn peek(&self, key: Id) -> Option<Instance> {
        match self.0.lock().get(key)? {
            Slot::Ready(instance) => Some(instance.clone()),
            Slot::Building(_) => None,
        }
    }

    pub fn remove(&self, key: Id) {
        let slot = self.0.lock().remove(key);
        drop(slot);
    }

    /// Refuses all further use, and lets go of the instances.
    pub fn close(&self) {
        let old =
            std::mem::replace(&mut *self.0.lock(), Slots { closed: true, ..Slots::default() });
        drop(old);
    }
}

impl Claim<'_> {
    /// Caches the instance and gives it back, unless the cache was closed while it was being built.
    #[inline]
    pub fn fill<T: ?Sized>(self, instance: Arc<T>, codec: Codec<T>) -> Result<Arc<T>> {
        self.fill_erased((codec.erase)(instance.clone())).map(|()| instance)
    }

    #[inline(always)]
    fn fill_erased(self, instance: Instance) -> Result<()> {
        let (this, mut slot) = (ManuallyDrop::new(self), Slot::Ready(instance));
        let is_filled = this.cache.0.lock().swap(this.key, &mut slot);
        if is_filled { Ok(()) } else { Err(faults::closed()) }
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
            None => self.many.as_mut()?.get(key),
        }
    }

    #[inline]
    fn insert(&mut self, key: Id, slot: Slot) {
        match self.few.iter_mut().find(|it| it.is_none()) {
            Some(free) => _ = free.get_or_insert((key, slot)),
            None => Many::insert(&mut self.many, key, slot),
        }
    }

    /// Exchanges the slot under `key`, if there is one.
    #[inline]
    fn swap(&mut self, key: Id, other: &mut Slot) -> bool {
        self.get(key).map(|slot| std::mem::swap(slot, other)).is_some()
    }

    fn remove(&mut self, key: Id) -> Option<Slot> {
        match self.few.iter_mut().find_map(|it| it.take_if(|it| it.0 == key)) {
            Some((_, slot)) => Some(slot),
            None => Some(self.many.as_mut()?.slots.remove(&key)?.0),
        }
    }
}

impl Many {
    fn get(&mut self, key: Id) -> Option<&mut Slot> {
        let (slot, built_at) = self.slots.get_mut(&key)?;
        if let Slot::Building(_) = slot {
            self.clock += 1;
            *built_at = self.clock;
        }
        Some(slot)
    }

    fn insert(this: &mut Option<Box<Self>>, key: Id, slot: Slot) {
        this.get_or_insert_default().slots.insert(key, (slot, 0));
    }
}

impl Drop for Many {
    /// Newest first, so that a long chain of instances is not dropped by recursion.
    fn drop(&mut self) {
        let mut all: Vec<_> = std::mem::take(&mut self.slots).into_values().collect();
        all.sort_unstable_by_key(|&(_, built_at)| Reverse(built_at));
    }
}
