//! The hash table in which a store caches its instances. The table remembers the order of insertion,
//! so that the instances can be dropped newest first.
//!
//! The table is hand-written for speed: with `indexmap` in its place, a request takes 40% longer.

// A scope must cost nothing for the services that it does not use, and only a few instructions for
// each service that it does use. The services of a container have consecutive numbers, so this table
// uses a service's number as its hash, with open addressing.

use std::mem::replace;

use super::Instance;
use crate::stack::ServiceId;

/// The smallest number of buckets that a `SlotTable` allocates.
const MIN_BUCKETS: usize = 16;

/// The value that stands for "no bucket". The slots of a table form a linked list from newest to
/// oldest, and this value ends that list.
const NO_POSITION: u32 = u32::MAX;

/// The cache entry of one service in a store.
pub(crate) struct Slot {
    /// The id of the cached service, or one of two special values. `ServiceId::NONE` marks a free
    /// bucket. `ServiceId::TOMBSTONE` marks a removed slot, which occupies its bucket until the
    /// table is rebuilt.
    key: ServiceId,
    /// The bucket index of the slot that was inserted just before this slot. These links record the
    /// order of insertion, so that instances can be dropped newest first.
    older: u32,
    /// Whether the slot's instance is built by an async construction. A thread must not block on
    /// such a construction, because the future may need that same thread in order to be polled.
    pub suspends: bool,
    /// The cached instance. `None` while the instance is being built.
    pub instance: Option<Instance>,
}

/// A hash table from service ids to cache slots, which remembers the order of insertion.
pub(crate) struct SlotTable {
    /// The buckets of the hash table. The length is zero or a power of two. At least half of the
    /// buckets are always free, so a search for an absent key always reaches a free bucket and
    /// stops.
    buckets: Box<[Slot]>,
    /// The bucket index of the most recently inserted slot, or `NO_POSITION` if the table is empty.
    newest: u32,
    /// How many more slots can be inserted before the table must be rebuilt.
    room: usize,
}

/// The value of an unused bucket in the hash table.
const FREE: Slot = Slot { key: ServiceId::NONE, older: 0, suspends: false, instance: None };

impl Default for SlotTable {
    fn default() -> Self {
        Self { buckets: Box::default(), newest: NO_POSITION, room: 0 }
    }
}

impl SlotTable {
    /// Returns `Ok` with the position of the slot for `key`. If there is no such slot, returns `Err`
    /// with the position of the free bucket where the slot would be inserted.
    #[inline]
    fn position(&self, key: ServiceId) -> Result<usize, usize> {
        let mask = self.buckets.len().wrapping_sub(1);
        let mut position = key.number() as usize & mask;
        loop {
            // In a table with no buckets, `get` returns `None`, which is treated as a free bucket.
            match self.buckets.get(position).map_or(ServiceId::NONE, |slot| slot.key) {
                found if found == key => return Ok(position),
                ServiceId::NONE => return Err(position),
                _ => position = position.wrapping_add(stride(key)) & mask,
            }
        }
    }

    /// Returns the slot for `key`. If there is no such slot, returns `Err` with the position to pass
    /// to [`insert`](Self::insert).
    #[inline]
    pub fn search(&mut self, key: ServiceId) -> Result<&mut Slot, usize> {
        self.position(key).map(|position| &mut self.buckets[position])
    }

    /// Adds an empty slot for `key`, and returns the new slot. `vacancy` must be the position that
    /// [`search`](Self::search) has just returned for the same key.
    #[inline]
    pub fn insert(&mut self, mut vacancy: usize, key: ServiceId) -> &mut Slot {
        if self.room == 0 {
            // Rebuilding moves the slots, so the position must be found again.
            self.rebuild();
            vacancy = self.position(key).expect_err("the key has no slot yet");
        }
        self.room -= 1;
        let slot = &mut self.buckets[vacancy];
        slot.key = key;
        slot.older = self.newest;
        self.newest = vacancy as u32;
        slot
    }

    #[inline]
    pub fn get(&mut self, key: ServiceId) -> Option<&mut Slot> {
        self.search(key).ok()
    }

    /// Removes the slot for `key`, and returns its instance if the slot was filled.
    pub fn remove(&mut self, key: ServiceId) -> Option<Instance> {
        let slot = self.get(key)?;
        // Freeing the bucket would cut short the search for keys that collided with this key, and
        // would break the list of slots in insertion order.
        slot.key = ServiceId::TOMBSTONE;
        slot.instance.take()
    }

    /// Returns the positions of the slots that have not been removed, oldest first.
    fn positions_oldest_first(&self) -> Vec<usize> {
        let mut positions = Vec::new();
        let mut position = self.newest;
        while position != NO_POSITION {
            let slot = &self.buckets[position as usize];
            if slot.key != ServiceId::TOMBSTONE {
                positions.push(position as usize);
            }
            position = slot.older;
        }
        positions.reverse();
        positions
    }

    /// Moves the slots to newly allocated buckets, and discards the tombstones of removed slots. The
    /// new table has room for at least twice the number of slots that remain.
    #[cold]
    fn rebuild(&mut self) {
        let old_positions = self.positions_oldest_first();
        let bucket_count = (4 * old_positions.len()).next_power_of_two().max(MIN_BUCKETS);
        let new_buckets = std::iter::repeat_with(|| FREE).take(bucket_count).collect();
        let mut old_buckets = replace(&mut self.buckets, new_buckets);
        self.newest = NO_POSITION;
        self.room = self.capacity() - old_positions.len();
        for old_position in old_positions {
            let slot = replace(&mut old_buckets[old_position], FREE);
            let position = self.position(slot.key).expect_err("a key has one slot");
            self.buckets[position] = Slot { older: self.newest, ..slot };
            self.newest = position as u32;
        }
    }

    /// Returns the ids of the services whose instances are still being built, oldest slot first.
    pub fn claimed(&self) -> Vec<ServiceId> {
        let positions = self.positions_oldest_first();
        let slots = positions.into_iter().map(|position| &self.buckets[position]);
        slots.filter(|slot| slot.instance.is_none()).map(|slot| slot.key).collect()
    }

    /// Returns whether the table has no slots, and no tombstones of removed slots.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.newest == NO_POSITION
    }

    /// Returns the number of slots that fit in the table's current allocation.
    pub fn capacity(&self) -> usize {
        self.buckets.len() / 2
    }

    /// Empties the table and drops its instances, newest first. The table keeps its allocation.
    ///
    /// An instance's dependencies are older than the instance, so the table still keeps them alive
    /// while it is dropped. In the opposite order, the last drop would free a whole chain of
    /// dependencies recursively, which could overflow the stack.
    #[inline]
    pub fn clear(&mut self) {
        // An instance's dependencies are older than the instance, so the table still keeps them
        // alive while the instance is dropped. Each drop therefore frees only one instance. In the
        // opposite order, the whole chain would be freed by recursion.
        // `NO_POSITION` is out of bounds, so it ends the loop.
        while let Some(slot) = self.buckets.get_mut(self.newest as usize) {
            // Unlink the slot first. If the destructor panics, another call continues with the rest.
            slot.key = ServiceId::NONE;
            self.newest = slot.older;
            drop(slot.instance.take());
        }
        self.room = self.capacity();
    }
}

/// Returns the distance between the buckets that a search for `key` tries after a collision.
///
/// Consecutive service numbers fill long runs of buckets, which would be slow to cross one bucket at
/// a time. So each key gets its own stride. The stride is odd, so the search can reach every bucket.
#[inline]
fn stride(key: ServiceId) -> usize {
    (key.number().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize | 1
}
