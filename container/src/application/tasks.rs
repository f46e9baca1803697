//! The background tasks of a running container. They are all polled by the future of `run`.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

use futures_util::future::BoxFuture;
use futures_util::task::AtomicWaker;

use super::faults;
use crate::engine::{Plan, surroundings};
use crate::error::{Error, ErrorKind, Result};
use crate::resolve::Container;
use crate::stop::{RequestOnDrop, Stop};
use crate::trail::ServiceId;
use crate::trail::faults::{panicked, title};
use crate::wiring::dependents_first;

#[derive(Default)]
pub(super) struct Tasks {
    /// In order of registration.
    pub all: Vec<Task>,
    /// The positions of the tasks, in the order to poll them next.
    queue: Vec<usize>,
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
    alarm: Arc<Alarm>,
}

struct Alarm {
    has_rung: AtomicBool,
    run: Arc<RunAlarm>,
}

#[derive(Default)]
struct RunAlarm {
    /// Whether the alarm of any task has rung.
    has_rung: AtomicBool,
    waker: AtomicWaker,
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.has_rung.store(true, Ordering::Release);
        self.run.has_rung.store(true, Ordering::Release);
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
        let waker = Waker::from(self.alarm.clone());
        let poll = AssertUnwindSafe(|| work.as_mut().poll(&mut Context::from_waker(&waker)));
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
                    alarm: Arc::new(Alarm { has_rung: true.into(), run: self.run.clone() }),
                });
            }
        }
        self.queue = self.stop_order(plan);
        self.queue.reverse();
        self.run.has_rung.store(true, Ordering::Release);
        for &position in &self.queue {
            tracing::info!(service = title(self.all[position].service), "starting a task");
        }
        Ok(())
    }

    /// Polls each task that has been woken, once, and tells whether any has ended.
    ///
    /// A runtime may give the whole of `run` one budget of work for each poll, which a busy task uses
    /// up. So whichever goes first goes last the next time.
    pub fn poll(&mut self, cx: &mut Context<'_>) -> bool {
        self.run.waker.register(cx.waker());
        if !self.run.has_rung.swap(false, Ordering::AcqRel) {
            return false;
        }
        let (mut first, mut has_any_ended) = (None, false);
        for turn in 0..self.queue.len() {
            let position = self.queue[turn];
            let task = &mut self.all[position];
            if !task.alarm.has_rung.swap(false, Ordering::AcqRel) {
                continue;
            }
            first.get_or_insert(turn);
            match task.poll() {
                Poll::Pending => continue,
                Poll::Ready(Ok(())) => {
                    tracing::info!(service = title(task.service), "a task has ended")
                }
                Poll::Ready(Err(cause)) => {
                    match (&mut self.cut_short, cause.downcast_ref().map(Error::kind)) {
                        (Some(cut_short), Some(ErrorKind::Closed)) => cut_short.push(task.service),
                        _ => self.failures.push(faults::task_failed(task.service, cause)),
                    }
                }
            }
            self.drop_work(position);
            has_any_ended = true;
        }
        self.queue.rotate_left(first.map_or(0, |turn| turn + 1));
        has_any_ended
    }

    pub fn drop_work(&mut self, position: usize) {
        let work = self.all[position].work.take();
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| drop(work))) {
            self.failures.push(faults::panicked_in("cancelling a task", &*panic));
        }
    }

    /// The positions of the tasks: dependents first, and otherwise the last registered first.
    pub fn stop_order(&self, plan: &Plan) -> Vec<usize> {
        let nodes: Vec<_> = self.all.iter().map(|task| task.node).collect();
        // Like a handle, any dependency can lead to a later registration.
        dependents_first(&nodes, &mut |node| {
            plan.dependencies(node).into_iter().map(|(to, _)| (to, true)).collect()
        })
    }
}
