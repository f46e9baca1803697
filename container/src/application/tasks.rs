//! The background tasks of a running container. They are all polled by the future of `run`.

use std::collections::BTreeSet;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use futures_util::future::BoxFuture;
use futures_util::task::AtomicWaker;
use parking_lot::Mutex;

use super::dependents::TaskGraph;
use super::faults;
use crate::engine::surroundings;
use crate::error::{Error, ErrorKind, Result};
use crate::resolve::Container;
use crate::stop::{RequestOnDrop, Stop};
use crate::trail::ServiceId;
use crate::trail::faults::{panicked, title};

#[derive(Default)]
pub(super) struct Tasks {
    /// In order of registration.
    pub all: Vec<Task>,
    /// The positions of the tasks, in the order in which they start.
    queue: Vec<usize>,
    /// Where in the queue the next poll begins.
    cursor: usize,
    run: Arc<RunAlarm>,
    pub failures: Vec<Error>,
    /// Once units of work are being cancelled, the services whose tasks have passed on that error.
    pub cut_short: Option<Vec<ServiceId>>,
}

pub(super) struct Task {
    pub node: usize,
    pub service: ServiceId,
    /// Whatever a cancelled task has spawned may be waiting for it.
    stop: RequestOnDrop,
    /// `None` once the task has ended.
    work: Option<BoxFuture<'static, anyhow::Result<()>>>,
    waker: Waker,
}

struct Alarm {
    /// The task's index in the queue.
    turn: usize,
    run: Arc<RunAlarm>,
}

#[derive(Default)]
struct RunAlarm {
    /// The indexes in the queue of the tasks that have been woken.
    woken: Mutex<BTreeSet<usize>>,
    waker: AtomicWaker,
}

impl RunAlarm {
    fn take_first_in(&self, range: Range<usize>) -> Option<usize> {
        let mut woken = self.woken.lock();
        let first = *woken.range(range).next()?;
        woken.remove(&first);
        Some(first)
    }
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.run.woken.lock().insert(self.turn);
        self.run.waker.wake();
    }
}

impl Task {
    pub fn has_ended(&self) -> bool {
        self.work.is_none()
    }

    pub fn ask_to_stop(&self) {
        if !self.has_ended() {
            tracing::info!(service = title(self.service), "stopping a task");
        }
        self.stop.0.request();
    }

    fn poll(&mut self) -> Poll<anyhow::Result<()>> {
        let Some(work) = &mut self.work else { return Poll::Pending };
        let poll = AssertUnwindSafe(|| work.as_mut().poll(&mut Context::from_waker(&self.waker)));
        let poll = surroundings::in_task(Some(self.service), || catch_unwind(poll));
        poll.unwrap_or_else(|panic| Poll::Ready(Err(panicked(&*panic))))
    }
}

impl Tasks {
    /// Builds the singletons whose tasks are this container's to run. Either all tasks start, or none.
    pub async fn start(&mut self, app: &Container) -> Result<()> {
        let plan = &app.root.plan;
        let is_own = |&node: &usize| {
            let entry = plan.wiring.entry(node);
            entry.hooks.tasks > 0
                && !entry.borrowed
                && plan.ids.node(plan.producer(node).id).is_some()
        };
        let nodes: Vec<_> = (0..plan.wiring.declared.entries.len()).filter(is_own).collect();
        app.build_singletons(&nodes).await?;
        let mut instances = Vec::new();
        for &node in &nodes {
            instances.push(app.singleton(node).await?);
        }
        for (node, instance) in nodes.into_iter().zip(instances) {
            for task in &plan.declared_hooks(node).tasks {
                let (task, instance, stop) = (task.clone(), instance.clone(), Stop::new());
                self.all.push(Task {
                    node,
                    service: plan.producer(node).id,
                    stop: stop.request_on_drop(),
                    work: Some(Box::pin(async move { task.start(instance, stop).await })),
                    waker: Waker::noop().clone(),
                });
            }
        }
        self.queue = TaskGraph::new(plan, &self.all).stop_order();
        self.queue.reverse();
        self.run.woken.lock().extend(0..self.queue.len());
        for (turn, &position) in self.queue.iter().enumerate() {
            self.all[position].waker = Arc::new(Alarm { turn, run: self.run.clone() }).into();
            tracing::info!(service = title(self.all[position].service), "starting a task");
        }
        Ok(())
    }

    /// Polls each task that has been woken, once, and returns the positions of those that have ended.
    ///
    /// A runtime may give the whole of `run` one budget of work for each poll, which a busy task uses
    /// up. So whichever goes first goes last the next time.
    pub fn poll(&mut self, cx: &mut Context<'_>) -> Vec<usize> {
        self.run.waker.register(cx.waker());
        let mut first = None;
        let mut ended = Vec::new();
        for mut range in [self.cursor..self.queue.len(), 0..self.cursor] {
            while let Some(turn) = self.run.take_first_in(range.clone()) {
                range.start = turn + 1;
                first.get_or_insert(turn);
                let position = self.queue[turn];
                let task = &mut self.all[position];
                match task.poll() {
                    Poll::Pending => continue,
                    Poll::Ready(Ok(())) => {
                        tracing::info!(service = title(task.service), "a task has ended")
                    }
                    Poll::Ready(Err(cause)) => {
                        match (&mut self.cut_short, cause.downcast_ref().map(Error::kind)) {
                            (Some(cut_short), Some(ErrorKind::Closed)) => {
                                cut_short.push(task.service)
                            }
                            _ => self.failures.push(faults::task_failed(task.service, cause)),
                        }
                    }
                }
                self.drop_work(position);
                ended.push(position);
            }
        }
        if let Some(turn) = first {
            self.cursor = turn + 1;
        }
        ended
    }

    pub fn drop_work(&mut self, position: usize) {
        let work = self.all[position].work.take();
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| drop(work))) {
            self.failures.push(faults::panicked_in("cancelling a task", &*panic));
        }
    }
}
