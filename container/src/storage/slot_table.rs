//! A hash table of slots that remembers their order of insertion.
//!
//! A scope must cost nothing for the services that it does not use, and a few instructions for each
//! that it does. So a key is its own hash, as the services of a container have consecutive numbers.
//! With `indexmap` in its place, a request takes 40% longer.

use super::Instance;
use crate::stack::ServiceId;

const FIRST_LENGTH: usize = 16;
const NO_POSITION: u32 = u32::MAX;

pub(crate) struct Slot {
    /// `NONE` in a place that is free. A removed slot is `TOMBSTONE`, and keeps its place until the table is rebuilt.
    key: ServiceId,
    /// The position of the slot that was inserted before it.
    older: u32,
    /// Whether the slot's builder is a future that may be suspended before it fills the slot.
    pub suspends: bool,
    pub instance: Option<Instance>,
}

pub(crate) struct SlotTable {
    /// The length is zero or a power of two, and at least half are free.
    slots: Box<[Slot]>,
    newest: u32,
    /// How many more can be inserted before it is rebuilt.
    room: usize,
}

const FREE: Slot = Slot { key: ServiceId::NONE, older: 0, suspends: false, instance: None };

impl Default for SlotTable {
    fn default() -> Self {
        Self { slots: Box::default(), newest: NO_POSITION, room: 0 }
    }
}

impl SlotTable {
    /// `Ok` where the key is, or else `Err` where it would go.
    #[inline]
    fn position(&self, key: ServiceId) -> Result<usize, usize> {
        let first = key.number() as usize & self.slots.len().wrapping_sub(1);
        match self.slots.get(first).map_or(ServiceId::NONE, |slot| slot.key) {
            found if found == key => Ok(first),
            ServiceId::NONE => Err(first),
            _ => self.position_after_collision(key, first),
        }
    }

    #[inline(never)]
    fn position_after_collision(
        &self,
        key: ServiceId,
        mut position: usize,
    ) -> Result<usize, usize> {
        loop {
            position = position.wrapping_add(stride(key)) & (self.slots.len() - 1);
            match self.slots[position].key {
                found if found == key => return Ok(position),
                ServiceId::NONE => return Err(position),
                _ => {}
            }
        }
    }

    /// The key's slot, or else the vacancy to [insert](Self::insert) it at.
    #[inline]
    pub fn search(&mut self, key: ServiceId) -> Result<&mut Slot, usize> {
        self.position(key).map(|position| &mut self.slots[position])
    }

    /// Adds an empty slot.
    #[inline]
    pub fn insert(&mut self, mut vacancy: usize, key: ServiceId) -> &mut Slot {
        if self.room == 0 {
            self.rebuild();
            vacancy = self.position(key).expect_err("the key has no slot yet");
        }
        self.room -= 1;
        let slot = &mut self.slots[vacancy];
        (slot.key, slot.older) = (key, std::mem::replace(&mut self.newest, vacancy as u32));
        slot
    }

    #[inline]
    pub fn get(&mut self, key: ServiceId) -> Option<&mut Slot> {
        self.search(key).ok()
    }

    pub fn remove(&mut self, key: ServiceId) -> Option<Instance> {
        let slot = self.get(key)?;
        slot.key = ServiceId::TOMBSTONE;
        slot.instance.take()
    }

    /// The positions of the slots that have not been removed, newest first.
    fn positions(&self) -> impl Iterator<Item = usize> {
        let taken = |position: u32| (position != NO_POSITION).then_some(position as usize);
        std::iter::successors(taken(self.newest), move |&it| taken(self.slots[it].older))
            .filter(|&it| self.slots[it].key != ServiceId::TOMBSTONE)
    }

    /// Drops the removed slots, and leaves room for as many slots again as remain.
    #[cold]
    fn rebuild(&mut self) {
        let positions: Vec<_> = self.positions().collect();
        let length = (4 * positions.len()).next_power_of_two().max(FIRST_LENGTH);
        let slots = std::iter::repeat_with(|| FREE).take(length).collect();
        let room = length / 2 - positions.len();
        let mut old = std::mem::replace(self, Self { slots, newest: NO_POSITION, room }).slots;
        for from in positions.into_iter().rev() {
            let slot = std::mem::replace(&mut old[from], FREE);
            let to = self.position(slot.key).expect_err("a key has one slot");
            self.slots[to] = Slot { older: std::mem::replace(&mut self.newest, to as u32), ..slot };
        }
    }

    /// The keys whose slots are claimed, oldest first.
    pub fn claimed(&self) -> Vec<ServiceId> {
        let slots = self.positions().map(|position| &self.slots[position]);
        let mut keys: Vec<_> = slots.filter(|it| it.instance.is_none()).map(|it| it.key).collect();
        keys.reverse();
        keys
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.newest == NO_POSITION
    }

    /// How many slots it has room for.
    pub fn capacity(&self) -> usize {
        self.slots.len() / 2
    }

    /// Drops the instances, newest first so that a long chain of them is not dropped by recursion.
    #[inline]
    pub fn clear(&mut self) {
        while let Some(slot) = self.slots.get_mut(self.newest as usize) {
            (slot.key, self.newest) = (ServiceId::NONE, slot.older);
            drop(slot.instance.take());
        }
        self.room = self.capacity();
    }
}

/// Consecutive numbers fill long runs, so each key leaps by an odd stride of its own.
#[inline]
fn stride(key: ServiceId) -> usize {
    (key.number().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize | 1
}
