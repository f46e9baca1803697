//! From the signal to the end of the close.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use parking_lot::Mutex;

use super::faults::{self, Cancelled};
use super::stop_order::Turns;
use super::tasks::Tasks;
use super::waits::{Wait, logging_waits};
use crate::engine::{Arrival, Holdable, Node, Owner, Root, RunControl, WeakNode};
use crate::error::{Error, Result};
use crate::lifetime::Outcome;
use crate::storage::Status;
use crate::timer::{PATIENCE, all_succeed, sleep, unless};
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
            self.stop(&mut tasks, &awaited).await;
            let failures = std::mem::take(&mut tasks.failures);
            drop(tasks);
            if !failures.is_empty() {
                self.root.store.mark(Outcome::Failed);
            }
            Error::first_of(failures, self.close().await)
        };
        let waits = || {
            let tasks = awaited.lock().clone().into_iter().map(Wait::Task);
            tasks.chain(Wait::for_units_and_hooks(self.root)).collect()
        };
        logging_waits(whole, waits).await
    }

    /// Ends the tasks and the units of work, and cancels what outlasts the grace.
    async fn stop(&self, tasks: &mut Tasks, awaited: &Mutex<Vec<ServiceId>>) {
        let Settings { grace, is_concurrent, .. } = self.settings;
        let patience = PATIENCE.min(grace / 4);
        let mut turns = Turns::new((self.root, self.control), tasks, awaited, patience);
        let in_order = async {
            turns.finish(is_concurrent).await;
            unless(self.control.closed.requested(), self.drain()).await
        };
        let grace_ends = async { _ = unless(self.control.hurry.requested(), sleep(grace)).await };
        let outlasted = match unless(grace_ends, in_order).await {
            Some(Some(())) => return,
            Some(None) => None,
            None => Some(grace),
        };

        self.control.hurry.request();
        let earlier_failures = turns.tasks.failures.len();
        let mut cancelled = Cancelled { units: self.cancel_units(), tasks: turns.cancel_asked() };
        turns.tasks.cut_short = Some(Vec::new());
        // For half of it the order still holds, since a rollback may need one of those that are left.
        let half = grace.min(LAST_GRACE) / 2;
        if unless(sleep(half), turns.finish(true)).await.is_none() {
            turns.ask_all();
            unless(sleep(half), turns.finish(true)).await;
        }
        self.root.admission.set_sealed(true);
        cancelled.units.extend(self.cancel_units());
        cancelled.tasks.extend(turns.tasks.cut_short.take().into_iter().flatten());
        cancelled.tasks.extend(turns.cancel_asked());
        let failures = &mut turns.tasks.failures;
        failures.splice(earlier_failures..earlier_failures, cancelled.into_error(outlasted));
    }

    /// Waits until no work is left, and refuses more from then on.
    async fn drain(&self) {
        let is_done: fn(Owner<'_>, &Status) -> bool = match self.settings.close_within {
            // Under a limit of their own, rollbacks are waited for in the close.
            Some(_) => |_, status| status.has_ended() || status.is_handed_over(),
            None => |_, status| status.has_ended(),
        };
        let end = |scope: WeakNode| scope.wait_until(is_done, PATIENCE).map(|_| Ok(())).boxed();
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

    /// Returns the service of each unit that it has cancelled, where that is known.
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
            self.root.owner().wait_for_ending_inside(PATIENCE.min(limit / 4)).await;
            let children = RunControl::all_ended(self.children().collect());
            unless(sleep((LAST_GRACE + 2 * PATIENCE).min(limit / 2)), children).await;
            self.root.owner().close_for_caller().await
        });
        let Some(limit) = self.settings.close_within else { return close.await };
        if let Some(closed) = unless(sleep(limit), &mut close).await {
            return closed;
        }
        let error = self.close_timed_out(limit);
        drop(close);
        self.root.store.freeze();
        Err(error)
    }

    fn close_timed_out(&self, limit: Duration) -> Error {
        let inside = self.root.owner().descendants();
        let ending =
            inside.iter().rev().map(Node::owner).filter(|it| it.store().status().is_ending());
        let stores: Vec<_> = ending.chain([self.root.owner()]).map(Owner::store).collect();
        let running: Vec<_> = stores.iter().filter_map(|it| it.disposing()).collect();
        let not_run: Vec<_> = stores.iter().flat_map(|it| it.undisposed()).collect();
        faults::close_timed_out(limit, &running, &not_run)
    }
}
