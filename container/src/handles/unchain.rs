//! Dropping a chain of lazies, each of which remembers the holder of the next, with a bounded stack.

use std::cell::{Cell, RefCell};

use crate::storage::Instance;

/// So many links are dropped within each other, in the usual order. The next waits for them to return.
const MOST_NESTED: usize = 32;

thread_local! {
    static DEPTH: Cell<usize> = const { Cell::new(0) };
    static POSTPONED: RefCell<Vec<Instance>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn drop_link(instance: Instance) {
    let depth = DEPTH.get();
    if depth >= MOST_NESTED {
        // On a thread that is ending there may be no list, and the instance is then dropped here.
        _ = POSTPONED.try_with(|postponed| postponed.borrow_mut().push(instance));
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
            while let Some(instance) = POSTPONED.with_borrow_mut(Vec::pop) {
                drop(instance);
            }
        }
        DEPTH.set(self.0);
    }
}

fn has_postponed() -> bool {
    POSTPONED.try_with(|postponed| !postponed.borrow().is_empty()).unwrap_or(false)
}
