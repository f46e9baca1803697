//! A hash table of slots that keeps them in order of insertion.
//!
//! A scope must cost nothing for the services that it does not use, and a few instructions for each
//! that it does. So a key is its own hash, as the services of a container have consecutive numbers.
//! A general map costs several times as much here.

use super::Instance;
use crate::trail::ServiceId;

const FIRST_CAPACITY: usize = 8;
const END_OF_CHAIN: u32 = u32::MAX;

pub(super) struct Slot {
    /// A removed slot keeps its number, and its place in its chain, until the table is rebuilt.
    key: ServiceId,
    /// The position of the next slot of its bucket.
    next: u32,
    /// Whether its builder is a future that may be suspended before it fills the slot.
    pub suspends: bool,
    pub instance: Option<Instance>,
}

#[derive(Default)]
pub(super) struct SlotTable {
    slots: Vec<Slot>,
    /// The position of each bucket's newest slot. The length is zero or a power of two.
    buckets: Box<[u32]>,
}

impl SlotTable {
    #[inline(always)]
    pub fn get(&mut self, key: ServiceId) -> Option<&mut Slot> {
        let mut position = *self.buckets.get(self.bucket(key))? as usize;
        loop {
            let slot = self.slots.get(position)?;
            if slot.key == key {
                return self.slots.get_mut(position);
            }
            position = slot.next as usize;
        }
    }

    /// [`get`](Self::get) for a slot that is probably still where it was inserted.
    #[inline(always)]
    pub fn get_at(&mut self, position: usize, key: ServiceId) -> Option<&mut Slot> {
        match self.slots.get(position) {
            Some(slot) if slot.key == key => self.slots.get_mut(position),
            _ => self.get_moved(key),
        }
    }

    #[cold]
    fn get_moved(&mut self, key: ServiceId) -> Option<&mut Slot> {
        self.get(key)
    }

    /// Adds a slot for a key that has none, and gives its position.
    #[inline(always)]
    pub fn insert(&mut self, key: ServiceId, suspends: bool, instance: Option<Instance>) -> usize {
        let (position, bucket) = (self.slots.len(), self.bucket(key));
        match self.buckets.get_mut(bucket) {
            Some(head) if position != self.slots.capacity() => {
                self.slots.push(Slot { key, next: *head, suspends, instance });
                *head = position as u32;
                position
            }
            _ => self.make_room_and_insert(key, suspends, instance),
        }
    }

    pub fn remove(&mut self, key: ServiceId) -> Option<Instance> {
        let slot = self.get(key)?;
        slot.key = key.to_removed();
        slot.instance.take()
    }

    #[inline(always)]
    fn bucket(&self, key: ServiceId) -> usize {
        key.number() as usize & self.buckets.len().wrapping_sub(1)
    }

    /// Drops the removed slots, and leaves room for as many slots again as remain.
    #[cold]
    fn make_room_and_insert(
        &mut self,
        key: ServiceId,
        suspends: bool,
        instance: Option<Instance>,
    ) -> usize {
        self.slots.retain(|slot| !slot.key.is_removed());
        self.slots.reserve_exact(self.slots.len().max(FIRST_CAPACITY));
        self.buckets = vec![END_OF_CHAIN; 2 * self.slots.capacity().next_power_of_two()].into();
        for position in 0..self.slots.len() {
            let bucket = self.bucket(self.slots[position].key);
            self.slots[position].next =
                std::mem::replace(&mut self.buckets[bucket], position as u32);
        }
        self.insert(key, suspends, instance)
    }

    pub fn capacity(&self) -> usize {
        self.slots.capacity()
    }

    /// Drops the instances, newest first so that a long chain of them is not dropped by recursion.
    #[inline]
    pub fn clear(&mut self) {
        let mask = self.buckets.len().wrapping_sub(1);
        for slot in self.slots.iter_mut().rev() {
            self.buckets[slot.key.number() as usize & mask] = END_OF_CHAIN;
            slot.instance = None;
        }
        self.slots.clear();
    }
}
