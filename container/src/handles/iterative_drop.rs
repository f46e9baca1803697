//! Drops a long chain of `Lazy` handles without overflowing the stack.
//!
//! Dropping a `Lazy` drops its cached instance, which may own another `Lazy`, and so on. Such a chain is built one
//! call at a time, so the limit on the depth of a resolve does not limit its length. This module lets the drops nest
//! to a fixed depth. A deeper instance goes on a list, and the outermost call drops that list in a loop.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;

use crate::storage::Instance;

/// The maximum recursion depth when dropping a chain of services that own each other through `Lazy` handles. Up to
/// this depth, services are dropped in Rust's usual order. A deeper service is dropped later, after the recursion has
/// returned, so that the stack cannot overflow.
const MAX_NESTED_DROPS: usize = 32;

thread_local! {
    /// The number of calls of `drop_with_bounded_stack` that are in progress on this thread.
    static DEPTH: Cell<usize> = const { Cell::new(0) };

    /// The services that are waiting to be dropped, because dropping them at once would have recursed too deeply
    /// through a chain of `Lazy` handles.
    // `ManuallyDrop` leaves the list without a destructor, so the list remains usable while other thread-locals are
    // dropped at the thread's exit. To avoid a leak, `pop_postponed` frees the list's memory whenever the list
    // becomes empty.
    static POSTPONED: RefCell<ManuallyDrop<Vec<Instance>>> =
        const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

/// Drops the cached instance of a `Lazy`. If too many such drops are already nested on this thread, leaves the
/// instance for the outermost call to drop, so that a long chain cannot overflow the stack.
pub(super) fn drop_with_bounded_stack(instance: Instance) {
    let depth = DEPTH.get();
    if depth >= MAX_NESTED_DROPS {
        POSTPONED.with_borrow_mut(|postponed| postponed.push(instance));
        return;
    }
    DEPTH.set(depth + 1);
    // The cleanup is in a guard so that it also runs if the instance's destructor panics.
    let _guard = DropDepthGuard { previous_depth: depth };
    drop(instance);
}

/// A guard that restores the thread's count of nested `Lazy` drops, even after a panic.
///
/// A drop that is nested too deeply is put in a queue, to avoid a stack overflow. The outermost guard empties that queue.
struct DropDepthGuard {
    previous_depth: usize,
}

impl Drop for DropDepthGuard {
    fn drop(&mut self) {
        let is_outermost = self.previous_depth == 0;
        if is_outermost && has_postponed() {
            // If a destructor in the loop panics, this second guard drops the remaining instances during unwinding.
            let _on_panic = Self { previous_depth: 0 };
            // `DEPTH` is still 1, so the nested drops are not outermost and do not start a loop of their own. They
            // may postpone further instances, which this loop then drops too.
            while let Some(instance) = pop_postponed() {
                drop(instance);
            }
        }
        DEPTH.set(self.previous_depth);
    }
}

/// Returns whether this thread has postponed the drop of any instance. Returns `false` if the thread's local storage
/// is no longer available.
fn has_postponed() -> bool {
    POSTPONED.try_with(|postponed| !postponed.borrow().is_empty()).unwrap_or(false)
}

/// Removes and returns the instance whose drop was postponed last. Frees the list's memory if no instance remains.
fn pop_postponed() -> Option<Instance> {
    POSTPONED.with_borrow_mut(|postponed| {
        let instance = postponed.pop();
        if postponed.is_empty() {
            postponed.shrink_to_fit();
        }
        instance
    })
}
