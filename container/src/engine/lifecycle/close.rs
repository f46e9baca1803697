//! The one way to close an owner, whoever begins it: a caller, the last drop, or a keeper.
//!
//! 1. Take the turn.
//! 2. Wait for what is ending inside, while its hooks can still use this owner.
//! 3. Freeze, so that nothing more begins to commit inside, and wait for whatever began meanwhile. A closer
//!    that cannot await one of those is refused, and opens the owner again.
//! 4. Run the hooks.

use std::future::poll_fn;

use futures_util::FutureExt;

use super::descendants::DescendantWaiter;
use crate::engine::lifecycle::close_lock::{Acquisition, CloseLock, CloseMode};
use crate::engine::owners::tree::Owner;
use crate::error::{ErrorKind, Result};
use crate::lifetime::Outcome;
use crate::stack;
use crate::storage::Phase;

impl Owner<'_> {
    /// [`close`](Self::close) for a closer that cannot await.
    #[inline]
    pub fn close_blocking(self, mode: CloseMode) -> Result<()> {
        if self.close_if_simple() {
            return Ok(());
        }
        self.close(mode).now_or_never().expect("it blocks where it must wait")
    }

    /// Closes an owner whose last hold has gone. Failures are only logged.
    #[inline]
    pub fn close_dropped(self) {
        if !self.store().phase().is_over() && !self.close_if_simple() {
            self.store().mark(self.store().outcome_of_drop());
            drop(self.close(CloseMode::DROP).now_or_never());
        }
    }

    /// Closes a scope that has no hooks, inner scopes or waiters, and returns whether it did.
    #[inline]
    fn close_if_simple(self) -> bool {
        self.scope.is_some_and(|scope| scope.store.close_if_simple(|| scope.inner.get().is_some()))
    }

    /// The close of a caller that awaits it. If the caller is cancelled, the dispose hook in progress is
    /// dropped, and the others wait for the next close. The `after_success` hooks of a scope still run.
    pub async fn close_for_caller(self) -> Result<()> {
        struct IfCancelled<'a>(Owner<'a>);

        impl Drop for IfCancelled<'_> {
            #[inline]
            fn drop(&mut self) {
                match (self.0.store().phase(), self.0.scope) {
                    (Phase::Disposing, _) => self.0.store().abandon_hook(),
                    (Phase::AfterSuccess, Some(scope)) => _ = scope.detach(Outcome::Success),
                    _ => {}
                }
            }
        }

        let _if_cancelled = IfCancelled(self);
        self.close(CloseMode::AWAITING).await
    }

    /// If this is dropped, the next close goes on with the very hook that was in progress.
    pub async fn close(self, mode: CloseMode) -> Result<()> {
        let mut close_lock = CloseLock::new(self.store(), mode);
        loop {
            match self.with_close_frame(|| close_lock.try_take(&self))? {
                Acquisition::HooksBegun => break,
                Acquisition::NothingLeft => return Ok(()),
                Acquisition::Taken => {
                    let mut inside = Box::pin(self.prepare_for_hooks(&mut close_lock));
                    poll_fn(move |cx| self.with_close_frame(|| inside.as_mut().poll(cx))).await?;
                    break;
                }
                Acquisition::Busy(watch) => {
                    match Box::pin(watch.wait_or_block(mode.can_await)).await {
                        // A close from within a hook has nothing to add to the close that runs the hook.
                        Err(error) if error.kind() == ErrorKind::Cycle => return Ok(()),
                        waited => waited?,
                    }
                }
            }
        }
        poll_fn(|cx| self.with_close_frame(|| close_lock.poll_hooks(&self, cx))).await
    }

    /// With the close on the trail, a hook that closes its own owner is noticed as a cycle.
    #[inline]
    fn with_close_frame<R>(self, work: impl FnOnce() -> R) -> R {
        let _frame = stack::push_if_room(self.store().close_frame());
        work()
    }

    /// Steps 2 and 3, up to the first hook.
    async fn prepare_for_hooks(self, close_lock: &mut CloseLock<'_>) -> Result<()> {
        let (mode, mut inside) = (close_lock.mode(), DescendantWaiter::of(self));
        let container = self.scope.is_none().then_some(self.root);
        container.map_or(Ok(()), |root| root.check_inherited_hooks(mode))?;
        // What began to await during the first wait refuses the close here, before anybody sees it frozen.
        if inside.wait(close_lock).await? && mode.may_be_refused() {
            inside.wait(close_lock).await?;
        }
        let was_open = close_lock.freeze()?;
        let tell_runs = || container.inspect(|root| root.tell_runs_of_close());
        if !mode.may_be_refused() {
            tell_runs();
        }
        while inside.wait(close_lock).await.inspect_err(|_| close_lock.thaw_if(was_open))? {}
        if let Some(root) = container {
            // Another fork may have been dropped during the waits, leaving its async hooks to this one.
            root.check_inherited_hooks(mode).inspect_err(|_| close_lock.thaw_if(was_open))?;
            root.release_ready_instances(mode.is_implicit);
        }
        // The other fork may also be dropped just after that check, and then this step refuses.
        close_lock.begin_hooks(&self).inspect_err(|_| close_lock.thaw_if(was_open))?;
        if mode.may_be_refused() {
            tell_runs();
        }
        Ok(())
    }
}
