//! How a close waits for the owners that are ending inside its own.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use rustc_hash::FxHashSet;

use crate::engine::{Owner, Role, SharedOwner, WeakOwner};
use crate::error::text::listed;
use crate::error::{ErrorKind, Result};
use crate::lifetime::Outcome;
use crate::storage::{Closer, Keeper, Status, Turn};
use crate::sync::contain;
use crate::timer::{self, LONG_WAIT, TIME_TO_DROP_WORK, all_succeed, run_until, sleep};
use crate::trail::{self, Work, faults};

/// How often a blocking closer looks for a job that another thread may be polling, a millisecond apart.
const LOOKS_FOR_JOB: usize = 1000;

/// The waits of one close.
pub(super) struct Inside<'a> {
    owner: Owner<'a>,
    /// The owners that are waiting for this very close, since one of their hooks has begun it.
    passed_over: FxHashSet<Work>,
    /// When the close first had to wait.
    since: Option<Instant>,
    has_logged: bool,
}

impl<'a> Inside<'a> {
    pub fn of(owner: Owner<'a>) -> Self {
        Self { owner, passed_over: FxHashSet::default(), since: None, has_logged: false }
    }

    /// Waits for all that is ending inside now, and closes the children that only that work kept alive.
    /// Returns whether there was anything to wait for.
    pub async fn wait(&mut self, turn: &mut Turn<'_>) -> Result<bool> {
        let closer = turn.closer();
        self.passed_over.extend(trail::steps());
        let mut ending = self.owner.ending_inside();
        ending.retain(|(close, _)| !self.passed_over.contains(close));
        let has_waited = !ending.is_empty();
        if has_waited && closer.can_await {
            turn.suspend();
            self.await_all(ending).await;
        } else {
            self.block_on_all(ending, closer)?;
        }
        for child in self.owner.abandoned_children() {
            if closer.can_await {
                turn.suspend();
            }
            close_abandoned(child, closer.can_await).await;
        }
        Ok(has_waited)
    }

    async fn await_all(&mut self, ending: Vec<(Work, WeakOwner)>) {
        let cycles = parking_lot::Mutex::new(Vec::new());
        let wait = |(close, shared): (Work, WeakOwner)| {
            let cycles = &cycles;
            let waited = shared.wait_until(has_settled, TIME_TO_DROP_WORK);
            let pass_over_if_cycle = move |waited: Result<()>| {
                cycles.lock().extend(waited.err().map(|_| close));
                Ok(())
            };
            waited.map(pass_over_if_cycle).boxed()
        };
        let mut waits = pin!(all_succeed(ending.into_iter().map(wait).collect()));
        let waits = poll_fn(|cx| {
            let _mark = trail::enter_if_room(Work::WAITING_INSIDE);
            waits.as_mut().poll(cx)
        });
        let log_if_long = async {
            if let Some(time_left) = self.time_until_log() {
                timer::sleep_without_spinning(time_left).await;
                self.log();
            }
            pending::<()>().await;
        };
        run_until(waits, log_if_long).await;
        self.passed_over.extend(cycles.lock().drain(..));
    }

    /// The innermost come first, since the others wait for them.
    fn block_on_all(&mut self, ending: Vec<(Work, WeakOwner)>, closer: Closer) -> Result<()> {
        for (close, shared) in ending.into_iter().rev() {
            match self.block_on(&shared) {
                Err(error) if error.kind() == ErrorKind::Cycle || closer.is_unattended => {
                    self.passed_over.insert(close);
                }
                waited => waited?,
            }
        }
        Ok(())
    }

    /// A thread must not block on a future. But an owner without async hooks needs none: its cancelled work is
    /// rolled back here, and its job is polled here.
    fn block_on(&mut self, inner: &WeakOwner) -> Result<()> {
        let mut looks = 0..LOOKS_FOR_JOB;
        while let Some(shared) = inner.upgrade() {
            let owner = shared.owner();
            let Some((status, watch)) = owner.store().watch_status(|it| has_settled(owner, it))
            else {
                break;
            };
            let is_sync = !owner.store().has_async_hook();
            match (&status.keeper, owner.scope) {
                (_, Some(scope))
                    if status.is_unkept()
                        && (is_sync || !scope.is_polled.load(Ordering::Acquire)) =>
                {
                    scope.hand_over(Outcome::Dropped);
                    continue;
                }
                (Keeper::Job(job), _)
                    if watch.suspends()
                        && is_sync
                        && owner.ending_inside().is_empty()
                        && looks.next().is_some()
                        && (job.poll_if_due() || timer::pause_thread()) =>
                {
                    continue;
                }
                _ => {}
            }
            let awaited = watch.suspends().then(|| describe(owner));
            drop(shared);
            if self.time_until_log() == Some(Duration::ZERO) {
                self.log();
            }
            watch.block_on_close(self.time_until_log(), awaited)?;
        }
        Ok(())
    }

    /// `None` once the wait has been logged, and where there is no clock.
    fn time_until_log(&mut self) -> Option<Duration> {
        self.since = self.since.or_else(timer::now);
        self.since.filter(|_| !self.has_logged).map(|it| LONG_WAIT.saturating_sub(it.elapsed()))
    }

    fn log(&mut self) {
        self.has_logged = true;
        let ending = self.owner.ending_inside().into_iter().rev();
        let awaited: Vec<_> =
            ending.filter_map(|(_, it)| Some(describe(it.upgrade()?.owner()))).collect();
        let closing = if self.owner.scope.is_some() { "a scope" } else { "the container" };
        let awaited = listed(awaited.into_iter());
        contain(|| tracing::warn!("the close of {closing} has waited {LONG_WAIT:?} for {awaited}"));
    }
}

/// How messages write an owner that is ending inside another.
fn describe(owner: Owner<'_>) -> String {
    let kind = if owner.scope.is_some() { "an inner scope" } else { "a child container" };
    match (owner.store().disposing(), owner.store().undisposed().first()) {
        (Some(service), _) => format!("{kind}, in the hook of {}", faults::label(service)),
        (None, Some(&next)) => format!("{kind}, before the hook of {}", faults::label(next)),
        (None, None) => kind.into(),
    }
}

impl Owner<'_> {
    /// Waits for all that is ending inside now. Cancelled work gets so much `patience` to be dropped.
    pub async fn wait_for_ending_inside(self, patience: Duration) {
        let ending = self.ending_inside().into_iter();
        let waits = ending
            .map(|(_, shared)| shared.wait_until(has_settled, patience).map(|_| Ok(())).boxed());
        drop(all_succeed(waits.collect()).await);
    }

    /// Each with its close, outermost first.
    pub fn ending_inside(self) -> Vec<(Work, WeakOwner)> {
        let inside = self.descendants();
        let ending = inside
            .iter()
            .map(SharedOwner::owner)
            .filter(|owner| !has_settled(*owner, &owner.store().status()));
        ending.map(|owner| (owner.store().closing(), owner.downgrade())).collect()
    }

    /// The children that no `Container` refers to, and in which all has ended, innermost first. Each is
    /// about to be dropped, by whoever lets go of its last scope.
    fn abandoned_children(self) -> Vec<SharedOwner> {
        let (mut inside, mut in_use) = (self.descendants(), FxHashSet::default());
        inside.reverse();
        inside.retain(|shared| {
            let (owner, is_over) = (shared.owner(), shared.owner().store().phase().is_over());
            let is_kept = owner.scope.is_some() || owner.root.is_kept_by_user();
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
fn close_abandoned(child: SharedOwner, can_await: bool) -> BoxFuture<'static, ()> {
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

impl WeakOwner {
    /// Waits until the owner has ended, with its hooks.
    pub async fn ended(self, patience: Duration) {
        drop(self.wait_until(|_, status| status.has_ended(), patience).await);
    }

    /// Waits until the owner's status `is_reached`, and helps it to get there.
    ///
    /// Cancelled work is woken so that it is dropped before its rollback, but it may never be polled
    /// again. After so much `patience`, it is rolled back even so.
    pub async fn wait_until(
        self,
        is_reached: fn(Owner<'_>, &Status) -> bool,
        patience: Duration,
    ) -> Result<()> {
        let roll_back = || self.upgrade()?.owner().scope?.hand_over(Outcome::Dropped);
        while let Some(shared) = self.upgrade() {
            let owner = shared.owner();
            let Some((status, watch)) = owner.store().watch_status(|it| is_reached(owner, it))
            else {
                break;
            };
            let is_polled = owner.scope.is_some_and(|it| it.is_polled.load(Ordering::Acquire));
            drop(shared);
            if status.is_unkept() && !is_polled {
                roll_back();
            }
            let help = async {
                match &status.keeper {
                    Keeper::Job(job) => job.help().await,
                    _ if status.is_unkept() => _ = sleep(patience).map(|()| roll_back()).await,
                    _ => {}
                }
                pending::<()>().await;
            };
            run_until(watch.wait(&[]), help).await.transpose()?;
        }
        Ok(())
    }
}
