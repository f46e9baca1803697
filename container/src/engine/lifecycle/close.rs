//! The steps that close a container or scope (the "owner"). The steps are the same whether the user calls `close`, the
//! owner is dropped, or the owner is closed in the background.
//!
//! First, the close takes a lock that gives it the exclusive right to close the owner. If another close has the lock,
//! this close waits.
//!
//! Second, the close waits for the nested scopes and child containers (the "descendants") that are already closing. The
//! owner is still open, so their dispose hooks can use its services.
//!
//! Third, the close freezes the owner, so that the owner builds no more instances. If the owner is a container, a scope
//! that starts its dispose hooks after this point tells them that its work has failed. The close then waits again, for
//! the descendants that began to close during the second step. Such a descendant may be closing asynchronously, which
//! the blocking `close` method cannot wait for. That method then reopens the owner and returns an error.
//!
//! Fourth, the close runs the owner's dispose hooks.
//!
//! A scope that has never had a nested scope skips the second and third steps.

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

    /// Closes a container or scope because the last reference that kept it open has been dropped. A dispose hook that
    /// fails is only logged.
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

    /// Tries the fast way to close a scope, and returns whether the scope was closed.
    ///
    /// The fast way applies only to a scope that has no dispose hooks and no waiting callers, and has never had a
    /// nested scope. For a container, this function always returns `false`.
    #[inline]
    fn close_if_simple(self) -> bool {
        let Some(scope) = self.scope else { return false };
        scope.store.close_if_simple(|| scope.children.get().is_some())
    }

    /// Closes this container or scope. This function implements the public `close_async` methods.
    ///
    /// If the returned future is dropped during a dispose hook, that hook is cancelled, and the next close runs the
    /// remaining hooks. A scope may also have `after_success` hooks, which run once all its dispose hooks have
    /// succeeded. If the future is dropped during one of those hooks, they continue in the background.
    pub async fn close_for_caller(self) -> Result<()> {
        // The guard is dropped after the inner future, which has by then put its unfinished hook back in the store.
        let _if_interrupted = InterruptedCloseGuard(self);
        self.close(CloseMode::AWAITING).await
    }

    /// Closes this container or scope. First waits for any nested scopes and child containers that are closing, and
    /// then runs the dispose hooks.
    ///
    /// If the returned future is dropped, the hook in progress is saved, and the next close continues to poll that
    /// hook.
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

    /// Runs `work` while a thread-local stack records that this container or scope is being closed.
    ///
    /// A dispose hook may try to close its own container or scope. The record lets that inner close detect the cycle.
    /// Without the record, the inner close would wait for the outer close forever.
    #[inline]
    fn with_close_frame<R>(self, work: impl FnOnce() -> R) -> R {
        let _frame = stack::push_if_room(self.store().close_frame());
        work()
    }

    /// Gets this container or scope ready to run its dispose hooks. Waits for the nested scopes and child containers
    /// that are closing, forbids building new instances, and puts the hooks in the order in which they will run.
    ///
    /// Returns an error if the close cannot go ahead, for example because a blocking `close` finds an async hook. This
    /// call then leaves building allowed, unless other code has forbidden it too.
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

    /// Waits until no nested scope or child container is closing, and then prepares the dispose hooks to run. The
    /// caller must already have called `freeze`, which stops this container or scope from building instances.
    ///
    /// Returns an error if the close cannot go ahead, for example because a blocking close would have to await. The
    /// caller must then undo the freeze.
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

/// A guard that cleans up when a caller drops the future of `close_async` while a hook is running.
///
/// An unfinished dispose hook is dropped, so that the next close does not wait for that hook. A scope's `after_success`
/// hooks continue in the background. The guard does nothing if no hook was running.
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
