//! The background tasks of a running container. They are all polled by the future of `run`.

use std::panic::AssertUnwindSafe;

use futures_util::future::{BoxFuture, FutureExt, try_join_all};
use futures_util::stream::{FuturesUnordered, StreamExt};

use crate::check::dependents_first;
use crate::engine::Plan;
use crate::error::{Error, Result};
use crate::resolve::Container;
use crate::stop::Stop;
use crate::trail::{ServiceId, faults};

#[derive(Default)]
pub(super) struct Tasks {
    /// In order of registration.
    all: Vec<Task>,
    /// Each ends with its position in `all`.
    running: FuturesUnordered<BoxFuture<'static, (usize, anyhow::Result<()>)>>,
    pub failures: Vec<Error>,
}

struct Task {
    node: usize,
    service: ServiceId,
    stop: Stop,
    has_ended: bool,
}

/// Whatever a cancelled task has spawned may be waiting for its `Stop`.
impl Drop for Task {
    fn drop(&mut self) {
        self.stop.request();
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
        let instances = try_join_all(nodes.iter().map(|&node| app.singleton(node))).await?;
        for (node, instance) in nodes.into_iter().zip(instances) {
            for work in &plan.declared_hooks(node).tasks {
                let (position, service, stop) =
                    (self.all.len(), plan.producer(node).id, Stop::new());
                self.all.push(Task { node, service, stop: stop.clone(), has_ended: false });
                tracing::info!(service = faults::title(service), "starting a task");
                let (work, instance) = (work.clone(), instance.clone());
                let work = AssertUnwindSafe(async move { work.start(instance, stop).await })
                    .catch_unwind();
                let work = work.map(|it| it.unwrap_or_else(|panic| Err(faults::panicked(&*panic))));
                self.running.push(work.map(move |result| (position, result)).boxed());
            }
        }
        Ok(())
    }

    /// Runs them until one has failed, which may be never.
    pub async fn until_failure(&mut self) {
        while self.failures.is_empty() {
            self.next_end().await;
        }
    }

    /// Stops them one at a time. Those whose turn has not come keep running.
    pub async fn stop_in_order(&mut self, plan: &Plan) {
        for position in self.stop_order(plan) {
            let Task { service, stop, has_ended, .. } = &self.all[position];
            if !has_ended {
                tracing::info!(service = faults::title(*service), "stopping a task");
            }
            stop.request();
            while !self.all[position].has_ended {
                self.next_end().await;
            }
        }
    }

    /// Drops those that are left, and gives their services in the order that they were to stop.
    pub fn cancel(&mut self, plan: &Plan) -> Vec<ServiceId> {
        let order = self.stop_order(plan).into_iter().map(|position| &self.all[position]);
        let services = order.filter(|task| !task.has_ended).map(|task| task.service).collect();
        self.all.clear();
        for work in std::mem::take(&mut self.running) {
            if let Err(panic) = std::panic::catch_unwind(AssertUnwindSafe(|| drop(work))) {
                self.failures.push(faults::panicked_in("cancelling a task", &*panic));
            }
        }
        services
    }

    fn stop_order(&self, plan: &Plan) -> Vec<usize> {
        let nodes: Vec<_> = self.all.iter().map(|task| task.node).collect();
        // Like a handle, any dependency can lead to a later registration.
        dependents_first(&nodes, |node| {
            plan.dependencies(node).into_iter().map(|(to, _)| (to, true)).collect()
        })
    }

    async fn next_end(&mut self) {
        let Some((position, result)) = self.running.next().await else {
            return std::future::pending().await;
        };
        let task = &mut self.all[position];
        task.has_ended = true;
        match result {
            Ok(()) => tracing::info!(service = faults::title(task.service), "a task has ended"),
            Err(cause) => self.failures.push(faults::task_failed(task.service, cause)),
        }
    }
}
