//! Dropping a chain of lazies, each of which remembers the holder of the next, with a bounded stack.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;

use crate::storage::Instance;

/// So many links are dropped within each other, in the usual order. The next waits for them to return.
const MOST_NESTED: usize = 32;

thread_local! {
    static DEPTH: Cell<usize> = const { Cell::new(0) };
    /// The instances that were nested too deeply to drop. The list has no destructor, so that it is
    /// still there when other thread-locals are dropped at the thread's exit. The outermost call of
    /// `drop_link` frees its memory.
    static POSTPONED: RefCell<ManuallyDrop<Vec<Instance>>> =
        const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

pub(super) fn drop_link(instance: Instance) {
    let depth = DEPTH.get();
    if depth >= MOST_NESTED {
        POSTPONED.with_borrow_mut(|postponed| postponed.push(instance));
        return;
    }
    DEPTH.set(depth + 1);
    let _leave = Leave(depth);
    drop(instance);
}

/// Restores the depth, even after a panic. The outermost link then drops those that were postponed.
struct Leave(usize);

impl Drop for Leave {
    fn drop(&mut self) {
        if self.0 == 0 && has_postponed() {
            // Should one of them panic, this goes on with the rest.
            let _rest = Self(0);
            while let Some(instance) = pop_postponed() {
                drop(instance);
            }
        }
        DEPTH.set(self.0);
    }
}

fn has_postponed() -> bool {
    POSTPONED.try_with(|postponed| !postponed.borrow().is_empty()).unwrap_or(false)
}

fn pop_postponed() -> Option<Instance> {
    POSTPONED.with_borrow_mut(|postponed| {
        let instance = postponed.pop();
        if postponed.is_empty() {
            postponed.shrink_to_fit();
        }
        instance
    })
}
