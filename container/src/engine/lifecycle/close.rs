//! The steps that close a container or scope, whether a caller, the last drop or a background closer begins the close.
//!
//! 1. Take the close lock, or wait for the close that has it.
//! 2. Wait for the descendants that are closing. The owner is still open, so their hooks can use its services.
//! 3. Freeze the owner, so that it builds nothing more and no descendant can begin to commit. Then wait for the
//!    descendants that began to close meanwhile. A blocking close that would have to await such a descendant is
//!    refused, and reopens the owner.
//! 4. Run the hooks.
//!
//! A scope that has never had a nested scope skips steps 2 and 3.

use std::future::poll_fn;

use futures_util::FutureExt;

use super::close_lock::{Acquisition, CloseLock, CloseMode};
use super::descendants::DescendantWaiter;
use crate::engine::owners::tree::Owner;
use crate::error::{ErrorKind, Result};
use crate::lifetime::Outcome;
use crate::stack;
use crate::storage::Phase;

impl Owner<'_> {
    /// Closes this container or scope, and blocks the thread wherever the close has to wait.
    /// `mode.can_await` must be `false`.
    #[inline]
    pub fn close_blocking(self, mode: CloseMode) -> Result<()> {
        if self.close_if_simple() {
            return Ok(());
        }
        self.close(mode).now_or_never().expect("a blocking close never returns `Pending`")
    }

    /// Closes a container or scope because its last `OpenRef` has been dropped. A hook that fails is only logged.
    #[inline]
    pub fn close_dropped(self) {
        if self.store().phase().is_over() {
            return;
        }
        if self.close_if_simple() {
            return;
        }
        // The user never closed the owner, so its hooks get `Dropped` or `Panicked`, and not `Success`.
        self.store().mark(self.store().outcome_of_drop());
        drop(self.close(CloseMode::DROP).now_or_never());
    }

    /// Closes a scope directly if it has no dispose hooks, nested scopes or waiters, and returns whether the scope
    /// was closed. Always returns `false` for a container.
    #[inline]
    fn close_if_simple(self) -> bool {
        let Some(scope) = self.scope else { return false };
        scope.store.close_if_simple(|| scope.children.get().is_some())
    }

    /// Closes this container or scope on behalf of a caller of `close_async`.
    ///
    /// If the caller drops this future, the dispose hook in progress is dropped too, and the remaining hooks stay for
    /// the next close. If a scope has reached its `after_success` hooks, those hooks continue in the background.
    pub async fn close_for_caller(self) -> Result<()> {
        // The guard is dropped after the inner future, which has by then put its unfinished hook back in the store.
        let _if_interrupted = InterruptedCloseGuard(self);
        self.close(CloseMode::AWAITING).await
    }

    /// Closes this container or scope: waits for its descendants that are closing, and then runs its dispose hooks.
    ///
    /// If this future is dropped, the hook in progress is kept, and the next close continues to poll that hook.
    pub async fn close(self, mode: CloseMode) -> Result<()> {
        let mut close_lock = CloseLock::new(self.store(), mode);
        // The futures of the waits are boxed, so that they do not enlarge the future of a close that never waits.
        loop {
            match self.with_close_frame(|| close_lock.try_take(&self))? {
                Acquisition::HooksBegun => break,
                Acquisition::NothingLeft => return Ok(()),
                Acquisition::Taken => {
                    let mut prepare = Box::pin(self.prepare_for_hooks(&mut close_lock));
                    poll_fn(move |cx| self.with_close_frame(|| prepare.as_mut().poll(cx))).await?;
                    break;
                }
                Acquisition::Busy(watch) => {
                    // Wait for the other close, so that this call does not return before the hooks have run.
                    // Then try again, because the other close may have been refused or dropped halfway.
                    match Box::pin(watch.wait_or_block(mode.can_await)).await {
                        // The other close is waiting for this call, for example because one of its hooks made the
                        // call. That close will finish the job, and waiting for it would deadlock.
                        Err(error) if error.kind() == ErrorKind::Cycle => return Ok(()),
                        waited => waited?,
                    }
                }
            }
        }
        poll_fn(|cx| self.with_close_frame(|| close_lock.poll_hooks(&self, cx))).await
    }

    /// Runs `work` with this owner's close recorded on the thread's resolution stack. The record lets a hook that
    /// closes its own container or scope be detected as a cycle, where the hook would otherwise deadlock.
    #[inline]
    fn with_close_frame<R>(self, work: impl FnOnce() -> R) -> R {
        let _frame = stack::push_if_room(self.store().close_frame());
        work()
    }

    /// Performs the part of a close that comes before the dispose hooks: waits for the descendants that are closing,
    /// freezes this owner, and selects the first hook. If the close is refused, an owner that was open stays open.
    async fn prepare_for_hooks(self, close_lock: &mut CloseLock<'_>) -> Result<()> {
        let mode = close_lock.mode();
        let is_container = self.scope.is_none();
        let mut descendants = DescendantWaiter::new(self);

        // Refuse a blocking close as early as possible, if it would have to run a ready instance's async hook.
        if is_container {
            self.root.check_inherited_hooks(mode)?;
        }

        // Wait while the owner is still open, because the descendants' hooks may resolve the owner's services.
        let has_waited = descendants.wait(close_lock).await?;
        if has_waited && mode.may_be_refused() {
            // Another descendant may have begun an async close during that wait. Finding it now refuses this
            // close before the freeze, so other threads never get `Closed` from an owner that then reopens.
            descendants.wait(close_lock).await?;
        }

        // From here on the owner builds nothing, and a scope that begins its hooks in a frozen container rolls back.
        let was_open = close_lock.freeze()?;
        if is_container && !mode.may_be_refused() {
            // This close can no longer be refused, so the runs can begin to shut down while it waits.
            self.root.tell_runs_of_close();
        }

        if let Err(refusal) = self.begin_hooks_after_freeze(close_lock, &mut descendants).await {
            // A refused close must close nothing. An owner that other code had frozen stays frozen.
            if was_open {
                close_lock.unfreeze();
            }
            return Err(refusal);
        }
        if is_container && mode.may_be_refused() {
            // A shutdown cannot be undone, so a blocking close tells the runs only once it is sure to go ahead.
            self.root.tell_runs_of_close();
        }
        Ok(())
    }

    /// Waits until no descendant of this frozen owner is closing, and then selects the first dispose hook.
    /// Returns an error if the close is refused after all, and the caller must then reopen the owner.
    async fn begin_hooks_after_freeze(
        self,
        close_lock: &mut CloseLock<'_>,
        descendants: &mut DescendantWaiter<'_>,
    ) -> Result<()> {
        // A descendant may have begun to commit just before the freeze, and more may begin to roll back during
        // each wait. Their hooks may use this owner's instances, so search again until a search finds nothing.
        loop {
            let has_waited = descendants.wait(close_lock).await?;
            if !has_waited {
                break;
            }
        }
        if self.scope.is_none() {
            let mode = close_lock.mode();
            // Another fork may have been dropped during the waits, and left its async hooks to this container.
            self.root.check_inherited_hooks(mode)?;
            self.root.release_ready_instances(mode.is_implicit);
        }
        // The other fork may also be dropped just after that check. This step then refuses the close.
        close_lock.begin_hooks(&self)
    }
}

/// A guard that deals with the unfinished hook when a caller drops the future of `close_async` halfway.
/// The guard does nothing if the close has finished, or had not reached its hooks.
struct InterruptedCloseGuard<'a>(Owner<'a>);

impl Drop for InterruptedCloseGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        let owner = self.0;
        match (owner.store().phase(), owner.scope) {
            // The caller has given up on this hook, perhaps because it hangs. The next close must not wait for it.
            (Phase::Disposing, _) => owner.store().abandon_hook(),
            // The scope has committed, so its `after_success` hooks must still run.
            (Phase::AfterSuccess, Some(scope)) => {
                scope.detach(Outcome::Success);
            }
            _ => {}
        }
    }
}
