//! The services under construction on this thread, outermost first.
//!
//! It is per thread rather than passed along, so it also sees a container or handle that a
//! constructor uses. It bounds the stack, and is what cycles and error chains are read from.

pub(crate) mod faults;
pub(crate) mod id;

use std::cell::Cell;

use futures_util::future::BoxFuture;
use smallvec::SmallVec;

use crate::check::MAX_DEPTH;
use crate::engine::AnyProvider;
use crate::error::Result;
use crate::resolve::Id;
use crate::sync::thread_local;

/// A decorated service takes two steps but counts as one.
const ROOM: usize = 2 * MAX_DEPTH;

struct Trail {
    length: Cell<usize>,
    steps: [Cell<Id>; ROOM],
}

thread_local! {
    static TRAIL: Trail = const { Trail { length: Cell::new(0), steps: [const { Cell::new(Id::NONE) }; ROOM] } };
}

pub(crate) type Steps = SmallVec<[Id; 8]>;

/// Restores the trail's length when dropped. It must not live across an `await`.
pub(crate) struct Step(usize);

impl Drop for Step {
    #[inline]
    fn drop(&mut self) {
        TRAIL.with(|trail| trail.length.set(self.0));
    }
}

#[inline]
pub(crate) fn enter(id: Id) -> Result<Step> {
    if length() >= MAX_DEPTH {
        check_depth(id)?;
    }
    Ok(enter_if_room(id))
}

/// Enters anew on each poll, so that the trail follows a task between threads.
pub(crate) fn enter_on_poll<'a, R: 'a>(
    id: Id,
    mut work: BoxFuture<'a, Result<R>>,
) -> BoxFuture<'a, Result<R>> {
    Box::pin(std::future::poll_fn(move |task| {
        let _step = enter(id)?;
        work.as_mut().poll(task)
    }))
}

#[inline]
pub(crate) fn enter_if_room(id: Id) -> Step {
    TRAIL.with(|trail| {
        let length = trail.length.get();
        if let Some(step) = trail.steps.get(length) {
            step.set(id);
            trail.length.set(length + 1);
        }
        Step(length)
    })
}

#[cold]
fn check_depth(id: Id) -> Result<()> {
    let mut steps = steps();
    steps.push(id);
    let depth = steps.len() - steps.windows(2).filter(|pair| pair[0].wraps(pair[1])).count();
    if depth > MAX_DEPTH { Err(faults::too_deep(&steps)) } else { Ok(()) }
}

#[inline]
pub(crate) fn length() -> usize {
    TRAIL.with(|trail| trail.length.get())
}

pub(crate) fn steps() -> Steps {
    TRAIL.with(|trail| trail.steps[..trail.length.get()].iter().map(Cell::get).collect())
}

/// Refuses to start on a service that is already under construction here. Only calls from user
/// code need this, since `build` has ruled out the other cycles; and only for services that are
/// not cached, since the others run into their own claim.
#[cold]
pub(crate) fn forbid_reentry(target: &dyn AnyProvider) -> Result<()> {
    let (id, steps) = (target.profile().id, steps());
    match steps.iter().position(|&step| step == id) {
        Some(start) if !id.is_cached() => Err(faults::cycle(&steps[start..])),
        _ => Ok(()),
    }
}

/// Continues, on this thread, a trail that began on another which is waiting for this one.
pub(crate) fn rejoin(other: &[Id]) -> Step {
    let restore = Step(length());
    if !steps().starts_with(other) {
        other.iter().for_each(|&id| std::mem::forget(enter_if_room(id)));
    }
    restore
}
