//! A random application, which records all that happens in it.

use std::collections::HashSet;
use std::future::pending;
use std::time::Duration;

use anyhow::{Result, anyhow};
use container::{Error, Outcome, Registration, Scope, Stop};
use fastrand::Rng;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, select};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::executor::Executor;
use crate::prelude::*;

/// Instances, units and tasks each have a number of their own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Built(usize),
    Uses {
        user: usize,
        used: usize,
    },
    HookBegun(usize),
    Ended {
        instance: usize,
        unit: Option<usize>,
        outcome: Outcome,
    },
    HookFailed(usize),
    Followed(usize),
    Step(usize),
    Worked(usize),
    Answered {
        unit: usize,
        is_ok: bool,
    },
    /// The container has refused to go on with a unit that it had accepted.
    CutShort(usize),
    TaskBegun(usize),
    Asked(usize),
    UsedAfterStop,
}

pub struct Report {
    pub events: Vec<Event>,
    pub has_grace: bool,
    /// Whether some run has answered `TimedOut`.
    pub is_reported: bool,
}

struct World {
    rng: Mutex<Rng>,
    events: Mutex<Vec<Event>>,
    numbers: Counter,
    executor: Executor,
    pool: Arc<Semaphore>,
    /// The singletons whose tasks have been asked to stop.
    stopped: Mutex<HashSet<usize>>,
    has_grace: bool,
    is_reported: Mutex<bool>,
}

struct Node {
    number: usize,
    unit: Option<usize>,
    /// All the instances below it.
    reaches: Vec<usize>,
    connection: Mutex<Option<OwnedSemaphorePermit>>,
}

/// The service that a unit of work resolves.
struct Job(Arc<Node>);
struct Worker(ScopeFactory<Job>);
struct UnitNumber(usize);

impl World {
    fn record(&self, event: Event) {
        self.events.lock().push(event);
    }

    fn below(&self, limit: usize) -> usize {
        self.rng.lock().usize(..limit)
    }

    fn pauses(&self, most: usize) -> BoxFuture<'static, ()> {
        let count = self.below(most + 1);
        async move {
            for _ in 0..count {
                pause().await;
            }
        }
        .boxed()
    }

    /// Fails or panics, once in so many times.
    fn mishap(&self, once_in: usize) -> Result<()> {
        match self.below(2 * once_in) {
            0 => Err(anyhow!("by chance")),
            1 => std::panic::resume_unwind(Box::new("by chance")),
            _ => Ok(()),
        }
    }

    fn node(
        &self,
        unit: Option<usize>,
        needs: &[&Node],
        connection: Option<OwnedSemaphorePermit>,
    ) -> Node {
        let number = self.numbers.bump();
        self.record(Event::Built(number));
        needs.iter().for_each(|it| self.record(Event::Uses { user: number, used: it.number }));
        let reaches =
            needs.iter().flat_map(|it| it.reaches.iter().copied()).chain([number]).collect();
        Node { number, unit, reaches, connection: connection.into() }
    }

    fn with_hook<'a>(self: &Arc<Self>, node: Registration<'a, Node>) -> Registration<'a, Node> {
        let world = self.clone();
        node.on_dispose_async_with(move |node, outcome| {
            let world = world.clone();
            world.record(Event::HookBegun(node.number));
            async move {
                world.pauses(3).await;
                world.record(Event::Ended { instance: node.number, unit: node.unit, outcome });
                drop(node.connection.lock().take());
                let Some(unit) = node.unit.filter(|_| world.below(20) == 0) else { return Ok(()) };
                world.record(Event::HookFailed(unit));
                world.mishap(1)
            }
        })
    }

    /// Singletons, some with tasks, then scoped services on them. The first of those takes a connection.
    fn wire(self: &Arc<Self>, services: &mut Builder) {
        let (singletons, all) = (1 + self.below(3), 5 + self.below(2));
        services.scope_input::<UnitNumber>();
        let world = self.clone();
        self.with_hook(services.register(move || world.node(None, &[], None)))
            .singleton()
            .named("0");
        for index in 1..all {
            let world = self.clone();
            let node = if index < singletons {
                let node =
                    services.register(move |a: &Node, b: &Node| world.node(None, &[a, b], None));
                let world = self.clone();
                node.singleton().task(move |node, stop| world.clone().client(node, stop))
            } else {
                let build = move |a: Arc<Node>, b: Arc<Node>, unit: Arc<UnitNumber>| {
                    let world = world.clone();
                    async move {
                        let pool =
                            (index == singletons).then(|| world.pool.clone().acquire_owned());
                        let connection =
                            futures_util::future::OptionFuture::from(pool).await.transpose()?;
                        world.pauses(1).await;
                        world.mishap(30).map(|()| world.node(Some(unit.0), &[&a, &b], connection))
                    }
                };
                let world = self.clone();
                let follow = move |node: &Node| {
                    world.record(Event::Followed(node.unit.unwrap()));
                    Ok(())
                };
                services.register_async(build).scoped().after_success(follow)
            };
            let node = self.with_hook(node).named(index.to_string());
            node.using_at(0, (index - 1).to_string()).using_at(1, self.below(index).to_string());
        }
        services.register(Job).using::<Node>((all - 1).to_string());
        (0..self.below(3)).for_each(|_| self.add_worker(services));
    }

    fn add_worker(self: &Arc<Self>, services: &mut Builder) {
        let world = self.clone();
        services.register(Worker).singleton().task(move |it, stop| world.clone().work(it, stop));
    }

    /// Records that a task was asked: when it sees that, or else when it is dropped.
    fn watch(self: &Arc<Self>, stop: &Stop) -> impl Drop + use<> {
        struct Watch(Arc<World>, usize, Stop);
        impl Drop for Watch {
            fn drop(&mut self) {
                if self.2.is_requested() {
                    self.0.record(Event::Asked(self.1));
                }
            }
        }
        let task = self.numbers.bump();
        self.record(Event::TaskBegun(task));
        Watch(self.clone(), task, stop.clone())
    }

    async fn client(self: Arc<Self>, node: Arc<Node>, stop: Stop) -> Result<()> {
        let _watch = self.watch(&stop);
        stop.requested().await;
        self.stopped.lock().insert(node.number);
        self.pauses(2).await;
        self.mishap(10)
    }

    async fn work(self: Arc<Self>, worker: Arc<Worker>, stop: Stop) -> Result<()> {
        let _watch = self.watch(&stop);
        for _ in 0..self.below(4) {
            let job = self.job(&worker.0);
            if self.below(2) == 0 { self.executor.spawn(job) } else { job.await }
        }
        stop.requested().await;
        if self.below(2) == 0 {
            self.executor.spawn(self.job(&worker.0));
        }
        Ok(())
    }

    fn job(self: &Arc<Self>, jobs: &ScopeFactory<Job>) -> BoxFuture<'static, ()> {
        let (world, unit) = (self.clone(), self.numbers.bump());
        let job =
            jobs.with(Arc::new(UnitNumber(unit))).run_async(move |job| world.steps(unit, job));
        self.await_or_cancel(unit, job.boxed())
    }

    /// An outer unit of work, whose inner ones take the connections.
    fn nested(self: &Arc<Self>, scope: &Scope, depth: usize) -> BoxFuture<'static, ()> {
        let (world, unit) = (self.clone(), self.numbers.bump());
        let job = scope.run_async(move |scope| async move {
            scope.provide(Arc::new(UnitNumber(unit)))?;
            if depth > 0 {
                world.nested(&scope.scope(), depth - 1).await;
            }
            world.steps(unit, scope.resolve_async().await?).await
        });
        self.await_or_cancel(unit, job.boxed())
    }

    async fn steps(self: Arc<Self>, unit: usize, job: Arc<Job>) -> Result<()> {
        for _ in 0..3 {
            self.pauses(2).await;
            self.record(Event::Step(unit));
            if job.0.reaches.iter().any(|it| self.stopped.lock().contains(it)) {
                self.record(Event::UsedAfterStop);
            }
        }
        if !self.has_grace && self.below(8) == 0 {
            pending::<()>().await;
        }
        self.mishap(6).map(|()| self.record(Event::Worked(unit)))
    }

    fn await_or_cancel(
        self: &Arc<Self>,
        unit: usize,
        job: BoxFuture<'static, Result<()>>,
    ) -> BoxFuture<'static, ()> {
        let (world, timeout) =
            (self.clone(), if self.below(3) == 0 { self.pauses(25) } else { pending().boxed() });
        let job = std::panic::AssertUnwindSafe(job).catch_unwind().map(move |result| {
            let Ok(result) = result else { return };
            world.record(Event::Answered { unit, is_ok: result.is_ok() });
            let error = result.err().and_then(|it| it.downcast::<Error>().ok());
            // Work that is refused from the start was never accepted.
            if error.is_some_and(|it| it.kind() == Closed && it.to_string().contains("rolled back"))
            {
                world.record(Event::CutShort(unit));
            }
        });
        select(job.boxed(), timeout).map(drop).boxed()
    }

    /// Polls the run once, so that it has begun before anything else does.
    fn run(self: &Arc<Self>, app: &Container, signal: BoxFuture<'static, ()>) {
        let mut run =
            app.run(signal).grace(if self.has_grace { Duration::MAX } else { Duration::ZERO });
        if self.below(2) == 0 {
            run = run.stop_concurrently();
        }
        let world = self.clone();
        let mut run = run
            .map(move |result| {
                *world.is_reported.lock() |=
                    result.is_err_and(|it| it.to_string().contains("timed out"))
            })
            .boxed();
        if (&mut run).now_or_never().is_none() {
            self.executor.spawn(run);
        }
    }
}

pub fn simulate(seed: u64) -> Report {
    let mut rng = Rng::with_seed(seed);
    let (events, numbers, executor, stopped, is_reported) = Default::default();
    let (pool, has_grace) = (Arc::new(Semaphore::new(rng.usize(1..3))), rng.bool());
    let world = Arc::new(World {
        rng: rng.fork().into(),
        events,
        numbers,
        executor,
        pool,
        stopped,
        has_grace,
        is_reported,
    });
    let app = build(|services| world.wire(services));
    for _ in 0..world.below(4) {
        let mut services = app.child();
        world.add_worker(&mut services);
        let child = services.build().unwrap();
        match world.below(3) {
            0 => world.executor.spawn(world.nested(&child.scope(), world.below(3))),
            1 => world.executor.spawn(world.job(&child.get().unwrap())),
            _ => world.run(&child, pending().boxed()),
        }
    }
    world.executor.spawn(world.nested(&app.scope(), world.below(3)));
    world.run(&app, world.pauses(40));
    let has_ended = world.executor.run(&mut rng);
    let events = std::mem::take(&mut *world.events.lock());
    assert!(has_ended, "seed {seed} breaks the rule that every run ends: {events:?}");
    Report { events, has_grace, is_reported: *world.is_reported.lock() }
}
