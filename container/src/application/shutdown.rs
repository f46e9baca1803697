//! Implements the graceful shutdown at the end of `Container::run`. The shutdown stops the background tasks, waits for
//! the running jobs and requests to end, and closes the container.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::errors::{self, CancelReason, Cancelled};
use super::run_control::{Arrival, RunControl, service_of_unit};
use super::stop_order::{AskedTasks, TaskStopper};
use super::tasks::Tasks;
use super::waits::{Blocker, log_long_waits};
use crate::engine::owners::open_ref::OwnerState;
use crate::engine::owners::root::Root;
use crate::engine::owners::tree::{Owner, OwnerArc, WeakOwner};
use crate::error::{Error, Result};
use crate::lifetime::Outcome;
use crate::stack::ServiceId;
use crate::storage::Status;
use crate::timer::{TIME_TO_DROP_WORK, all_succeed, run_until, sleep};

/// The maximum length of a shutdown's second grace period. Background tasks are asked to stop in order, so the
/// shutdown's main time limit can run out before some have been asked. The second grace period gives those tasks a
/// chance to stop before they are cancelled.
const MAX_SECOND_GRACE: Duration = Duration::from_secs(5);

/// The longest time that a background task's stop may be delayed by running jobs and requests before the shutdown
/// suspects a deadlock. The shutdown then tries to end that work by stopping the service that started it, such as a web
/// server.
const MAX_DRAIN_TIMEOUT: Duration = Duration::from_secs(1);

/// How long a shutdown waits for child containers to finish their own shutdowns, before it closes the parent anyway.
/// The value allows `MAX_SECOND_GRACE` for a child's background tasks to stop, plus two seconds for the child to roll
/// back and close.
const CHILD_RUN_TIMEOUT: Duration = MAX_SECOND_GRACE.saturating_add(Duration::from_secs(2));

/// The options for a shutdown, which the user sets through the methods of `Run`.
#[derive(Clone, Copy, Debug)]
pub(super) struct ShutdownOptions {
    /// The total time that a shutdown waits for background tasks, jobs and requests to end, before it cancels them.
    pub grace: Duration,
    /// Whether tasks that do not depend on each other are asked to stop at the same time.
    pub is_concurrent: bool,
    /// The time limit for closing the container, or `None` for no limit.
    pub close_within: Option<Duration>,
}

/// The last phase of `Container::run`, which stops the background tasks and closes the container.
pub(super) struct Shutdown<'a> {
    pub root: &'a Arc<Root>,
    pub control: &'a Arc<RunControl>,
    pub options: ShutdownOptions,
}

impl Shutdown<'_> {
    /// Performs the shutdown: stops `tasks`, waits for the running jobs and requests, and closes the container.
    /// Returns the first error of the whole `Container::run` call, with the later errors attached to that error.
    pub async fn run(&self, mut tasks: Tasks) -> Result<()> {
        let asked = AskedTasks::default();
        let shutdown = async {
            self.end_tasks_and_units(&mut tasks, &asked).await;
            let failures = std::mem::take(&mut tasks.failures);
            // Dropping the tasks requests every `Stop`, for any future that a task spawned and left waiting.
            drop(tasks);
            if !failures.is_empty() {
                // The container's dispose hooks receive this outcome.
                self.root.store.mark(Outcome::Failed);
            }
            Error::first_of(failures, self.close().await)
        };
        let current_blockers = || {
            let mut blockers: Vec<_> = asked.lock().values().copied().map(Blocker::Task).collect();
            blockers.extend(Blocker::units_and_hooks(self.root));
            blockers
        };
        log_long_waits(shutdown, current_blockers).await
    }

    /// Stops the background tasks, and waits for the running jobs and requests to end. Cancels whatever is left when
    /// the shutdown's time limit runs out, or when other code closes the container.
    async fn end_tasks_and_units(&self, tasks: &mut Tasks, asked: &AskedTasks) {
        let grace = self.options.grace;
        // A short grace period must leave time to stop a task early, and for that task's work to end.
        let drain_timeout = MAX_DRAIN_TIMEOUT.min(grace / 4);
        let mut stopper = TaskStopper::new(self.root, self.control, tasks, asked, drain_timeout);

        let end_gracefully = async {
            stopper.stop_all(self.options.is_concurrent).await;
            // No unit of work can commit in a closed container, so a close ends this wait.
            run_until(self.wait_for_all_work(), self.control.closed.wait()).await
        };
        // A parent container sets `hurry` when its own grace period ends, which ends this grace period too.
        let grace_period = async {
            run_until(sleep(grace), self.control.hurry.wait()).await;
        };
        let reason = match run_until(end_gracefully, grace_period).await {
            Some(Some(())) => return,
            Some(None) => CancelReason::ContainerClosed,
            None => CancelReason::GraceEnded(grace),
        };
        self.cancel_remaining(&mut stopper, reason).await;
    }

    /// Ends the remaining work by force, after a graceful shutdown has failed for the given `reason`.
    ///
    /// The running jobs and requests are cancelled at once, as are the background tasks that were already asked
    /// to stop. The tasks that have not been asked yet get a short extra time to stop, and are then cancelled too. An
    /// error that lists everything cancelled is added to the run's failures.
    async fn cancel_remaining(&self, stopper: &mut TaskStopper<'_>, reason: CancelReason) {
        self.control.hurry.set();
        let earlier_failures = stopper.tasks.failures.len();
        // Cancel the units first. Dropping a task also drops its units, which would then be missing from the error.
        let units = self.cancel_units();
        let mut cancelled = Cancelled { units, tasks: stopper.cancel_asked() };
        // A task whose unit of work was just cancelled gets `Closed`, and probably returns that error.
        stopper.tasks.interrupted = Some(Vec::new());

        // The remaining tasks have not been asked to stop yet, and no task may be dropped without being asked.
        // For the first half of their grace period they still stop in order of their dependencies, because a
        // rollback may need one of them. After that they are all asked at once.
        let half = self.options.grace.min(MAX_SECOND_GRACE) / 2;
        if run_until(stopper.stop_all(true), sleep(half)).await.is_none() {
            stopper.ask_all();
            run_until(stopper.stop_all(true), sleep(half)).await;
        }

        // Refuse new units of work before the last search for open units, so that none can open unnoticed.
        self.root.admission.set_sealed(true);
        cancelled.units.extend(self.cancel_units());
        cancelled.tasks.extend(stopper.tasks.interrupted.take().unwrap_or_default());
        cancelled.tasks.extend(stopper.cancel_asked());
        if let Some(error) = cancelled.into_error(reason) {
            // The cancellation may have caused the failures that followed it, so it is listed before them.
            stopper.tasks.failures.insert(earlier_failures, error);
        }
    }

    /// Waits until all jobs, requests and child container runs have ended, and makes the container refuse new jobs
    /// and requests from then on.
    async fn wait_for_all_work(&self) {
        // Ask the container to report each new unit of work. Otherwise a chain of follow-up jobs would need a search
        // of all the scopes for each job.
        self.root.admission.set_counting(true);
        // First wait while new units are still accepted, so that a job can open a follow-up job.
        self.root.admission.set_sealed(false);
        self.wait_until_idle().await;
        // Another thread may open a unit just after that wait's last search. Refuse new units, and search again.
        self.root.admission.set_sealed(true);
        self.wait_until_idle().await;
    }

    /// Asks the running child containers to shut down, and waits until no child container, job or request is running.
    /// Work that starts during the wait is awaited too.
    async fn wait_until_idle(&self) {
        let is_done: fn(Owner<'_>, &Status) -> bool = if self.options.close_within.is_some() {
            // With `close_within`, do not wait here for a scope that is rolling back in the background. That rollback
            // counts against the time limit of the close, and not against the grace period.
            |_, status| status.has_ended() || status.is_detached()
        } else {
            |_, status| status.has_ended()
        };
        let wait_for_unit = |scope: WeakOwner| -> BoxFuture<'static, Result<()>> {
            scope.wait_until(is_done, TIME_TO_DROP_WORK).map(|_| Ok(())).boxed()
        };
        loop {
            let child_runs = self.child_runs();
            for run in &child_runs {
                run.stop.set();
            }
            let mut unit_waits = Vec::new();
            for scope in self.root.owner().descendant_scopes() {
                let status = scope.store.status();
                if status.unit.is_some() && !is_done(scope.owner(), &status) {
                    unit_waits.push(wait_for_unit(scope.owner().downgrade()));
                }
            }
            if unit_waits.is_empty() && child_runs.is_empty() {
                return;
            }

            // Wait for the units that were found, then for the units that opened meanwhile, and so on.
            while !unit_waits.is_empty() {
                drop(all_succeed(std::mem::take(&mut unit_waits)).await);
                let arrivals = std::mem::take(&mut *self.control.arrivals.lock());
                for arrival in arrivals {
                    // A new run of a child container is found by the next search.
                    if let Arrival::Unit(unit) = arrival {
                        unit_waits.push(wait_for_unit(unit.scope));
                    }
                }
            }
            RunControl::all_ended(child_runs).await;
        }
    }

    fn child_runs(&self) -> Vec<Arc<RunControl>> {
        RunControl::of_children(self.root)
    }

    /// Cancels the running jobs and requests, and tells the running child containers to cancel their work too.
    ///
    /// Returns one entry for each cancelled job or request, for use in the error message. The entry is the `T` of the
    /// `ScopeFactory<T>` that opened the scope, or `None` if the scope was opened in another way.
    fn cancel_units(&self) -> Vec<Option<ServiceId>> {
        let cancelled = self.root.owner().cancel_descendant_units();
        for run in self.child_runs() {
            run.stop.set();
            run.hurry.set();
        }
        cancelled.iter().map(|scope| service_of_unit(scope)).collect()
    }

    /// Closes the container, after waiting for cancelled scopes to roll back and for child containers to shut down.
    /// Returns `TimedOut` if all that takes longer than the limit that was set with `Run::close_within`.
    async fn close(&self) -> Result<()> {
        let limit = self.options.close_within.unwrap_or(Duration::MAX);
        let mut close = Box::pin(async {
            // Cancelled work or a child's run may never be polled again. The waits for them get only a part of
            // the limit, so that time is left for the container's dispose hooks.
            self.root.owner().wait_for_closing_descendants(TIME_TO_DROP_WORK.min(limit / 4)).await;
            let child_runs = RunControl::all_ended(self.child_runs());
            run_until(child_runs, sleep(CHILD_RUN_TIMEOUT.min(limit / 2))).await;
            self.root.owner().close_for_caller().await
        });
        if self.options.close_within.is_none() {
            return close.await;
        }
        if let Some(result) = run_until(&mut close, sleep(limit)).await {
            return result;
        }
        // Build the error before the close is dropped, while the stores still show which hooks are running.
        let error = self.timeout_error(limit);
        drop(close);
        // The close may have timed out before it began. The container must not build any more services even so.
        self.root.store.freeze();
        Err(error)
    }

    /// Returns the error for a close that took longer than `limit`. The error names the dispose hooks that are
    /// running and the hooks that have not run, beginning with the innermost scopes.
    fn timeout_error(&self, limit: Duration) -> Error {
        let descendants = self.root.owner().descendants();
        let closing_descendants = descendants
            .iter()
            .rev()
            .map(OwnerArc::owner)
            .filter(|owner| owner.store().status().is_closing());
        let mut running = Vec::new();
        let mut not_run = Vec::new();
        for owner in closing_descendants.chain([self.root.owner()]) {
            running.extend(owner.store().disposing());
            not_run.extend(owner.store().undisposed());
        }
        errors::close_timed_out(limit, &running, &not_run)
    }
}
