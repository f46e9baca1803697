//! The resolution stack, which records the services that this thread is constructing and the
//! containers or scopes that this thread is closing, outermost first.
//!
//! The stack has three uses. It limits the depth of nested constructions, so that the call stack
//! cannot overflow. It reveals cycles. And it supplies the "needed by" chain in error messages.
//!
//! The stack is a thread-local rather than a parameter. It therefore also covers the calls that a
//! constructor makes through a container or a handle of its own.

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

/// The maximum number of entries in a thread's stack of work in progress. Services may be nested
/// `MAX_DEPTH` deep, and each needs up to two entries: one for building the instance, and one for
/// applying its decorators, if it has any.
const CAPACITY: usize = 2 * MAX_DEPTH;

// `repr(C)` keeps the `depth` field first, for speed. If `depth` came last, it would be a multiple
// of 4 KiB away from the first frame, and the processor would confuse accesses to the two (4K
// aliasing).
/// A fixed-size stack that records which services a thread is constructing, and which containers or
/// scopes the thread is closing.
#[repr(C)]
struct ResolutionStack {
    /// The number of entries at the start of `frames` that are in use.
    depth: Cell<usize>,
    frames: [Cell<Frame>; CAPACITY],
}

impl ResolutionStack {
    const fn new() -> Self {
        Self {
            depth: Cell::new(0),
            frames: [const { Cell::new(Frame::building(ServiceId::NONE, 0)) }; CAPACITY],
        }
    }

    /// Returns the frames that are on the stack, outermost first.
    #[inline]
    fn iter(&self) -> impl Iterator<Item = Frame> {
        self.frames[..self.depth.get()].iter().map(Cell::get)
    }
}

thread_local! {
    /// The services that this thread is constructing, and the containers or scopes that it is
    /// closing.
    static STACK: ResolutionStack = const { ResolutionStack::new() };
}

/// A copy of the frames of a resolution stack, outermost first.
pub(crate) type Frames = SmallVec<[Frame; 8]>;

/// A guard that pops frames from this thread's resolution stack when dropped. It restores the depth
/// that the stack had when the guard was created.
///
/// The guard must not live across an `await`, because other tasks use the same thread's stack while
/// a future is suspended.
pub(crate) struct FrameGuard {
    previous_depth: usize,
}

impl Drop for FrameGuard {
    #[inline]
    fn drop(&mut self) {
        set_depth(self.previous_depth);
    }
}

/// Returns the number of frames on this thread's resolution stack.
#[inline]
pub(crate) fn depth() -> usize {
    STACK.with(|stack| stack.depth.get())
}

#[inline]
fn set_depth(depth: usize) {
    STACK.with(|stack| stack.depth.set(depth));
}

/// Removes all the frames from this thread's resolution stack.
fn clear() {
    set_depth(0);
}

/// Pushes `frame` on this thread's resolution stack, and returns a guard that pops the frame.
/// Returns an error if the chain of services under construction would exceed [`MAX_DEPTH`].
#[inline]
pub(crate) fn push(frame: Frame) -> Result<FrameGuard> {
    let depth = depth();
    if depth < MAX_DEPTH { Ok(push_at(depth, frame)) } else { push_near_limit(frame) }
}

/// Records `frame` on this thread's stack of work in progress, and returns a guard that removes the
/// record. The stack has a fixed capacity, and nothing is recorded if it is full. This function
/// never reports that services are nested too deeply, so it suits work that must not fail, such as
/// closing a scope.
#[inline]
pub(crate) fn push_if_room(frame: Frame) -> FrameGuard {
    let depth = depth();
    if depth < CAPACITY { push_at(depth, frame) } else { FrameGuard { previous_depth: depth } }
}

/// Pushes `frame` on this thread's resolution stack. `depth` must be the stack's current depth, and
/// must be less than [`CAPACITY`].
#[inline]
fn push_at(depth: usize, frame: Frame) -> FrameGuard {
    STACK.with(move |stack| {
        // The remainder changes no valid index, but it removes the bounds check. A closure that could
        // panic would keep `with` from being inlined.
        stack.frames[depth % CAPACITY].set(frame);
        stack.depth.set(depth + 1);
    });
    FrameGuard { previous_depth: depth }
}

/// Pushes `frame` on a resolution stack that already has at least [`MAX_DEPTH`] frames, or returns
/// an error if the services are nested too deeply. The push can still succeed, because a decorated
/// service takes two frames but counts only once towards the limit.
#[cold]
fn push_near_limit(frame: Frame) -> Result<FrameGuard> {
    let mut chain = services();
    chain.extend(frame.service());
    let decorated_services = chain.windows(2).filter(|pair| pair[0].wraps(pair[1])).count();
    if depth() + 1 - decorated_services > MAX_DEPTH {
        return Err(errors::too_deep(&chain));
    }
    Ok(push_if_room(frame))
}

/// Pushes frames on this thread's resolution stack, and leaves them there. The caller is responsible
/// for restoring the stack's depth.
fn push_unguarded(frames: impl Iterator<Item = Frame>) {
    for frame in frames {
        std::mem::forget(push_if_room(frame));
    }
}

/// Returns a copy of this thread's resolution stack, outermost frame first.
pub(crate) fn frames() -> Frames {
    STACK.with(|stack| stack.iter().collect())
}

/// Returns the services that this thread is constructing, outermost first.
fn services() -> SmallVec<[ServiceId; 8]> {
    frames().iter().filter_map(|frame| frame.service()).collect()
}

/// Returns the service that this thread most recently began to construct and has not finished, or
/// `ServiceId::NONE` if the thread is constructing nothing.
fn innermost_service() -> ServiceId {
    services().last().copied().unwrap_or(ServiceId::NONE)
}

/// Returns a timestamped list of the operations that this thread has in progress, such as running
/// constructors. Only those that `keep` accepts are listed.
///
/// A `Lazy`, for example, saves this list when it is created. If another thread then asks the
/// `Lazy` for a listed service, that service's constructor may be waiting for that very thread, so
/// a deadlock is suspected. The timestamps allow an entry to be ignored once its constructor has
/// failed.
// A `Resolver` saves such a copy for the same reason.
#[inline]
pub(crate) fn origin(keep: impl Fn(Frame) -> bool) -> Origin {
    let mut origin = Origin::new();
    STACK.with(|stack| {
        for frame in stack.iter() {
            if keep(frame) {
                origin.push(OriginFrame { frame, seen_at: Epoch::now() });
            }
        }
    });
    origin
}

/// Returns whether this thread is inside the construction or close that `frame` identifies.
pub(crate) fn contains(frame: Frame) -> bool {
    STACK.with(|stack| stack.iter().any(|other| other == frame))
}

/// Returns whether this thread is in the middle of closing any container or scope. For example, the
/// result is true inside a dispose hook.
pub(crate) fn is_in_hook() -> bool {
    STACK.with(|stack| stack.iter().any(Frame::is_close))
}

/// Returns a `Cycle` error if this thread is already constructing the service `id`. The check
/// catches a constructor that resolves its own service, directly or through other services.
///
/// Singleton, scoped and per-thread services always pass, because their cache detects such cycles.
#[cold]
pub(crate) fn check_not_constructing(id: ServiceId) -> Result<()> {
    // Only resolves made by user code need this check, because `build()` has ruled out cycles among
    // constructor parameters. A cycle through a cached service (singleton, scoped or per-thread) is
    // reported elsewhere, when the thread tries to wait for the instance that it is building
    // itself.
    let chain = services();
    match chain.iter().position(|&service| service == id) {
        Some(start) if !id.is_cached() => Err(errors::cycle(&chain[start..])),
        _ => Ok(()),
    }
}

/// Runs `work` with an empty resolution stack, and then restores this thread's frames. Use this
/// function for work that is unrelated to what the thread is constructing, such as a background job.
pub(crate) fn with_empty_stack<R>(work: impl FnOnce() -> R) -> R {
    /// A guard that puts the saved frames back on the resolution stack, even after a panic.
    struct RestoreFrames(Frames);

    impl Drop for RestoreFrames {
        fn drop(&mut self) {
            clear();
            push_unguarded(self.0.iter().copied());
        }
    }

    // The frames are copied, because the pushes in `work` overwrite them.
    let _restore = RestoreFrames(frames());
    clear();
    work()
}

/// Copies frames from another thread's resolution stack onto this thread's stack, and returns a
/// guard that pops them.
///
/// A closure registered with `Builder::delegate` may pass its `Resolver` to a second thread, and
/// wait for that thread. The copied frames let the second thread detect cycles, and report the
/// whole chain of services in its errors.
// Only delegates need this function. Keeping it out of line leaves other resolves with a single check.
#[inline(never)]
pub(crate) fn continue_stack(origin: &[OriginFrame]) -> FrameGuard {
    let guard = FrameGuard { previous_depth: depth() };
    let frames = origin.iter().map(|origin_frame| origin_frame.frame);
    // On the delegate's own thread, the stack already begins with these frames.
    let is_same_thread = STACK.with(|stack| stack.iter().take(origin.len()).eq(frames.clone()));
    if !is_same_thread {
        push_unguarded(frames);
    }
    guard
}
