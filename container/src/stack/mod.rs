//! The services under construction on this thread and the closes that it is running, outermost first.
//!
//! It is per thread rather than passed along, so it also sees a container or handle that a
//! constructor uses. It bounds the stack, and is what cycles and error chains are read from.

pub(crate) mod errors;
mod frame;
mod id;
mod origin;

use std::cell::Cell;

pub(crate) use frame::Frame;
pub(crate) use id::{IdRange, NodeNames, ServiceId};
pub(crate) use origin::{Epoch, Origin, OriginFrame};
use smallvec::SmallVec;

use crate::error::Result;
use crate::error::text::MAX_DEPTH;
use crate::sync::thread_local;

/// A decorated service takes two steps but counts as one.
const ROOM: usize = 2 * MAX_DEPTH;

/// With the length last it would lie a multiple of 4 KiB from the first step, and the processor would confuse the two.
#[repr(C)]
struct ResolutionStack {
    length: Cell<usize>,
    frames: [Cell<Frame>; ROOM],
}

thread_local! {
    static STACK: ResolutionStack = const {
        ResolutionStack { length: Cell::new(0), frames: [const { Cell::new(Frame::building(ServiceId::NONE, 0)) }; ROOM] }
    };
}

pub(crate) type Frames = SmallVec<[Frame; 8]>;

/// Restores the trail's length when dropped. It must not live across an `await`.
pub(crate) struct FrameGuard(usize);

impl Drop for FrameGuard {
    #[inline]
    fn drop(&mut self) {
        STACK.with(|stack| stack.length.set(self.0));
    }
}

#[inline]
pub(crate) fn push(frame: Frame) -> Result<FrameGuard> {
    let length = depth();
    if length < MAX_DEPTH { Ok(record(length, frame)) } else { push_deep(frame) }
}

#[inline]
pub(crate) fn push_if_room(frame: Frame) -> FrameGuard {
    let length = depth();
    if length < ROOM { record(length, frame) } else { FrameGuard(length) }
}

#[inline]
fn record(position: usize, frame: Frame) -> FrameGuard {
    // A closure that could panic would keep `with` from being inlined.
    STACK.with(move |stack| {
        stack.frames[position % ROOM].set(frame);
        stack.length.set(position + 1);
    });
    FrameGuard(position)
}

#[cold]
fn push_deep(frame: Frame) -> Result<FrameGuard> {
    let mut frames = services();
    frames.extend(frame.service());
    let depth = depth() + 1 - frames.windows(2).filter(|pair| pair[0].wraps(pair[1])).count();
    if depth > MAX_DEPTH {
        return Err(errors::too_deep(&frames));
    }
    Ok(push_if_room(frame))
}

#[inline]
pub(crate) fn depth() -> usize {
    STACK.with(|stack| stack.length.get())
}

fn last() -> ServiceId {
    services().last().copied().unwrap_or(ServiceId::NONE)
}

pub(crate) fn frames() -> Frames {
    STACK.with(|stack| stack.frames[..depth()].iter().map(Cell::get).collect())
}

/// Returns the steps of this thread that `keep` accepts, as the origin of a new handle or resolver.
#[inline]
pub(crate) fn origin(keep: impl Fn(Frame) -> bool) -> Origin {
    let mut origin = Origin::new();
    STACK.with(|stack| {
        for frame in stack.frames[..depth()].iter().map(Cell::get) {
            if keep(frame) {
                origin.push(OriginFrame { frame, seen_at: Epoch::now() });
            }
        }
    });
    origin
}

/// The services of the steps, as messages name them.
fn services() -> SmallVec<[ServiceId; 8]> {
    frames().iter().filter_map(|frame| frame.service()).collect()
}

pub(crate) fn contains(frame: Frame) -> bool {
    any_frame(|other| other == frame)
}

/// Refuses to start on a service that is already under construction here. Only calls from user
/// code need this, since `build` has ruled out the other cycles; and only for services that are
/// not cached, since the others run into their own claim.
#[cold]
pub(crate) fn check_not_constructing(id: ServiceId) -> Result<()> {
    let frames = services();
    match frames.iter().position(|&frame| frame == id) {
        Some(start) if !id.is_cached() => Err(errors::cycle(&frames[start..])),
        _ => Ok(()),
    }
}

/// Whether this thread is running a hook of some close.
pub(crate) fn is_in_hook() -> bool {
    any_frame(Frame::is_close)
}

fn any_frame(is_it: impl Fn(Frame) -> bool) -> bool {
    STACK.with(|stack| stack.frames[..depth()].iter().map(Cell::get).any(is_it))
}

/// Runs work that has nothing to do with what this thread is building.
pub(crate) fn with_empty_stack<R>(frame: impl FnOnce() -> R) -> R {
    struct PutBack(Frames);

    impl Drop for PutBack {
        fn drop(&mut self) {
            drop(FrameGuard(0));
            extend(self.0.iter().copied());
        }
    }

    let _put_back = PutBack(frames());
    drop(FrameGuard(0));
    frame()
}

/// Continues, on this thread, a trail that began on another which is waiting for this one.
// Only delegates need it. Out of line, it leaves the other resolves a single check.
#[inline(never)]
pub(crate) fn continue_stack(other: &[OriginFrame]) -> FrameGuard {
    let restore = FrameGuard(depth());
    let other = other.iter().map(|frame| frame.frame);
    let is_same_thread = STACK.with(|stack| {
        stack.frames[..depth()].iter().map(Cell::get).take(other.len()).eq(other.clone())
    });
    if !is_same_thread {
        extend(other);
    }
    restore
}

/// Adds steps that have no guards of their own.
fn extend(frames: impl Iterator<Item = Frame>) {
    for frame in frames {
        std::mem::forget(push_if_room(frame));
    }
}
