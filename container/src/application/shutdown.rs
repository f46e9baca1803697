//! From the signal to the end of the close.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;

use super::faults::{self, Cancelled};
use super::tasks::Tasks;
use super::turns::Turns;
use super::waits::{Wait, logging_waits, sleep, unless};
use crate::engine::{OpenUnit, PATIENCE, Root, RunControl};
use crate::error::{Error, Result};
use crate::lifetime::Outcome;
use crate::storage::Store;
use crate::trail::ServiceId;

/// The most that the tasks get whose turn had not come when the grace ran out.
const LAST_GRACE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    pub grace: Duration,
    pub is_concurrent: bool,
    pub close_within: Option<Duration>,
}

pub(super) struct Shutdown<'a> {
    pub root: &'a Arc<Root>,
    pub control: &'a Arc<RunControl>,
    pub settings: Settings,
}

impl Shutdown<'_> {
    pub async fn run(&self, mut tasks: Tasks) -> Result<()> {
        let awaited = Mutex::default();
        let whole = async {
            let cancelled = self.stop(&mut tasks, &awaited).await;
            let failures = std::mem::take(&mut tasks.failures);
            drop(tasks);
            if !failures.is_empty() {
                self.root.store.mark(Outcome::Failed);
            }
            Error::first_of(failures, self.close(cancelled).await)
        };
        let waits = || {
            let tasks = awaited.lock().clone().into_iter().map(Wait::Task);
            tasks.chain(Wait::for_units_and_hooks(self.root)).collect()
        };
        logging_waits(whole, waits).await
    }

    /// Ends the tasks and the units of work, and gives the units that it had to cancel.
    async fn stop(&self, tasks: &mut Tasks, awaited: &Mutex<Vec<ServiceId>>) -> Vec<OpenUnit> {
        let Settings { grace, is_concurrent, .. } = self.settings;
        let mut turns =
            Turns::new((self.root, self.control), tasks, awaited, PATIENCE.min(grace / 4));
        let in_order = async {
            poll_fn(|run| turns.poll(run, is_concurrent)).await;
            unless(self.control.closed.requested(), self.drain()).await
        };
        let grace_ends = async { _ = unless(self.control.hurry.requested(), sleep(grace)).await };
        let outlasted = match unless(grace_ends, in_order).await {
            Some(Some(())) => return Vec::new(),
            Some(None) => None,
            None => Some(grace),
        };

        let earlier_failures = turns.tasks.failures.len();
        let (mut units, mut cancelled) = (self.cancel_units(), Cancelled::default());
        cancelled.tasks = turns.cancel_asked();
        turns.tasks.cut_short = Some(Vec::new());
        // For half of it the order still holds, since a rollback may need one of those that are left.
        let half = grace.min(LAST_GRACE) / 2;
        if unless(sleep(half), poll_fn(|run| turns.poll(run, true))).await.is_none() {
            turns.ask_all();
            unless(sleep(half), poll_fn(|run| turns.poll(run, true))).await;
        }
        self.root.set_sealed(true);
        units.extend(self.cancel_units());
        cancelled.tasks.extend(turns.tasks.cut_short.take().into_iter().flatten());
        cancelled.tasks.extend(turns.cancel_asked());
        cancelled.units = units.iter().map(OpenUnit::service).collect();
        let failures = &mut turns.tasks.failures;
        failures.splice(earlier_failures..earlier_failures, cancelled.into_error(outlasted));
        units
    }

    /// Waits until no work is left, and refuses more from then on.
    async fn drain(&self) {
        // Under a limit of their own, rollbacks are waited for in the close.
        let is_left_to_close = |unit: &OpenUnit| {
            self.settings.close_within.is_some()
                && unit.scope.upgrade().is_some_and(|it| it.is_handed_over.load(Ordering::Acquire))
        };
        for is_sealed in [false, true] {
            self.root.set_sealed(is_sealed);
            loop {
                let units = self.root.open_units().into_iter().filter(|it| !is_left_to_close(it));
                let children = self.children().inspect(|run| run.stop.request());
                let ends: Vec<_> =
                    units.map(|it| it.ended()).chain(children.map(|it| it.ended.clone())).collect();
                if ends.is_empty() {
                    break;
                }
                for end in ends {
                    end.requested().await;
                }
            }
        }
    }

    fn children(&self) -> impl Iterator<Item = Arc<RunControl>> {
        self.root.runs_besides(self.control).into_iter()
    }

    fn cancel_units(&self) -> Vec<OpenUnit> {
        let mut units = self.root.open_units();
        units.retain(|unit| unit.scope.upgrade().is_some_and(|scope| scope.cancel()));
        for run in self.children() {
            run.stop.request();
            run.hurry.request();
        }
        units
    }

    async fn close(&self, cancelled: Vec<OpenUnit>) -> Result<()> {
        let hand_over = || {
            let scopes = cancelled.iter().filter_map(|unit| unit.scope.upgrade());
            scopes.for_each(|scope| _ = scope.hand_over(Outcome::Dropped));
        };
        let mut close = Box::pin(async {
            // Each drops its work and hands itself over when it is next polled, which may be never.
            unless(sleep(PATIENCE), join_all(cancelled.iter().map(|it| it.ended().requested())))
                .await;
            hand_over();
            let children = join_all(self.children().map(|run| run.ended.requested()));
            unless(sleep(LAST_GRACE + 2 * PATIENCE), children).await;
            self.root.close_async(false).await
        });
        let Some(limit) = self.settings.close_within else { return close.await };
        if let Some(closed) = unless(sleep(limit), &mut close).await {
            return closed;
        }
        let error = self.close_timed_out(limit);
        drop(close);
        hand_over();
        self.root.store.freeze();
        Err(error)
    }

    fn close_timed_out(&self, limit: Duration) -> Error {
        let scopes: Vec<_> =
            self.root.open_units().iter().filter_map(|it| it.scope.upgrade()).collect();
        let family = self.root.family();
        let closing =
            family.iter().rev().filter(|it| Arc::ptr_eq(it, self.root) || it.store.is_closed());
        let stores: Vec<&Store> =
            scopes.iter().map(|it| &it.store).chain(closing.map(|it| &it.store)).collect();
        let running: Vec<_> = stores.iter().filter_map(|it| it.disposing()).collect();
        let not_run: Vec<_> = stores.iter().flat_map(|it| it.undisposed()).collect();
        faults::close_timed_out(limit, &running, &not_run)
    }
}
