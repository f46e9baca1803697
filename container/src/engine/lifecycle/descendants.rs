//! How a close waits for the owners that are ending inside its own.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use rustc_hash::FxHashSet;

use crate::engine::lifecycle::close_lock::{CloseLock, CloseMode};
use crate::engine::owners::scope_state::Role;
use crate::engine::owners::tree::{Owner, OwnerArc, WeakOwner};
use crate::error::text::listed;
use crate::error::{ErrorKind, Result};
use crate::lifetime::Outcome;
use crate::stack::{self, Frame, errors};
use crate::storage::{BackgroundCloser, Status};
use crate::sync::catch_panic;
use crate::timer::{self, LONG_WAIT, TIME_TO_DROP_WORK, all_succeed, run_until, sleep};

/// How often a blocking closer looks for a job that another thread may be polling, a millisecond apart.
const LOOKS_FOR_JOB: usize = 1000;

/// The waits of one close.
pub(crate) struct DescendantWaiter<'a> {
    owner: Owner<'a>,
    /// The owners that are waiting for this very close, since one of their hooks has begun it.
    passed_over: FxHashSet<Frame>,
    /// When the close first had to wait.
    since: Option<Instant>,
    has_logged: bool,
}

impl<'a> DescendantWaiter<'a> {
    pub fn of(owner: Owner<'a>) -> Self {
        Self { owner, passed_over: FxHashSet::default(), since: None, has_logged: false }
    }

    /// Waits for all that is ending inside now, and closes the children that only that work kept alive.
    /// Returns whether there was anything to wait for.
    pub async fn wait(&mut self, close_lock: &mut CloseLock<'_>) -> Result<bool> {
        let mode = close_lock.mode();
        self.passed_over.extend(stack::frames());
        let mut ending = self.owner.closing_descendants();
        ending.retain(|(close, _)| !self.passed_over.contains(close));
        let has_waited = !ending.is_empty();
        if has_waited && mode.can_await {
            close_lock.suspend();
            self.await_all(ending).await;
        } else {
            self.block_on_all(ending, mode)?;
        }
        for child in self.owner.abandoned_children() {
            if mode.can_await {
                close_lock.suspend();
            }
            close_abandoned(child, mode.can_await).await;
        }
        Ok(has_waited)
    }

    async fn await_all(&mut self, ending: Vec<(Frame, WeakOwner)>) {
        let cycles = parking_lot::Mutex::new(Vec::new());
        let wait = |(close, shared): (Frame, WeakOwner)| {
            let cycles = &cycles;
            let waited = shared.wait_until(is_idle_or_closed, TIME_TO_DROP_WORK);
            let pass_over_if_cycle = move |waited: Result<()>| {
                cycles.lock().extend(waited.err().map(|_| close));
                Ok(())
            };
            waited.map(pass_over_if_cycle).boxed()
        };
        let mut waits = pin!(all_succeed(ending.into_iter().map(wait).collect()));
        let waits = poll_fn(|cx| {
            let _mark = stack::push_if_room(Frame::WAITING_FOR_DESCENDANTS);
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
    fn block_on_all(&mut self, ending: Vec<(Frame, WeakOwner)>, mode: CloseMode) -> Result<()> {
        for (close, shared) in ending.into_iter().rev() {
            match self.block_on(&shared) {
                Err(error) if error.kind() == ErrorKind::Cycle || mode.is_implicit => {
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
            let Some((status, watch)) =
                owner.store().watch_status(|it| is_idle_or_closed(owner, it))
            else {
                break;
            };
            let is_sync = !owner.store().has_async_hook();
            match (&status.background_closer, owner.scope) {
                (_, Some(scope))
                    if status.needs_closer()
                        && (is_sync || !scope.is_polled.load(Ordering::Acquire)) =>
                {
                    scope.detach(Outcome::Dropped);
                    continue;
                }
                (BackgroundCloser::Job(job), _)
                    if watch.suspends()
                        && is_sync
                        && owner.closing_descendants().is_empty()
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
        let ending = self.owner.closing_descendants().into_iter().rev();
        let awaited: Vec<_> =
            ending.filter_map(|(_, it)| Some(describe(it.upgrade()?.owner()))).collect();
        let closing = if self.owner.scope.is_some() { "a scope" } else { "the container" };
        let awaited = listed(awaited.into_iter());
        catch_panic(|| {
            tracing::warn!("the close of {closing} has waited {LONG_WAIT:?} for {awaited}")
        });
    }
}

/// How messages write an owner that is ending inside another.
fn describe(owner: Owner<'_>) -> String {
    let kind = if owner.scope.is_some() { "an inner scope" } else { "a child container" };
    match (owner.store().disposing(), owner.store().undisposed().first()) {
        (Some(service), _) => format!("{kind}, in the hook of {}", errors::label(service)),
        (None, Some(&next)) => format!("{kind}, before the hook of {}", errors::label(next)),
        (None, None) => kind.into(),
    }
}

impl Owner<'_> {
    /// Waits for all that is ending inside now. Cancelled work gets so much `timeout` to be dropped.
    pub async fn wait_for_closing_descendants(self, timeout: Duration) {
        let ending = self.closing_descendants().into_iter();
        let waits = ending.map(|(_, shared)| {
            shared.wait_until(is_idle_or_closed, timeout).map(|_| Ok(())).boxed()
        });
        drop(all_succeed(waits.collect()).await);
    }

    /// Each with its close, outermost first.
    pub fn closing_descendants(self) -> Vec<(Frame, WeakOwner)> {
        let inside = self.descendants();
        let ending = inside
            .iter()
            .map(OwnerArc::owner)
            .filter(|owner| !is_idle_or_closed(*owner, &owner.store().status()));
        ending.map(|owner| (owner.store().close_frame(), owner.downgrade())).collect()
    }

    /// The children that no `Container` refers to, and in which all has ended, innermost first. Each is
    /// about to be dropped, by whoever lets go of its last scope.
    fn abandoned_children(self) -> Vec<OwnerArc> {
        let (mut inside, mut in_use) = (self.descendants(), FxHashSet::default());
        inside.reverse();
        inside.retain(|shared| {
            let (owner, is_over) = (shared.owner(), shared.owner().store().phase().is_over());
            let is_kept = owner.scope.is_some() || owner.root.is_kept_by_user();
            let is_in_use = (is_kept && !is_over) || in_use.contains(&owner.store().close_frame());
            if is_in_use {
                in_use.extend(owner.outer_store().map(|store| store.close_frame()));
            }
            !is_in_use && !is_over && !stack::contains(owner.store().close_frame())
        });
        inside
    }
}

/// The box ends the recursion of the future's type.
fn close_abandoned(child: OwnerArc, can_await: bool) -> BoxFuture<'static, ()> {
    Box::pin(async move {
        child.owner().store().mark(Outcome::Dropped);
        drop(child.owner().close(CloseMode { can_await, is_implicit: true }).await);
    })
}

/// Whether an owner delays no close around it: it has ended, or it is idle.
fn is_idle_or_closed(owner: Owner<'_>, status: &Status) -> bool {
    match owner.scope {
        Some(scope) if scope.role == Role::Cleanup => status.has_ended(),
        _ => !status.is_closing(),
    }
}

impl WeakOwner {
    /// Waits until the owner has ended, with its hooks.
    pub async fn ended(self, timeout: Duration) {
        drop(self.wait_until(|_, status| status.has_ended(), timeout).await);
    }

    /// Waits until the owner's status `is_reached`, and helps it to get there.
    ///
    /// Cancelled work is woken so that it is dropped before its rollback, but it may never be polled
    /// again. After so much `timeout`, it is rolled back even so.
    pub async fn wait_until(
        self,
        is_reached: fn(Owner<'_>, &Status) -> bool,
        timeout: Duration,
    ) -> Result<()> {
        let roll_back = || self.upgrade()?.owner().scope?.detach(Outcome::Dropped);
        while let Some(shared) = self.upgrade() {
            let owner = shared.owner();
            let Some((status, watch)) = owner.store().watch_status(|it| is_reached(owner, it))
            else {
                break;
            };
            let is_polled = owner.scope.is_some_and(|it| it.is_polled.load(Ordering::Acquire));
            drop(shared);
            if status.needs_closer() && !is_polled {
                roll_back();
            }
            let help = async {
                match &status.background_closer {
                    BackgroundCloser::Job(job) => job.help().await,
                    _ if status.needs_closer() => _ = sleep(timeout).map(|()| roll_back()).await,
                    _ => {}
                }
                pending::<()>().await;
            };
            run_until(watch.wait(&[]), help).await.transpose()?;
        }
        Ok(())
    }
}
