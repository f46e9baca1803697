//! The services under construction on this thread and the closes that it is running, outermost first.
//!
//! It is per thread rather than passed along, so it also sees a container or handle that a
//! constructor uses. It bounds the stack, and is what cycles and error chains are read from.

pub(crate) mod faults;
mod id;
mod origin;
mod work;

use std::cell::Cell;

pub(crate) use id::{IdRange, NodeNames, ServiceId};
pub(crate) use origin::{Epoch, Origin, OriginFrame};
use smallvec::SmallVec;
pub(crate) use work::Work;

use crate::error::Result;
use crate::error::text::MAX_DEPTH;
use crate::sync::thread_local;

/// A decorated service takes two steps but counts as one.
const ROOM: usize = 2 * MAX_DEPTH;

/// With the length last it would lie a multiple of 4 KiB from the first step, and the processor would confuse the two.
#[repr(C)]
struct Trail {
    length: Cell<usize>,
    steps: [Cell<Work>; ROOM],
}

thread_local! {
    static TRAIL: Trail = const {
        Trail { length: Cell::new(0), steps: [const { Cell::new(Work::building(ServiceId::NONE, 0)) }; ROOM] }
    };
}

pub(crate) type Steps = SmallVec<[Work; 8]>;

/// Restores the trail's length when dropped. It must not live across an `await`.
pub(crate) struct Step(usize);

impl Drop for Step {
    #[inline]
    fn drop(&mut self) {
        TRAIL.with(|trail| trail.length.set(self.0));
    }
}

#[inline]
pub(crate) fn enter(work: Work) -> Result<Step> {
    let length = length();
    if length < MAX_DEPTH { Ok(record(length, work)) } else { enter_deep(work) }
}

#[inline]
pub(crate) fn enter_if_room(work: Work) -> Step {
    let length = length();
    if length < ROOM { record(length, work) } else { Step(length) }
}

#[inline]
fn record(position: usize, work: Work) -> Step {
    // A closure that could panic would keep `with` from being inlined.
    TRAIL.with(move |trail| {
        trail.steps[position % ROOM].set(work);
        trail.length.set(position + 1);
    });
    Step(position)
}

#[cold]
fn enter_deep(work: Work) -> Result<Step> {
    let mut steps = services();
    steps.extend(work.service());
    let depth = length() + 1 - steps.windows(2).filter(|pair| pair[0].wraps(pair[1])).count();
    if depth > MAX_DEPTH {
        return Err(faults::too_deep(&steps));
    }
    Ok(enter_if_room(work))
}

#[inline]
pub(crate) fn length() -> usize {
    TRAIL.with(|trail| trail.length.get())
}

fn last() -> ServiceId {
    services().last().copied().unwrap_or(ServiceId::NONE)
}

pub(crate) fn steps() -> Steps {
    TRAIL.with(|trail| trail.steps[..length()].iter().map(Cell::get).collect())
}

/// Returns the steps of this thread that `keep` accepts, as the origin of a new handle or resolver.
#[inline]
pub(crate) fn origin(keep: impl Fn(Work) -> bool) -> Origin {
    let mut origin = Origin::new();
    TRAIL.with(|trail| {
        for work in trail.steps[..length()].iter().map(Cell::get) {
            if keep(work) {
                origin.push(OriginFrame { work, seen_at: Epoch::now() });
            }
        }
    });
    origin
}

/// The services of the steps, as messages name them.
fn services() -> SmallVec<[ServiceId; 8]> {
    steps().iter().filter_map(|step| step.service()).collect()
}

pub(crate) fn contains(work: Work) -> bool {
    any_step(|step| step == work)
}

/// Refuses to start on a service that is already under construction here. Only calls from user
/// code need this, since `build` has ruled out the other cycles; and only for services that are
/// not cached, since the others run into their own claim.
#[cold]
pub(crate) fn forbid_reentry(id: ServiceId) -> Result<()> {
    let steps = services();
    match steps.iter().position(|&step| step == id) {
        Some(start) if !id.is_cached() => Err(faults::cycle(&steps[start..])),
        _ => Ok(()),
    }
}

/// Whether this thread is running a hook of some close.
pub(crate) fn is_in_hook() -> bool {
    any_step(Work::is_close)
}

fn any_step(is_it: impl Fn(Work) -> bool) -> bool {
    TRAIL.with(|trail| trail.steps[..length()].iter().map(Cell::get).any(is_it))
}

/// Runs work that has nothing to do with what this thread is building.
pub(crate) fn set_aside<R>(work: impl FnOnce() -> R) -> R {
    struct PutBack(Steps);

    impl Drop for PutBack {
        fn drop(&mut self) {
            drop(Step(0));
            extend(self.0.iter().copied());
        }
    }

    let _put_back = PutBack(steps());
    drop(Step(0));
    work()
}

/// Continues, on this thread, a trail that began on another which is waiting for this one.
// Only delegates need it. Out of line, it leaves the other resolves a single check.
#[inline(never)]
pub(crate) fn rejoin(other: &[OriginFrame]) -> Step {
    let restore = Step(length());
    let other = other.iter().map(|frame| frame.work);
    let is_same_thread = TRAIL.with(|trail| {
        trail.steps[..length()].iter().map(Cell::get).take(other.len()).eq(other.clone())
    });
    if !is_same_thread {
        extend(other);
    }
    restore
}

/// Adds steps that have no guards of their own.
fn extend(steps: impl Iterator<Item = Work>) {
    for work in steps {
        std::mem::forget(enter_if_room(work));
    }
}
