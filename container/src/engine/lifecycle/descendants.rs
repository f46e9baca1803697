//! Makes a closing container or scope wait until its descendants have finished their own closes. The descendants are
//! its nested scopes and child containers.
//!
//! The dispose hooks of a descendant may use the instances of its ancestors. So those hooks must finish before the
//! ancestors dispose anything. A close does not wait for a descendant that is open and has not begun to close.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use super::close_lock::{CloseLock, CloseMode};
use crate::engine::owners::scope_state::Role;
use crate::engine::owners::tree::{Owner, OwnerArc, WeakOwner};
use crate::error::text::listed;
use crate::error::{ErrorKind, Result};
use crate::lifetime::Outcome;
use crate::stack::{self, Frame, errors};
use crate::storage::{BackgroundCloser, Status};
use crate::sync::catch_panic;
use crate::timer::{self, LONG_WAIT, TIME_TO_DROP_WORK, all_succeed, run_until, sleep};

/// The maximum number of times that a blocking `close` polls the background job that is closing a nested scope.
///
/// A blocking close cannot await such a job, so it tries to finish the job by polling it on its own thread. The limit
/// stops those attempts from going on forever.
const MAX_JOB_POLL_ATTEMPTS: usize = 1000;

/// A nested scope or child container that has been cancelled or is being closed, and has not finished closing. The
/// close of an ancestor has to wait for such a descendant.
pub(crate) struct ClosingDescendant {
    /// The id that a thread records while it is closing this nested scope or child container.
    ///
    /// One of the scope's or child's dispose hooks may close the parent, which normally waits for its children to
    /// finish closing. The parent finds this id on the current thread and skips the wait, which would deadlock.
    close_frame: Frame,
    owner: WeakOwner,
}

/// Waits, on behalf of a container or scope that is being closed, until its nested scopes and child containers have
/// finished their own closes. Also logs a warning if the wait takes long.
pub(super) struct DescendantWaiter<'a> {
    /// The container or scope that is being closed.
    owner: Owner<'a>,
    /// The nested scopes and child containers that this close will not wait for, although they are still closing. An
    /// entry is added if the wait would deadlock, or if a close on drop would have to await.
    skipped: FxHashSet<Frame>,
    /// The time at which the close first had to wait for a nested scope or child container. The close logs a warning if
    /// the wait lasts too long.
    waiting_since: Option<Instant>,
    /// Whether the close has already logged its warning that it has waited a long time. The warning is logged only
    /// once.
    has_logged: bool,
}

impl<'a> DescendantWaiter<'a> {
    pub fn new(owner: Owner<'a>) -> Self {
        Self { owner, skipped: FxHashSet::default(), waiting_since: None, has_logged: false }
    }

    /// Waits for the nested scopes and child containers that are closing at this moment, and returns whether there were
    /// any. Returns `AsyncRequired` if the user called the blocking `close`, and the wait would need an `await`.
    ///
    /// Afterwards, also closes the child containers that nobody can use any more. A child that the user has dropped can
    /// still be open, because even a closed scope keeps its container open until that scope is dropped.
    pub async fn wait(&mut self, close_lock: &mut CloseLock<'_>) -> Result<bool> {
        let mode = close_lock.mode();
        // A close that is on this thread's stack has led to this call, so it cannot finish until this call returns.
        self.skipped.extend(stack::frames());
        let mut closing = self.owner.closing_descendants();
        closing.retain(|descendant| !self.skipped.contains(&descendant.close_frame));
        let has_waited = !closing.is_empty();
        if has_waited && mode.can_await {
            close_lock.mark_suspending();
            self.await_all(closing).await;
        } else {
            self.block_on_all(closing, mode)?;
        }
        // Such a child would close when its last scope is dropped. That may happen on another thread, too late for
        // the child's hooks to use this owner's instances. So close the child now.
        for child in self.owner.abandoned_children() {
            if mode.can_await {
                close_lock.mark_suspending();
            }
            close_abandoned(child, mode.can_await).await;
        }
        Ok(has_waited)
    }

    /// Waits concurrently until all the given nested scopes and child containers have finished closing. Logs a warning
    /// if the wait takes long.
    async fn await_all(&mut self, closing: Vec<ClosingDescendant>) {
        // A wait fails only if it would deadlock, because the descendant is waiting for this close.
        let deadlocked = Mutex::new(Vec::new());
        let mut waits = Vec::new();
        for ClosingDescendant { close_frame, owner } in closing {
            let deadlocked = &deadlocked;
            let wait = owner.wait_until(is_idle_or_ended, TIME_TO_DROP_WORK).map(move |result| {
                if result.is_err() {
                    deadlocked.lock().push(close_frame);
                }
                Ok(())
            });
            waits.push(wait.boxed());
        }
        let mut all_waits = pin!(all_succeed(waits));
        let all_waits = poll_fn(|cx| {
            // This frame tells the deadlock detector that the close itself is waiting, and not one of its hooks.
            let _frame = stack::push_if_room(Frame::WAITING_FOR_DESCENDANTS);
            all_waits.as_mut().poll(cx)
        });
        let log_if_long = async {
            if let Some(time_left) = self.time_until_log() {
                timer::sleep_without_spinning(time_left).await;
                self.log_long_wait();
            }
            // The warning must not end the wait.
            pending::<()>().await;
        };
        run_until(all_waits, log_if_long).await;
        self.skipped.extend(deadlocked.lock().drain(..));
    }

    /// Blocks the thread until the given nested scopes and child containers have finished closing. The `closing` list
    /// must be ordered from the outermost to the innermost.
    ///
    /// Some of them may need an `await` to finish, and blocking on those could deadlock. An explicit `close` then
    /// returns `AsyncRequired`. A close on drop cannot fail, so it does not wait for them.
    fn block_on_all(&mut self, closing: Vec<ClosingDescendant>, mode: CloseMode) -> Result<()> {
        // Begin with the innermost descendants, because the others are waiting for them.
        for descendant in closing.into_iter().rev() {
            let Err(error) = self.block_on(&descendant.owner) else { continue };
            // `Cycle` means that the descendant is waiting for this close. Any other error means that the descendant
            // has to be awaited, which refuses an explicit close. An implicit close has to go on without it.
            if error.kind() != ErrorKind::Cycle && !mode.is_implicit {
                return Err(error);
            }
            self.skipped.insert(descendant.close_frame);
        }
        Ok(())
    }

    /// Blocks the thread until `descendant`, a nested scope or child container, has finished closing.
    ///
    /// If a future is closing the descendant, this function returns `AsyncRequired` instead, because blocking the
    /// thread might stop the executor from polling that future. The exception is a background job that has no async
    /// hooks to run and no nested scopes to wait for. This function tries to finish such a job by polling the job
    /// itself.
    fn block_on(&mut self, descendant: &WeakOwner) -> Result<()> {
        let mut poll_attempts = 0;
        while let Some(alive) = descendant.upgrade() {
            let owner = alive.owner();
            let Some((status, watch)) =
                owner.store().watch_status(|status| is_idle_or_ended(owner, status))
            else {
                break;
            };
            let has_only_sync_hooks = !owner.store().has_async_hook();

            // A cancelled scope is normally rolled back once its future has been dropped, but this thread cannot wait
            // for that. Start the rollback here, if it can finish at once or if no future is using the scope.
            if let Some(scope) = owner.scope.filter(|_| status.needs_closer()) {
                if has_only_sync_hooks || !scope.is_polled.load(Ordering::Acquire) {
                    scope.detach(Outcome::Dropped);
                    continue;
                }
            }

            // A scope without async hooks has a job only because its close had to wait for something else, such as a
            // nested scope. If nothing is left to wait for, polling the job on this thread finishes the close.
            if let BackgroundCloser::Job(job) = &status.background_closer {
                let can_finish_here = watch.suspends()
                    && has_only_sync_hooks
                    && owner.closing_descendants().is_empty();
                if can_finish_here && poll_attempts < MAX_JOB_POLL_ATTEMPTS {
                    poll_attempts += 1;
                    let was_polled = job.poll_if_due();
                    if was_polled {
                        continue;
                    }
                    // Another thread may be polling the job, or may be about to wake it. Sleep for a millisecond to
                    // give that thread some time.
                    let has_paused = timer::pause_thread();
                    if has_paused {
                        continue;
                    }
                }
            }

            // If a future is closing the descendant, `block_on_close` returns an error with this description.
            let description = if watch.suspends() { Some(describe(owner)) } else { None };
            // Keeping the `Arc` during the wait would keep the descendant's ancestors open.
            drop(alive);
            if self.time_until_log() == Some(Duration::ZERO) {
                self.log_long_wait();
            }
            // Block until the descendant's status changes or the warning is due, and then check again.
            watch.block_on_close(self.time_until_log(), description)?;
        }
        Ok(())
    }

    /// Returns the time that is left until the close should log a warning about its long wait. The first call starts
    /// the clock. Returns `None` if the warning has been logged, or if the platform has no clock.
    fn time_until_log(&mut self) -> Option<Duration> {
        if self.has_logged {
            return None;
        }
        if self.waiting_since.is_none() {
            self.waiting_since = timer::now();
        }
        Some(LONG_WAIT.saturating_sub(self.waiting_since?.elapsed()))
    }

    /// Logs a warning that names the nested scopes and child containers that the close is still waiting for.
    fn log_long_wait(&mut self) {
        self.has_logged = true;
        let mut descriptions = Vec::new();
        for descendant in self.owner.closing_descendants().into_iter().rev() {
            if let Some(alive) = descendant.owner.upgrade() {
                descriptions.push(describe(alive.owner()));
            }
        }
        let closing = if self.owner.scope.is_some() { "a scope" } else { "the container" };
        let awaited = listed(descriptions.into_iter());
        // While a thread is exiting, a tracing subscriber may panic because its thread-local buffer is gone.
        catch_panic(|| {
            tracing::warn!("the close of {closing} has waited {LONG_WAIT:?} for {awaited}")
        });
    }
}

/// Describes a closing scope or child container for a message, for example "an inner scope, in the hook of `Db`".
fn describe(owner: Owner<'_>) -> String {
    let kind = if owner.scope.is_some() { "an inner scope" } else { "a child container" };
    if let Some(service) = owner.store().disposing() {
        format!("{kind}, in the hook of {}", errors::label(service))
    } else if let Some(&next) = owner.store().undisposed().first() {
        format!("{kind}, before the hook of {}", errors::label(next))
    } else {
        kind.into()
    }
}

impl Owner<'_> {
    /// Waits for the nested scopes and child containers that are closing at this moment.
    ///
    /// A cancelled scope normally rolls back only after the future that uses the scope has been dropped. If that takes
    /// longer than `timeout`, the scope is rolled back anyway.
    pub async fn wait_for_closing_descendants(self, timeout: Duration) {
        let mut waits = Vec::new();
        for descendant in self.closing_descendants() {
            let wait = descendant.owner.wait_until(is_idle_or_ended, timeout);
            // A wait that would deadlock fails at once. That must not end the other waits.
            waits.push(wait.map(|_| Ok(())).boxed());
        }
        drop(all_succeed(waits).await);
    }

    /// Returns the nested scopes and child containers, at any depth, that have been cancelled or are being closed.
    /// The outermost come first.
    pub fn closing_descendants(self) -> Vec<ClosingDescendant> {
        let descendants = self.descendants();
        let mut closing = Vec::new();
        for owner in descendants.iter().map(OwnerArc::owner) {
            if !is_idle_or_ended(owner, &owner.store().status()) {
                let close_frame = owner.store().close_frame();
                closing.push(ClosingDescendant { close_frame, owner: owner.downgrade() });
            }
        }
        closing
    }

    /// Returns the child containers, at any depth, that are still open although nobody can use them any more. The
    /// innermost come first.
    ///
    /// For example, the user opens a scope in a child container, closes the scope, and then drops the container. The
    /// closed scope still has a reference to the container, which keeps the container open until the scope is dropped
    /// too.
    fn abandoned_children(self) -> Vec<OwnerArc> {
        let mut abandoned = Vec::new();
        // The owners that have a descendant in use, identified by their close frames. Visiting the innermost owners
        // first means that an owner's entry is complete by the time that the owner is visited.
        let mut has_descendant_in_use = FxHashSet::default();
        for descendant in self.descendants().into_iter().rev() {
            let owner = descendant.owner();
            let close_frame = owner.store().close_frame();
            let is_closed = owner.store().phase().is_over();
            let user_may_have_it = owner.scope.is_some() || owner.root.is_kept_by_user();
            let is_in_use =
                (user_may_have_it && !is_closed) || has_descendant_in_use.contains(&close_frame);
            if is_in_use {
                if let Some(parent) = owner.parent_store() {
                    has_descendant_in_use.insert(parent.close_frame());
                }
            } else if !is_closed && !stack::contains(close_frame) {
                // The check of the stack leaves out a child that this thread is already closing.
                abandoned.push(descendant);
            }
        }
        abandoned
    }
}

/// Closes a child container that the user has dropped. Its dispose hooks receive `Outcome::Dropped`, and a hook that
/// fails is only logged.
///
/// The returned future is boxed because it is recursive: `Owner::close` and this function await each other.
fn close_abandoned(child: OwnerArc, can_await: bool) -> BoxFuture<'static, ()> {
    Box::pin(async move {
        child.owner().store().mark(Outcome::Dropped);
        drop(child.owner().close(CloseMode { can_await, is_implicit: true }).await);
    })
}

/// Returns whether the container or scope `owner` has either finished closing or not begun to close. In both cases, the
/// close of an ancestor need not wait for `owner`.
fn is_idle_or_ended(owner: Owner<'_>, status: &Status) -> bool {
    match owner.scope {
        // A cleanup scope exists only to run hooks, so it counts as closing from the moment that it is created.
        Some(scope) if scope.role == Role::Cleanup => status.has_ended(),
        _ => !status.is_closing(),
    }
}

impl WeakOwner {
    /// Waits until this container or scope has closed and its dispose hooks have run.
    ///
    /// A cancelled scope normally rolls back only after the future that uses the scope has been dropped. If that takes
    /// longer than `timeout`, the scope is rolled back anyway.
    pub async fn ended(self, timeout: Duration) {
        drop(self.wait_until(|_, status| status.has_ended(), timeout).await);
    }

    /// Waits until `is_reached` returns `true` for the status of this container or scope, or until its memory is freed.
    /// Returns a `Cycle` error if the wait would deadlock.
    ///
    /// The wait also keeps a scope's close from stalling. If a background job is closing the scope, this function helps
    /// to poll the job. If the scope was cancelled during async work, its dispose hooks normally run only after the
    /// future of that work has been dropped. This function allows `timeout` for that drop, and then starts the hooks
    /// itself.
    pub async fn wait_until(
        self,
        is_reached: fn(Owner<'_>, &Status) -> bool,
        timeout: Duration,
    ) -> Result<()> {
        while let Some(alive) = self.upgrade() {
            let owner = alive.owner();
            // The status is read and the watch is created under one lock, so no change can be missed.
            let Some((status, watch)) =
                owner.store().watch_status(|status| is_reached(owner, status))
            else {
                break;
            };
            let is_polled =
                owner.scope.is_some_and(|scope| scope.is_polled.load(Ordering::Acquire));
            // Keeping the `Arc` during the wait would keep the owner's ancestors open.
            drop(alive);
            // No future is using this cancelled scope, so there is no reason to delay its rollback.
            if status.needs_closer() && !is_polled {
                self.roll_back();
            }
            let drive_close = async {
                if let BackgroundCloser::Job(job) = &status.background_closer {
                    // The job's runtime may not be running, so poll the job from here if necessary.
                    job.help().await;
                } else if status.needs_closer() {
                    // The cancelled future has been woken, but its owner may never poll or drop it.
                    sleep(timeout).await;
                    self.roll_back();
                }
                // Only a change of the status ends the wait.
                pending::<()>().await;
            };
            if let Some(Err(cycle)) = run_until(watch.wait(&[]), drive_close).await {
                return Err(cycle);
            }
        }
        Ok(())
    }

    /// Starts the rollback of a cancelled scope in the background, unless the scope has been freed.
    fn roll_back(&self) {
        if let Some(OwnerArc::Scope(scope)) = self.upgrade() {
            scope.detach(Outcome::Dropped);
        }
    }
}
