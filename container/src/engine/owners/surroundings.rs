//! What a thread knows about the code that it is running, besides the trail.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::thread::LocalKey;

use crate::engine::{Held, Root};
use crate::trail::ServiceId;

/// A task that never has to wait would keep the signal and the other tasks out. So it yields after
/// this many units of work in one poll.
const UNITS_AT_A_TIME: u32 = 128;

thread_local! {
    /// The service whose task `run` is polling, and how many units of work it has begun in this poll.
    static TASK: RefCell<Option<(ServiceId, Cell<u32>)>> = const { RefCell::new(None) };
    /// The container that overrides the locator. A resolve clones the `Rc`, which no other thread shares.
    static LOCATOR: RefCell<Option<Rc<Held<Root>>>> = const { RefCell::new(None) };
}

#[inline]
pub(crate) fn current_task() -> Option<ServiceId> {
    TASK.with_borrow(|task| task.as_ref().map(|it| it.0))
}

pub(crate) fn in_task<R>(service: Option<ServiceId>, work: impl FnOnce() -> R) -> R {
    let _restore = Restore::new(&TASK, service.map(|it| (it, Cell::new(0))));
    work()
}

/// Counts a unit of work that begins, and tells whether it is to yield first.
pub(crate) fn has_task_had_its_turn() -> bool {
    TASK.with_borrow(|task| {
        task.as_ref().is_some_and(|(_, units)| units.replace(units.get() + 1) >= UNITS_AT_A_TIME)
    })
}

#[inline]
pub(crate) fn locator_override() -> Option<Rc<Held<Root>>> {
    LOCATOR.try_with(|it| it.borrow().clone()).ok().flatten()
}

pub(crate) fn with_locator_override<R>(root: Option<Held<Root>>, work: impl FnOnce() -> R) -> R {
    let _restore = Restore::new(&LOCATOR, root.map(Rc::new));
    work()
}

/// While a container builds something to keep, the locator must not give one of its children, or a mock
/// of the child would stay in the parent. This makes the locator give the container itself meanwhile.
#[cold]
pub(crate) fn hide_override_by_child(root: &Arc<Root>) -> Option<Box<Restore<Rc<Held<Root>>>>> {
    let is_child = |child: &Rc<Held<Root>>| {
        child.lineage().skip(1).any(|parent| std::ptr::eq(parent, &**root))
    };
    locator_override().filter(is_child)?;
    Some(Box::new(Restore::new(&LOCATOR, Held::try_new(root.clone()).ok().map(Rc::new))))
}

/// Puts the earlier value back, even on a panic. On a thread that is ending, it does nothing.
pub(crate) struct Restore<T: 'static>(&'static LocalKey<RefCell<Option<T>>>, Option<T>);

impl<T> Restore<T> {
    fn new(key: &'static LocalKey<RefCell<Option<T>>>, value: Option<T>) -> Self {
        Self(key, key.try_with(|it| it.replace(value)).ok().flatten())
    }
}

impl<T> Drop for Restore<T> {
    fn drop(&mut self) {
        drop(self.0.try_with(|it| it.replace(self.1.take())));
    }
}
