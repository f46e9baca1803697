//! A hash table of slots that remembers their order of insertion.
//!
//! A scope must cost nothing for the services that it does not use, and a few instructions for each
//! that it does. So a key is its own hash, as the services of a container have consecutive numbers.
//! A general map costs several times as much here.

use super::Instance;
use crate::trail::ServiceId;

const FIRST_LENGTH: usize = 16;

pub(super) struct Slot {
    /// `NONE` in a place that is free. A removed slot keeps its place until the table is rebuilt.
    key: ServiceId,
    /// Whether its builder is a future that may be suspended before it fills the slot.
    pub suspends: bool,
    pub instance: Option<Instance>,
}

#[derive(Default)]
pub(super) struct SlotTable {
    /// The length is zero or a power of two, and at least half are free.
    slots: Box<[Slot]>,
    /// The positions that are taken, oldest first.
    taken: Vec<u32>,
}

const FREE: Slot = Slot { key: ServiceId::NONE, suspends: false, instance: None };

impl SlotTable {
    /// Where the key is, or else where it would go.
    #[inline(always)]
    pub fn position(&self, key: ServiceId) -> usize {
        let position = key.number() as usize & self.slots.len().wrapping_sub(1);
        match self.slots.get(position) {
            Some(slot) if slot.key != key && slot.key != ServiceId::NONE => {
                self.search(key, position)
            }
            _ => position,
        }
    }

    /// Consecutive numbers fill long runs, so each key leaps by an odd stride of its own.
    #[cold]
    fn search(&self, key: ServiceId, mut position: usize) -> usize {
        let stride = (key.number().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize | 1;
        while self.slots[position].key != key && self.slots[position].key != ServiceId::NONE {
            position = position.wrapping_add(stride) & (self.slots.len() - 1);
        }
        position
    }

    /// The key's slot, if it is at this position.
    #[inline(always)]
    pub fn at(&mut self, position: usize, key: ServiceId) -> Option<&mut Slot> {
        self.slots.get_mut(position).filter(|slot| slot.key == key)
    }

    #[inline]
    pub fn get(&mut self, key: ServiceId) -> Option<&mut Slot> {
        self.at(self.position(key), key)
    }

    /// [`get`](Self::get) for a slot that is probably still where it was inserted.
    #[inline(always)]
    pub fn get_at(&mut self, position: usize, key: ServiceId) -> Option<&mut Slot> {
        match self.slots.get(position) {
            Some(slot) if slot.key == key => self.slots.get_mut(position),
            _ => self.get(key),
        }
    }

    /// Adds an empty slot at the [`position`](Self::position) of a key that has none, and tells where it is.
    #[inline(always)]
    pub fn insert(&mut self, mut position: usize, key: ServiceId, suspends: bool) -> usize {
        if 2 * self.taken.len() >= self.slots.len() {
            self.rebuild();
            position = self.position(key);
        }
        let slot = &mut self.slots[position];
        (slot.key, slot.suspends) = (key, suspends);
        self.taken.push(position as u32);
        position
    }

    pub fn remove(&mut self, key: ServiceId) -> Option<Instance> {
        let slot = self.get(key)?;
        slot.key = key.to_removed();
        slot.instance.take()
    }

    /// Drops the removed slots, and leaves room for as many slots again as remain.
    #[cold]
    fn rebuild(&mut self) {
        let Self { slots: mut old, mut taken } = std::mem::take(self);
        taken.retain(|&position| !old[position as usize].key.is_removed());
        let length = (4 * taken.len()).next_power_of_two().max(FIRST_LENGTH);
        self.slots = std::iter::repeat_with(|| FREE).take(length).collect();
        for place in &mut taken {
            let slot = std::mem::replace(&mut old[*place as usize], FREE);
            let position = self.position(slot.key);
            (self.slots[position], *place) = (slot, position as u32);
        }
        self.taken = taken;
    }

    /// The keys whose slots are claimed.
    pub fn claimed(&self) -> Vec<ServiceId> {
        let slots = self.taken.iter().map(|&position| &self.slots[position as usize]);
        slots.filter(|it| it.instance.is_none() && !it.key.is_removed()).map(|it| it.key).collect()
    }

    /// How many slots it has room for.
    pub fn capacity(&self) -> usize {
        self.slots.len() / 2
    }

    /// Drops the instances, newest first so that a long chain of them is not dropped by recursion.
    #[inline]
    pub fn clear(&mut self) {
        while let Some(position) = self.taken.pop() {
            let slot = &mut self.slots[position as usize];
            slot.key = ServiceId::NONE;
            drop(slot.instance.take());
        }
    }
}
