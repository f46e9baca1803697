//! A small executor that starts and polls the background tasks of a container's services. The tasks are not spawned on
//! an async runtime. Instead, the future that `Container::run` returns polls them all.

use std::collections::BTreeSet;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use futures_util::future::BoxFuture;
use futures_util::task::AtomicWaker;
use parking_lot::Mutex;

use super::dependents::TaskGraph;
use super::errors;
use crate::engine::owners::thread_context;
use crate::error::{Error, ErrorKind, Result};
use crate::resolve::Container;
use crate::stack::ServiceId;
use crate::stack::errors::{panicked, title};
use crate::stop::{RequestOnDrop, Stop};

/// A small executor for the background tasks of one call of `Container::run`.
#[derive(Default)]
pub(super) struct Tasks {
    /// All the tasks, in order of registration. A task is identified by its index in this list.
    pub all: Vec<RunningTask>,
    /// The indexes of the tasks in the order in which they are polled, which puts dependencies first.
    poll_order: Vec<usize>,
    /// The position in `poll_order` at which the next pass over the background tasks begins. The position rotates, so
    /// that a busy task cannot starve the tasks after it.
    next_round_start: usize,
    woken: Arc<WokenTasks>,
    /// The errors that `run` will report, in the order in which they happened.
    pub failures: Vec<Error>,
    /// The services whose background tasks returned a `Closed` error while the shutdown was cancelling work. The
    /// cancellation probably caused those errors, so `Container::run` reports the tasks as cancelled, not as failed.
    /// This field is `None` whenever the shutdown is not cancelling work.
    pub interrupted: Option<Vec<ServiceId>>,
}

/// A background task that `Container::run` has started, with the means to ask the task to stop.
pub(super) struct RunningTask {
    /// The index, in the container's dependency graph, of the singleton that owns this background task.
    pub node: usize,
    pub service: ServiceId,
    /// A guard that triggers the task's `Stop` signal when dropped. Futures that the task has spawned may be waiting
    /// for that signal, and must receive it even if the task itself is cancelled.
    stop: RequestOnDrop,
    /// The task's future, or `None` once the task has ended or has been cancelled.
    future: Option<BoxFuture<'static, anyhow::Result<()>>>,
    waker: Waker,
}

/// The set of background tasks that have been woken and need to be polled.
#[derive(Default)]
struct WokenTasks {
    /// The background tasks that have been woken. Each entry is an index into the list `Tasks::poll_order`.
    positions: Mutex<BTreeSet<usize>>,
    /// The waker of the `run` future, which polls the tasks.
    run_waker: AtomicWaker,
}

/// The waker of one background task. It marks that task as woken, and wakes the `run` future.
struct TaskWaker {
    /// The position of the task in `Tasks::poll_order`.
    position: usize,
    woken: Arc<WokenTasks>,
}

impl WokenTasks {
    /// Finds the first woken task whose position in the polling order is within `range`. Removes that task from the
    /// set of woken tasks, and returns its position.
    fn take_first_in(&self, range: Range<usize>) -> Option<usize> {
        let mut positions = self.positions.lock();
        let first = *positions.range(range).next()?;
        positions.remove(&first);
        Some(first)
    }
}

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        // Mark the task first, so that the `run` future finds the mark even if another thread polls it at once.
        self.woken.positions.lock().insert(self.position);
        self.woken.run_waker.wake();
    }
}

impl RunningTask {
    pub fn has_ended(&self) -> bool {
        self.future.is_none()
    }

    pub fn ask_to_stop(&self) {
        if !self.has_ended() {
            tracing::info!(service = title(self.service), "stopping a task");
        }
        // Request the stop even if the task has ended, since futures that it spawned may be waiting for that.
        self.stop.0.request();
    }

    /// Polls the task's future, and turns a panic into an error. Returns `Pending` if the task has already ended.
    fn poll(&mut self) -> Poll<anyhow::Result<()>> {
        let Some(future) = &mut self.future else { return Poll::Pending };
        let mut cx = Context::from_waker(&self.waker);
        let poll = AssertUnwindSafe(|| future.as_mut().poll(&mut cx));
        // `in_task` lets a unit of work record which task opened it.
        match thread_context::in_task(Some(self.service), || catch_unwind(poll)) {
            Ok(poll) => poll,
            Err(panic) => Poll::Ready(Err(panicked(&*panic))),
        }
    }
}

impl Tasks {
    /// Builds the container's singletons that have background tasks, and creates those tasks.
    /// If a singleton cannot be built, no task is created.
    pub async fn start(&mut self, app: &Container) -> Result<()> {
        let plan = &app.root.plan;
        // The tasks of a singleton that is shared with another container are run by that container.
        let has_own_tasks = |&node: &usize| {
            let descriptor = plan.wiring.descriptor(node);
            descriptor.hooks.tasks > 0
                && !descriptor.is_inherited
                && plan.ids.node(plan.producer(node).id).is_some()
        };
        let nodes: Vec<_> =
            (0..plan.wiring.registry.descriptors.len()).filter(has_own_tasks).collect();
        app.build_singletons(&nodes).await?;
        let mut instances = Vec::new();
        for &node in &nodes {
            instances.push(app.singleton(node).await?);
        }

        // Nothing below can fail or be cancelled, so either all the tasks start or none does.
        for (node, instance) in nodes.into_iter().zip(instances) {
            for task in &plan.declared_hooks(node).tasks {
                let task = task.clone();
                let instance = instance.clone();
                let stop = Stop::new();
                self.all.push(RunningTask {
                    node,
                    service: plan.producer(node).id,
                    stop: stop.request_on_drop(),
                    future: Some(Box::pin(async move { task.start(instance, stop).await })),
                    // The real waker is set below, once the task's position is known.
                    waker: Waker::noop().clone(),
                });
            }
        }
        self.poll_order = TaskGraph::new(plan, &self.all).stop_order();
        self.poll_order.reverse();
        self.woken.positions.lock().extend(0..self.poll_order.len());
        for (position, &index) in self.poll_order.iter().enumerate() {
            let task = &mut self.all[index];
            task.waker = Waker::from(Arc::new(TaskWaker { position, woken: self.woken.clone() }));
            tracing::info!(service = title(task.service), "starting a task");
        }
        Ok(())
    }

    /// Polls each woken task once, and returns the indexes of the tasks that ended during this call.
    pub fn poll(&mut self, cx: &mut Context<'_>) -> Vec<usize> {
        // Register before looking for woken tasks, so that a wake-up from another thread cannot be missed.
        self.woken.run_waker.register(cx.waker());
        let start = self.next_round_start;
        let mut first_polled = None;
        let mut ended = Vec::new();
        for mut remaining in [start..self.poll_order.len(), 0..start] {
            while let Some(position) = self.woken.take_first_in(remaining.clone()) {
                // A task that wakes itself waits for the next round, so it cannot keep this loop going for ever.
                remaining.start = position + 1;
                first_polled.get_or_insert(position);
                let task = self.poll_order[position];
                if let Poll::Ready(result) = self.all[task].poll() {
                    self.record_result(self.all[task].service, result);
                    self.drop_future(task);
                    ended.push(task);
                }
            }
        }
        // A runtime such as tokio gives the whole `run` future one budget of work for each poll, and a busy
        // task can use all of it. So that no task starves, the first task of this round is last in the next.
        if let Some(position) = first_polled {
            self.next_round_start = position + 1;
        }
        ended
    }

    /// Records that a background task of `service` has ended with `result`. A success is only logged. An error is
    /// stored, so that `Container::run` can report the task as failed or cancelled.
    fn record_result(&mut self, service: ServiceId, result: anyhow::Result<()>) {
        let Err(cause) = result else {
            tracing::info!(service = title(service), "a task has ended");
            return;
        };
        let is_closed = cause.downcast_ref().map(Error::kind) == Some(ErrorKind::Closed);
        match &mut self.interrupted {
            Some(interrupted) if is_closed => interrupted.push(service),
            _ => self.failures.push(errors::task_failed(service, cause)),
        }
    }

    /// Drops the future of a task, which cancels the task if it is still running. A panic in a destructor is
    /// recorded as a failure, so that the shutdown can continue.
    pub fn drop_future(&mut self, task: usize) {
        let future = self.all[task].future.take();
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| drop(future))) {
            self.failures.push(errors::panicked_in("cancelling a task", &*panic));
        }
    }
}
