//! Build-once storage, shared by every lifetime that caches and by `Lazy`.
//!
//! The lock guards bookkeeping only: it is never held while an instance is built or dropped.

use std::any::Any;
use std::cmp::Reverse;
use std::mem::ManuallyDrop;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use rustc_hash::FxHashMap;

use super::waiting::{Busy, Watch};
use crate::engine::Profile;
use crate::error::Result;
use crate::key::Service;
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

pub(crate) struct Cache(Mutex<Slots>);

impl Default for Cache {
    fn default() -> Self {
        Self::new()
    }
}

/// Most scopes hold a handful of instances, so the first few slots need no allocation.
const FEW: usize = 4;

struct Slots {
    /// `Id::NONE` marks a free one.
    keys: [Id; FEW],
    few: [Slot; FEW],
    rest: Option<Box<Rest>>,
    closed: bool,
}

/// Empty while its instance is being built.
type Slot = Option<Instance>;

/// What most caches never need.
#[derive(Default)]
struct Rest {
    /// Each with the last time that it was looked up while empty, which is when it was filled.
    slots: FxHashMap<Id, (Slot, u64)>,
    clock: u64,
    /// The empty slots that have waiters, or whose builder may be suspended.
    busy: FxHashMap<Id, Busy>,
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
    pub const fn new() -> Self {
        Self(Mutex::new(Slots::new(false)))
    }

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
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn attempt(&self, key: Id, suspends: bool) -> Option<Found<'_>> {
        let mut slots = self.0.lock();
        if let Some(slot) = slots.get(key) {
            return slot.clone().map(Found::Ready);
        }
        (!slots.closed).then(|| {
            slots.insert(key);
            if suspends {
                slots.busy(key, true);
            }
            Found::Vacant(Claim { cache: self, key })
        })
    }

    /// The right to wait for the slot, if it is still taken.
    fn watch(&self, key: Id, work: Id) -> Result<Option<Watch>> {
        let mut slots = self.0.lock();
        if let Some(None) = slots.get(key) {
            return Ok(Some(slots.busy(key, false).watch(work)));
        }
        let closed = slots.closed;
        drop(slots);
        if closed { Err(faults::closed()) } else { Ok(None) }
    }

    pub fn peek(&self, key: Id) -> Option<Instance> {
        self.0.lock().get(key)?.clone()
    }

    pub fn remove(&self, key: Id) {
        let slot = self.0.lock().remove(key);
        drop(slot);
    }

    /// Refuses all further use, and lets go of the instances.
    pub fn close(&self) {
        let old = std::mem::replace(&mut *self.0.lock(), Slots::new(true));
        drop(old);
    }
}

impl Claim<'_> {
    /// Caches the instance and gives it back, unless the cache was closed while it was being built.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn fill<T: ?Sized>(self, instance: Arc<T>, codec: Codec<T>) -> Result<Arc<T>> {
        let this = ManuallyDrop::new(self);
        let mut slots = this.cache.0.lock();
        let Some(slot) = slots.get(this.key) else {
            drop(slots);
            return Err(faults::closed());
        };
        slot.get_or_insert_with(|| (codec.erase)(instance.clone()));
        let waiters = slots.rest.as_mut().and_then(|rest| rest.end(this.key));
        drop(slots);
        drop(waiters);
        Ok(instance)
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.cache.remove(self.key);
    }
}

impl Slots {
    const fn new(closed: bool) -> Self {
        Self { keys: [Id::NONE; FEW], few: [const { None }; FEW], rest: None, closed }
    }

    #[inline]
    fn position(&self, key: Id) -> Option<usize> {
        self.keys.iter().position(|&it| it == key)
    }

    #[inline]
    fn get(&mut self, key: Id) -> Option<&mut Slot> {
        match self.position(key) {
            Some(position) => Some(&mut self.few[position]),
            None => self.rest.as_mut()?.get(key),
        }
    }

    #[inline]
    fn insert(&mut self, key: Id) {
        match self.position(Id::NONE) {
            Some(free) => self.keys[free] = key,
            None => self.insert_in_rest(key),
        }
    }

    #[cold]
    fn insert_in_rest(&mut self, key: Id) {
        self.rest.get_or_insert_default().slots.insert(key, (None, 0));
    }

    #[cold]
    fn busy(&mut self, key: Id, suspends: bool) -> &mut Busy {
        self.rest.get_or_insert_default().busy.entry(key).or_insert_with(|| Busy::new(suspends))
    }

    /// Gives what is to be dropped once the lock is released.
    fn remove(&mut self, key: Id) -> (Slot, Option<Busy>) {
        let slot = match self.position(key) {
            Some(position) => {
                self.keys[position] = Id::NONE;
                self.few[position].take()
            }
            None => self.rest.as_mut().and_then(|rest| rest.slots.remove(&key)?.0),
        };
        (slot, self.rest.as_mut().and_then(|rest| rest.end(key)))
    }
}

impl Rest {
    fn get(&mut self, key: Id) -> Option<&mut Slot> {
        let (slot, built_at) = self.slots.get_mut(&key)?;
        if slot.is_none() {
            self.clock += 1;
            *built_at = self.clock;
        }
        Some(slot)
    }

    fn end(&mut self, key: Id) -> Option<Busy> {
        self.busy.remove(&key)
    }
}

impl Drop for Rest {
    /// Newest first, so that a long chain of instances is not dropped by recursion.
    fn drop(&mut self) {
        let mut all: Vec<_> = std::mem::take(&mut self.slots).into_values().collect();
        all.sort_unstable_by_key(|&(_, built_at)| Reverse(built_at));
    }
}
