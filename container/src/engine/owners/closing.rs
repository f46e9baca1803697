//! The one way to close an owner, whoever begins it: a caller, the last drop, or a keeper.
//!
//! 1. Take the turn. A close that is refused has changed nothing.
//! 2. Wait for what is ending inside, while its hooks can still use this owner.
//! 3. Freeze, so that nothing more begins to commit inside, and wait for whatever began meanwhile.
//! 4. Run the hooks.

use std::future::poll_fn;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use futures_util::stream::{FuturesUnordered, StreamExt};
use rustc_hash::FxHashSet;

use crate::engine::{Node, Owner, Role, WeakNode};
use crate::error::{ErrorKind, Result};
use crate::lifetime::Outcome;
use crate::storage::{Closer, Keeper, Phase, Status, Taking, Turn};
use crate::timer::{PATIENCE, sleep, unless};
use crate::trail::{self, Work};

impl Owner<'_> {
    /// [`close`](Self::close) for a closer that cannot await.
    #[inline]
    pub fn close_blocking(self, closer: Closer) -> Result<()> {
        self.close(closer).now_or_never().expect("it blocks where it must wait")
    }

    /// Closes an owner whose last hold has gone. Failures are only logged.
    #[inline]
    pub(super) fn close_dropped(self) {
        if !self.store().phase().is_over() {
            self.store().mark(self.store().outcome_of_drop());
            drop(self.close_blocking(Closer::DROP));
        }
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
                    (Phase::AfterSuccess, Some(scope)) => _ = scope.hand_over(Outcome::Success),
                    _ => {}
                }
            }
        }

        let _if_cancelled = IfCancelled(self);
        self.close(Closer::AWAITING).await
    }

    /// If this is dropped, the next close goes on with the very hook that was in progress.
    pub async fn close(self, closer: Closer) -> Result<()> {
        let mut turn = Turn::new(self.store(), closer);
        loop {
            match self.on_trail(|| turn.try_take(&self))? {
                Taking::HooksBegun => break,
                Taking::NothingLeft => return Ok(()),
                Taking::Taken => {
                    let mut inside = Box::pin(self.end_inside(&mut turn));
                    poll_fn(move |task| self.on_trail(|| inside.as_mut().poll(task))).await?;
                    break;
                }
                Taking::Busy(watch) => {
                    match Box::pin(watch.wait_or_block(closer.can_await)).await {
                        // A close from within a hook has nothing to add to the close that runs the hook.
                        Err(error) if error.kind() == ErrorKind::Cycle => return Ok(()),
                        waited => waited?,
                    }
                }
            }
        }
        poll_fn(|task| self.on_trail(|| turn.poll_hooks(&self, task))).await
    }

    /// With the close on the trail, a hook that closes its own owner is noticed as a cycle.
    #[inline]
    fn on_trail<R>(self, work: impl FnOnce() -> R) -> R {
        let _step = trail::enter_if_room(self.store().closing());
        work()
    }

    /// Steps 2 and 3, up to the first hook.
    async fn end_inside(self, turn: &mut Turn<'_>) -> Result<()> {
        let (closer, mut passed_over) = (turn.closer(), FxHashSet::default());
        let container = self.scope.is_none().then_some(self.root);
        container.map_or(Ok(()), |root| root.admit_closer_of_shares(closer))?;
        self.wait_inside(turn, &mut passed_over).await?;
        turn.freeze()?;
        container.inspect(|root| root.tell_runs_of_close());
        while self.wait_inside(turn, &mut passed_over).await? {}
        container.inspect(|root| root.release_shares(closer.is_unattended));
        turn.begin_hooks(&self)
    }

    /// Waits for all that is ending inside now, and closes the children that only that work kept alive.
    /// Returns whether there was anything to wait for.
    ///
    /// `passed_over` collects the owners that are waiting for this very call, since one of their hooks
    /// has made it.
    async fn wait_inside(
        self,
        turn: &mut Turn<'_>,
        passed_over: &mut FxHashSet<Work>,
    ) -> Result<bool> {
        let closer = turn.closer();
        passed_over.extend(trail::steps());
        let wait = |(id, node): (Work, WeakNode)| async move {
            (id, node.wait_until(has_settled, closer.can_await, PATIENCE).await)
        };
        let ending = self.ending_inside().into_iter().filter(|(id, _)| !passed_over.contains(id));
        let mut waits: FuturesUnordered<_> = ending.map(wait).collect();
        let has_waited = !waits.is_empty();
        if has_waited && closer.can_await {
            turn.suspend();
        }
        while let Some((id, waited)) = waits.next().await {
            match waited {
                Err(error) if error.kind() == ErrorKind::Cycle || closer.is_unattended => {
                    passed_over.insert(id);
                }
                waited => waited?,
            }
        }
        for child in self.abandoned_children() {
            if closer.can_await {
                turn.suspend();
            }
            close_abandoned(child, closer.can_await).await;
        }
        Ok(has_waited)
    }

    /// Waits for all that is ending inside now. Cancelled work gets so much `patience` to be dropped.
    pub async fn wait_for_ending_inside(self, patience: Duration) {
        let ending = self.ending_inside().into_iter();
        let waits = ending.map(|(_, node)| node.wait_until(has_settled, true, patience));
        waits.collect::<FuturesUnordered<_>>().count().await;
    }

    fn ending_inside(self) -> Vec<(Work, WeakNode)> {
        let inside = self.descendants();
        let ending =
            inside.iter().map(Node::owner).filter(|it| !has_settled(*it, &it.store().status()));
        ending.map(|it| (it.store().closing(), it.downgrade())).collect()
    }

    /// The children that no `Container` refers to, and in which all has ended, innermost first. Each is
    /// about to be dropped, by whoever lets go of its last scope.
    fn abandoned_children(self) -> Vec<Node> {
        let (mut inside, mut in_use) = (self.descendants(), FxHashSet::default());
        inside.reverse();
        inside.retain(|node| {
            let (owner, is_over) = (node.owner(), node.owner().store().phase().is_over());
            let is_kept =
                owner.scope.is_some() || owner.root.containers.load(Ordering::Acquire) > 0;
            let is_in_use = (is_kept && !is_over) || in_use.contains(&owner.store().closing());
            if is_in_use {
                in_use.extend(owner.outer_store().map(|store| store.closing()));
            }
            !is_in_use && !is_over && !trail::contains(owner.store().closing())
        });
        inside
    }
}

/// The box ends the recursion of the future's type.
fn close_abandoned(child: Node, can_await: bool) -> BoxFuture<'static, ()> {
    Box::pin(async move {
        child.owner().store().mark(Outcome::Dropped);
        drop(child.owner().close(Closer { can_await, is_unattended: true }).await);
    })
}

/// Whether an owner delays no close around it: it has ended, or it is idle.
fn has_settled(owner: Owner<'_>, status: &Status) -> bool {
    match owner.scope {
        Some(scope) if scope.role == Role::Cleanup => status.has_ended(),
        _ => !status.is_ending(),
    }
}

impl WeakNode {
    /// Waits until the owner has ended, with its hooks.
    pub async fn ended(self, patience: Duration) {
        drop(self.wait_until(|_, status| status.has_ended(), true, patience).await);
    }

    /// Waits until the owner's status `is_reached`, and helps it to get there.
    ///
    /// Cancelled work is woken so that it is dropped before its rollback, but it may never be polled
    /// again. After so much `patience`, it is rolled back even so.
    pub async fn wait_until(
        self,
        is_reached: fn(Owner<'_>, &Status) -> bool,
        can_await: bool,
        patience: Duration,
    ) -> Result<()> {
        let roll_back = || self.upgrade()?.owner().scope?.hand_over(Outcome::Dropped);
        while let Some(node) = self.upgrade() {
            let owner = node.owner();
            let Some((status, watch)) = owner.store().watch_status(|it| is_reached(owner, it))
            else {
                break;
            };
            let is_polled = owner.scope.is_some_and(|it| it.is_polled.load(Ordering::Acquire));
            drop(node);
            let is_unkept =
                status.phase.is_cancelled() && !status.has_closer && !status.is_handed_over();
            if is_unkept && !is_polled {
                roll_back();
                if !can_await {
                    continue;
                }
            }
            let help = async {
                match &status.keeper {
                    Keeper::Job(job) => job.help().await,
                    _ if is_unkept => _ = sleep(patience).map(|()| roll_back()).await,
                    _ => {}
                }
                std::future::pending::<()>().await;
            };
            unless(help, watch.wait_or_block(can_await)).await.transpose()?;
        }
        Ok(())
    }
}
