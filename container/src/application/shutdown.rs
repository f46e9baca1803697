//! From the signal to the end of the close.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use parking_lot::Mutex;

use super::faults::{self, Cancelled};
use super::stop_order::StopOrder;
use super::tasks::Tasks;
use super::waits::{Wait, logging_waits};
use crate::engine::{Arrival, Holdable, Owner, Root, RunControl, SharedOwner, WeakOwner};
use crate::error::{Error, Result};
use crate::lifetime::Outcome;
use crate::storage::Status;
use crate::timer::{TIME_TO_DROP_WORK, all_succeed, run_until, sleep};
use crate::trail::ServiceId;

/// The upper bound on the second grace period.
const LAST_GRACE: Duration = Duration::from_secs(5);
/// How long a task waits for the scopes that another task has opened, before that task is asked early.
const TIME_BEFORE_EARLY_TURN: Duration = Duration::from_secs(1);
/// A child's run needs its own second grace period, and some time to roll back and close.
const TIME_FOR_RUNS_OF_CHILDREN: Duration = LAST_GRACE.saturating_add(Duration::from_secs(2));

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
        let awaited = Mutex::new(BTreeMap::new());
        let whole = async {
            self.stop(&mut tasks, &awaited).await;
            let failures = std::mem::take(&mut tasks.failures);
            drop(tasks);
            if !failures.is_empty() {
                self.root.store.mark(Outcome::Failed);
            }
            Error::first_of(failures, self.close().await)
        };
        let waits = || {
            let tasks = awaited.lock().clone().into_values().map(Wait::Task);
            tasks.chain(Wait::for_units_and_hooks(self.root)).collect()
        };
        logging_waits(whole, waits).await
    }

    /// Ends the tasks and the units of work, and cancels what outlasts the grace.
    async fn stop(&self, tasks: &mut Tasks, awaited: &Mutex<BTreeMap<usize, ServiceId>>) {
        let Settings { grace, is_concurrent, .. } = self.settings;
        let patience = TIME_BEFORE_EARLY_TURN.min(grace / 4);
        let mut stop_order = StopOrder::new((self.root, self.control), tasks, awaited, patience);
        let in_order = async {
            stop_order.finish(is_concurrent).await;
            run_until(self.drain(), self.control.closed.requested()).await
        };
        let grace_ends =
            async { _ = run_until(sleep(grace), self.control.hurry.requested()).await };
        let outlasted = match run_until(in_order, grace_ends).await {
            Some(Some(())) => return,
            Some(None) => None,
            None => Some(grace),
        };

        self.control.hurry.request();
        let earlier_failures = stop_order.tasks.failures.len();
        let mut cancelled =
            Cancelled { units: self.cancel_units(), tasks: stop_order.cancel_asked() };
        stop_order.tasks.cut_short = Some(Vec::new());
        // For half of the second grace the order still holds, since a rollback may need one of the remaining tasks.
        let half = grace.min(LAST_GRACE) / 2;
        if run_until(stop_order.finish(true), sleep(half)).await.is_none() {
            stop_order.ask_all();
            run_until(stop_order.finish(true), sleep(half)).await;
        }
        self.root.admission.set_sealed(true);
        cancelled.units.extend(self.cancel_units());
        cancelled.tasks.extend(stop_order.tasks.cut_short.take().unwrap_or_default());
        cancelled.tasks.extend(stop_order.cancel_asked());
        let failures = &mut stop_order.tasks.failures;
        failures.splice(earlier_failures..earlier_failures, cancelled.into_error(outlasted));
    }

    /// Waits until no work is left, and refuses more from then on.
    async fn drain(&self) {
        let is_done: fn(Owner<'_>, &Status) -> bool = match self.settings.close_within {
            // Under a limit of their own, rollbacks are waited for in the close.
            Some(_) => |_, status| status.has_ended() || status.is_handed_over(),
            None => |_, status| status.has_ended(),
        };
        let end =
            |scope: WeakOwner| scope.wait_until(is_done, TIME_TO_DROP_WORK).map(|_| Ok(())).boxed();
        // A follow-up job is announced, so that a chain of them costs no further walks of the tree.
        self.root.admission.set_counting(true);
        for is_sealed in [false, true] {
            self.root.admission.set_sealed(is_sealed);
            loop {
                let children: Vec<_> = self.children().inspect(|run| run.stop.request()).collect();
                let units = self.root.owner().scopes_inside().filter(|scope| {
                    let status = scope.store.status();
                    status.unit.is_some() && !is_done(scope.owner(), &status)
                });
                let mut ends: Vec<_> = units.map(|it| end(it.owner().downgrade())).collect();
                if ends.is_empty() && children.is_empty() {
                    break;
                }
                while !ends.is_empty() {
                    drop(all_succeed(std::mem::take(&mut ends)).await);
                    for arrival in std::mem::take(&mut *self.control.arrivals.lock()) {
                        if let Arrival::Unit(unit) = arrival {
                            ends.push(end(unit.scope));
                        }
                    }
                }
                RunControl::all_ended(children).await;
            }
        }
    }

    fn children(&self) -> impl Iterator<Item = Arc<RunControl>> {
        self.root.runs_besides(self.control).into_iter()
    }

    /// Cancels the open units of work, and returns the service of each, where that is known.
    fn cancel_units(&self) -> Vec<Option<ServiceId>> {
        let cancelled = self.root.owner().cancel_units_inside();
        for run in self.children() {
            run.stop.request();
            run.hurry.request();
        }
        cancelled.iter().map(|scope| scope.service()).collect()
    }

    async fn close(&self) -> Result<()> {
        // Work and runs that nobody polls must leave most of the limit to the hooks.
        let limit = self.settings.close_within.unwrap_or(Duration::MAX);
        let mut close = Box::pin(async {
            self.root.owner().wait_for_ending_inside(TIME_TO_DROP_WORK.min(limit / 4)).await;
            let children = RunControl::all_ended(self.children().collect());
            run_until(children, sleep(TIME_FOR_RUNS_OF_CHILDREN.min(limit / 2))).await;
            self.root.owner().close_for_caller().await
        });
        let Some(limit) = self.settings.close_within else { return close.await };
        if let Some(closed) = run_until(&mut close, sleep(limit)).await {
            return closed;
        }
        let error = self.close_timed_out(limit);
        drop(close);
        self.root.store.freeze();
        Err(error)
    }

    fn close_timed_out(&self, limit: Duration) -> Error {
        let inside = self.root.owner().descendants();
        let ending = inside
            .iter()
            .rev()
            .map(SharedOwner::owner)
            .filter(|it| it.store().status().is_ending());
        let stores: Vec<_> = ending.chain([self.root.owner()]).map(Owner::store).collect();
        let running: Vec<_> = stores.iter().filter_map(|it| it.disposing()).collect();
        let mut not_run = Vec::new();
        stores.iter().for_each(|it| not_run.append(&mut it.undisposed()));
        faults::close_timed_out(limit, &running, &not_run)
    }
}
