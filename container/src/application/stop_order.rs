//! Decides when a shutdown asks each background task to stop. The aim is to keep a task running while other tasks,
//! jobs or web requests still need it.
//!
//! Each task goes through four states:
//!
//! 1. **Running**: the task waits for its turn to stop. Its turn comes when the tasks that depend on it have stopped.
//!    By default, tasks also take their turns one at a time.
//! 2. **Draining**: the task's turn has come, but it keeps running until the jobs and requests that may need it have
//!    ended.
//! 3. **Asked**: the task has been asked to stop.
//! 4. **Stopped**: the task's future has ended.
//!
//! Draining can deadlock. For example, suppose that a mailer and a web server each have a background task, and that the
//! mailer's turn comes first. The mailer waits for a streaming request, which ends only when the server stops. But the
//! server's turn comes only after the mailer has stopped. After a timeout, the shutdown therefore lets the server stop
//! ahead of its turn.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use futures_util::future::{BoxFuture, FutureExt};
use parking_lot::Mutex;

use super::dependents::{Dependents, TaskGraph};
use super::open_work::{OpenWork, WorkGroup};
use super::run_control::RunControl;
use super::tasks::Tasks;
use crate::engine::owners::root::Root;
use crate::stack::ServiceId;
use crate::timer::sleep;

/// A map of the background tasks that have been asked to stop and are still running. The key is a task's position in
/// the order of stopping, and the value is the task's service. The map is behind a mutex so that the logger of long
/// waits can read it during the shutdown.
pub(super) type AskedTasks = Mutex<BTreeMap<usize, ServiceId>>;

/// Polls the background tasks during a shutdown, and asks each task to stop once nothing needs it any more.
pub(super) struct TaskStopper<'a> {
    control: &'a Arc<RunControl>,
    pub tasks: &'a mut Tasks,
    open_work: OpenWork<'a>,
    dependents: Dependents,
    asked: &'a AskedTasks,
    /// The indexes of the tasks, in the order in which they should stop.
    order: Vec<usize>,
    /// For each task, its position in `order`.
    positions: Vec<usize>,
    states: Vec<TaskState>,
    /// The position in `order` of the first background task that has not stopped. When tasks stop one at a time, this
    /// task is the next to stop.
    first_unstopped: usize,
    /// The background tasks that the shutdown must check again, because they may now be able to stop. Each entry is a
    /// position in `order`. Checking only these tasks keeps the cost of the shutdown linear in the number of tasks.
    to_check: BTreeSet<usize>,
    /// The number of background tasks that have begun to drain, which means to wait for running jobs and requests
    /// before stopping. This counter supplies a serial number for each task that begins to drain.
    drains_begun: usize,
    /// How long a shutdown waits for the jobs and requests that need a background task, before it suspects a deadlock.
    /// For example, a streaming request may end only when its web server stops, while the server is scheduled to stop
    /// after the task. Once this time has passed, the shutdown stops the server early, so that the request can end.
    drain_timeout: Duration,
    /// The deadlines of the background tasks that are waiting for jobs and requests to end before they stop. Each
    /// entry is the time at which the wait times out, and the task's index. The earliest deadline is first.
    deadlines: VecDeque<(Instant, usize)>,
    /// The timer for the first entry of `deadlines`, once that timer has been started.
    timer: Option<BoxFuture<'static, ()>>,
    /// A future that completes if other code closes the container. `None` after the future has completed.
    closed: Option<BoxFuture<'static, ()>>,
}

/// The progress of one background task through the shutdown.
#[derive(Clone, Copy)]
enum TaskState {
    /// The task keeps running, because some tasks that must stop earlier have not stopped yet.
    Running,
    /// The task is due to stop, but keeps running until the jobs and requests that may need the task have ended.
    Draining(Drain),
    /// The task has been asked to stop, and has not ended.
    Asked,
    /// The task has been asked to stop, and has ended.
    Stopped,
}

/// The state of a background task that is draining. Such a task is due to stop, but the shutdown first waits for the
/// running jobs and requests that may need the task.
#[derive(Clone, Copy)]
struct Drain {
    /// A serial number, counting from 0, that tells when this background task began to wait for running jobs and
    /// requests during a shutdown. Two tasks could deadlock if each waited for requests that the other had started. So
    /// once its wait has timed out, a task with a higher number no longer waits for the requests of a waiting task with
    /// a lower number, unless those requests are known to need it.
    number: usize,
    /// Whether this background task is being stopped ahead of its turn, to break a suspected deadlock. For example, a
    /// web server is stopped early if its open requests have delayed the shutdown for too long.
    is_early: bool,
    /// The cut-off between the jobs and requests that started before this background task's turn to stop, and those
    /// that started afterwards. Work is numbered in order of starting, and the earlier work has numbers below this
    /// limit.
    ///
    /// The shutdown keeps the task running for earlier work that merely might use the task, but for later work only if
    /// a dependency on the task is known. Otherwise a steady stream of new web requests could keep the task running for
    /// ever.
    sequence_limit: u64,
    /// The index at which to resume searching `OpenWork::groups`, the list of running jobs and requests. The search
    /// looks for work that must end before this background task stops. The earlier entries have been ruled out
    /// already.
    next_group: usize,
    /// Whether this background task has waited longer than `TaskStopper::drain_timeout` for jobs and requests to end.
    /// If so, the shutdown suspects a deadlock.
    has_timed_out: bool,
}

impl<'a> TaskStopper<'a> {
    pub fn new(
        root: &'a Arc<Root>,
        control: &'a Arc<RunControl>,
        tasks: &'a mut Tasks,
        asked: &'a AskedTasks,
        drain_timeout: Duration,
    ) -> Self {
        let graph = TaskGraph::new(&root.plan, &tasks.all);
        let order = graph.stop_order();
        let mut positions = vec![0; order.len()];
        for (position, &task) in order.iter().enumerate() {
            positions[task] = position;
        }
        Self {
            control,
            dependents: Dependents::new(&graph, &order),
            open_work: OpenWork::new(root, control, &tasks.all, drain_timeout),
            tasks,
            asked,
            states: vec![TaskState::Running; order.len()],
            order,
            positions,
            first_unstopped: 0,
            to_check: BTreeSet::new(),
            drains_begun: 0,
            drain_timeout,
            deadlines: VecDeque::new(),
            timer: None,
            closed: Some(control.closed.wait().boxed()),
        }
    }

    /// Stops the background tasks, and completes when all have stopped. If `is_concurrent` is true, tasks that do not
    /// depend on each other stop at the same time. Otherwise the tasks stop one at a time.
    ///
    /// This method is cancel-safe: if its future is dropped, the next call continues from the same point.
    pub async fn stop_all(&mut self, is_concurrent: bool) {
        // An earlier call may have had another value of `is_concurrent`, so begin by checking every task.
        self.to_check.extend(0..self.order.len());
        poll_fn(|cx| self.poll(cx, is_concurrent)).await;
        self.open_work.unsubscribe();
    }

    /// Asks all the remaining background tasks to stop at once, even if other tasks, jobs or requests still need
    /// them.
    pub fn ask_all(&mut self) {
        for position in 0..self.order.len() {
            self.ask_to_stop(self.order[position]);
        }
    }

    /// Cancels the tasks that have been asked to stop and have not ended, and returns their services.
    pub fn cancel_asked(&mut self) -> Vec<ServiceId> {
        let asked = std::mem::take(&mut *self.asked.lock());
        for &position in asked.keys() {
            let task = self.order[position];
            self.tasks.drop_future(task);
            self.record_if_stopped(task);
        }
        asked.into_values().collect()
    }

    fn poll(&mut self, cx: &mut Context<'_>, is_concurrent: bool) -> Poll<()> {
        loop {
            // Collect what has changed. Update the record of running work before checking any task. Otherwise a task
            // could be stopped just after another task has started a job that needs it.
            self.poll_closed(cx);
            self.open_work.poll(cx);
            for task in self.open_work.tasks_to_check.drain(..) {
                self.to_check.insert(self.positions[task]);
            }
            self.poll_deadlines(cx);

            // Check the affected tasks in stop order. A task whose future has already ended becomes `Stopped` as soon
            // as it is asked. That adds later tasks to the set, and this loop checks them too.
            while let Some(position) = self.to_check.pop_first() {
                let task = self.order[position];
                if is_concurrent || position == self.first_unstopped {
                    self.try_begin_drain(task, false);
                }
                self.try_finish_drain(task);
            }
            if self.first_unstopped == self.order.len() {
                return Poll::Ready(());
            }

            // Let the tasks run. Those that have not been asked to stop keep working normally.
            let ended = self.tasks.poll(cx);
            for &task in &ended {
                self.record_if_stopped(task);
            }
            // A drain that began above has a deadline whose timer must be started before this poll returns.
            let has_any_timed_out = self.poll_deadlines(cx);
            if ended.is_empty() && !has_any_timed_out {
                return Poll::Pending;
            }
        }
    }

    /// Checks whether other code has closed the container during the shutdown. If so, schedules every background task
    /// to be checked again. The tasks no longer need to wait for running jobs and requests, because that work cannot
    /// commit in a closed container.
    fn poll_closed(&mut self, cx: &mut Context<'_>) {
        let Some(closed) = &mut self.closed else { return };
        if closed.poll_unpin(cx).is_ready() {
            self.closed = None;
            self.to_check.extend(0..self.order.len());
        }
    }

    /// Moves the background task `task` to the `Draining` state, in which the shutdown waits for the jobs and requests
    /// that might need the task. Does nothing unless the task is in the `Running` state and all the tasks that depend
    /// on it have stopped.
    ///
    /// `is_early` records that the caller is moving the task ahead of unrelated tasks, to break a suspected deadlock.
    fn try_begin_drain(&mut self, task: usize, is_early: bool) {
        if !matches!(self.states[task], TaskState::Running) || !self.dependents.have_stopped(task) {
            return;
        }
        self.states[task] = TaskState::Draining(Drain {
            number: self.drains_begun,
            is_early,
            sequence_limit: self.open_work.next_sequence(),
            next_group: 0,
            has_timed_out: false,
        });
        self.drains_begun += 1;
        self.deadlines.push_back((Instant::now() + self.drain_timeout, task));
    }

    /// Asks the background task `task` to stop, if its turn has come (the `Draining` state) and no running job or
    /// request still needs the task. If some work does need the task, the task keeps running and is checked again
    /// later.
    fn try_finish_drain(&mut self, task: usize) {
        let TaskState::Draining(drain) = self.states[task] else { return };
        // The task waits for the runs of child containers, and those do not end until they are asked to.
        self.open_work.stop_child_runs_not_opened_by(self.tasks.all[task].service);

        // Once the container is closed, no unit of work can commit, so waiting for work would achieve nothing.
        if !self.control.closed.is_set() {
            if self.open_work.is_using(task) {
                // `OpenWork` schedules another check when the last work that is known to use the task ends.
                return;
            }
            if let Some(group) = self.find_delaying_group(task, drain) {
                self.states[task] = TaskState::Draining(Drain { next_group: group, ..drain });
                self.open_work.groups[group].waiting_tasks.push(task);
                return;
            }
        }
        self.ask_to_stop(task);
    }

    /// Searches for running work that might need the background task `task`, and so delays the task's stop. An example
    /// is a web request, which can resolve any service. Returns the index of the first match in `OpenWork::groups`, or
    /// `None` if there is no match.
    fn find_delaying_group(&self, task: usize, drain: Drain) -> Option<usize> {
        // This search covers only work whose dependencies are not fully known. `OpenWork::is_using` covers the known
        // dependencies.
        // Resume where the previous search for this task ended. The earlier groups have been ruled out already.
        for &index in self.open_work.groups_that_may_use_any_task.range(drain.next_group..) {
            let group = &self.open_work.groups[index];
            // The group only might need the task. So after the timeout, the task keeps waiting only if the service
            // that started the group's work is being stopped. Otherwise that service and the task could wait for each
            // other.
            let is_worth_waiting = !drain.has_timed_out || self.is_stopping(group.opener, drain);
            if is_worth_waiting && self.may_use_undeclared(group, task, drain) {
                return Some(index);
            }
        }
        None
    }

    /// Returns whether the jobs or requests in `group` might use the background task `task` without having declared
    /// that dependency. For example, a web request can resolve any service. If the result is `true`, the shutdown keeps
    /// the task running as a precaution.
    fn may_use_undeclared(&self, group: &WorkGroup, task: usize, drain: Drain) -> bool {
        // Ignore work that the task's own service started, because that work may not end until the task is asked to
        // stop. Also ignore work that started after the task began to drain. Otherwise a stream of new requests could
        // delay the task for ever.
        group.used_tasks.may_use_any
            && group.opener != Some(self.tasks.all[task].service)
            && group.open_items.first().is_some_and(|&oldest| oldest < drain.sequence_limit)
    }

    /// Returns whether a background task can safely keep waiting for the requests that another service, `opener`, has
    /// started. For example, `opener` may be a web server. The wait is safe if all the tasks of `opener` are already
    /// being stopped, because its requests should then end soon.
    ///
    /// `waiter` is the state of the waiting task. A task of `opener` that is itself still waiting for requests counts
    /// as being stopped only if it was moved ahead of its turn, and began its wait after `waiter` did.
    fn is_stopping(&self, opener: Option<ServiceId>, waiter: Drain) -> bool {
        // If `opener` is `None`, there are no tasks to check, and the result is `true`.
        self.open_work.tasks_of(opener).iter().all(|&task| match self.states[task] {
            TaskState::Running => false,
            // A draining task might itself be waiting for the waiter's work. A task therefore waits only for tasks
            // that began to drain after it, so that the waits cannot form a cycle.
            TaskState::Draining(drain) => drain.is_early && drain.number > waiter.number,
            TaskState::Asked | TaskState::Stopped => true,
        })
    }

    /// Asks `task` to stop, unless it has been asked before.
    fn ask_to_stop(&mut self, task: usize) {
        if matches!(self.states[task], TaskState::Asked | TaskState::Stopped) {
            return;
        }
        self.states[task] = TaskState::Asked;
        self.asked.lock().insert(self.positions[task], self.tasks.all[task].service);
        self.tasks.all[task].ask_to_stop();
        // The task may have ended by itself earlier, and then no poll will report its end again.
        self.record_if_stopped(task);
    }

    /// Marks the background task `task` as `Stopped`, if it has been asked to stop and has ended. Also schedules a
    /// check of the tasks that were waiting for `task` to stop.
    fn record_if_stopped(&mut self, task: usize) {
        // A task that ends before it is asked does not count as stopped yet. Futures that it spawned may still
        // be running until its `Stop` is requested.
        if !matches!(self.states[task], TaskState::Asked) || !self.tasks.all[task].has_ended() {
            return;
        }
        self.states[task] = TaskState::Stopped;
        self.asked.lock().remove(&self.positions[task]);
        for dependency in self.dependents.record_stopped(task) {
            self.to_check.insert(self.positions[dependency]);
        }
        // Tasks can stop out of order, so the first unstopped task may be several positions further on.
        while let Some(&first) = self.order.get(self.first_unstopped) {
            if !matches!(self.states[first], TaskState::Stopped) {
                break;
            }
            self.first_unstopped += 1;
            if self.first_unstopped < self.order.len() {
                self.to_check.insert(self.first_unstopped);
            }
        }
    }

    /// Handles the background tasks that have waited too long for jobs or requests to end during a shutdown. Returns
    /// whether any task has just timed out.
    ///
    /// Such work may never end by itself. For example, a streaming request may last until its web server stops. This
    /// method therefore begins to stop the services that started the work, which should make the work end.
    fn poll_deadlines(&mut self, cx: &mut Context<'_>) -> bool {
        let mut has_any_timed_out = false;
        while let Some(&(deadline, task)) = self.deadlines.front() {
            // Most tasks are asked to stop long before their deadline, and then no timer is needed.
            if let TaskState::Draining(drain) = self.states[task] {
                let time_left = deadline.saturating_duration_since(Instant::now());
                let timer = self.timer.get_or_insert_with(|| sleep(time_left).boxed());
                if !time_left.is_zero() && timer.poll_unpin(cx).is_pending() {
                    break;
                }
                self.drain_openers_early(task, drain);
                self.states[task] = TaskState::Draining(Drain { has_timed_out: true, ..drain });
                self.to_check.insert(self.positions[task]);
                has_any_timed_out = true;
            }
            self.timer = None;
            self.deadlines.pop_front();
        }
        has_any_timed_out
    }

    /// Breaks a suspected deadlock by stopping some services ahead of their turn. The chosen services are the
    /// "openers": those that started the jobs or requests for which the background task `task` is waiting.
    ///
    /// For example, a mailer's task is waiting for a streaming request, which ends only when the web server stops. This
    /// method begins to stop the web server.
    fn drain_openers_early(&mut self, task: usize, drain: Drain) {
        let mut openers = Vec::new();
        for group in &self.open_work.groups {
            let is_known_to_use =
                !group.open_items.is_empty() && group.used_tasks.known.binary_search(&task).is_ok();
            if is_known_to_use || self.may_use_undeclared(group, task, drain) {
                openers.extend_from_slice(self.open_work.tasks_of(group.opener));
            }
        }
        for opener in openers {
            if self.tasks.all[opener].service != self.tasks.all[task].service {
                self.try_begin_drain(opener, true);
                self.to_check.insert(self.positions[opener]);
            }
        }
    }
}
