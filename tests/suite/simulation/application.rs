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
use super::report::{Event, Report};
use crate::prelude::*;

struct World {
    rng: Mutex<Rng>,
    events: Mutex<Vec<Event>>,
    numbers: Counter,
    executor: Executor,
    pool: Arc<Semaphore>,
    /// The singletons whose tasks have been asked to stop.
    stopped: Mutex<HashSet<usize>>,
    has_grace: bool,
    /// How many hooks in four are sync, on average.
    sync_hooks_in_four: usize,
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
struct Job(Arc<Node>, ScopeFactory<Job>);
/// A singleton of a child, which its jobs use.
struct Buffer(Node);
struct Worker(ScopeFactory<Job>);
/// A scoped instance that takes no connection, and needs no awaiting.
struct Marker(#[expect(dead_code, reason = "it is only resolved")] Arc<Node>);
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
        unit.inspect(|&unit| self.record(Event::BuiltFor { instance: number, unit }));
        needs.iter().for_each(|it| self.record(Event::Uses { user: number, used: it.number }));
        let reaches =
            needs.iter().flat_map(|it| it.reaches.iter().copied()).chain([number]).collect();
        Node { number, unit, reaches, connection: connection.into() }
    }

    fn end(&self, node: &Node, outcome: Outcome) -> Result<()> {
        self.record(Event::Ended { instance: node.number, unit: node.unit, outcome });
        drop(node.connection.lock().take());
        let Some(unit) = node.unit.filter(|_| self.below(20) == 0) else { return Ok(()) };
        self.record(Event::HookFailed(unit));
        self.mishap(1)
    }

    fn with_hook<'a>(self: &Arc<Self>, node: Registration<'a, Node>) -> Registration<'a, Node> {
        let world = self.clone();
        if self.below(4) < self.sync_hooks_in_four {
            return node.on_dispose_with(move |node, outcome| {
                world.record(Event::SyncHook);
                world.record(Event::HookBegun(node.number));
                world.end(node, outcome)
            });
        }
        node.on_dispose_async_with(move |node, outcome| {
            let world = world.clone();
            world.record(Event::HookBegun(node.number));
            world.pauses(3).map(move |()| world.end(&node, outcome))
        })
    }

    /// Gives a child a singleton on the parent's first. A drop runs its hook, so that is sync.
    fn add_buffer(self: &Arc<Self>, services: &mut Builder) {
        let (builder, world) = (self.clone(), self.clone());
        let buffer =
            services.register(move |pool: &Node| Buffer(builder.node(None, &[pool], None)));
        buffer.using::<Node>("0").singleton().eager().on_dispose_with(move |it, outcome| {
            world.record(Event::Buffer);
            world.record(Event::HookBegun(it.0.number));
            world.end(&it.0, outcome)
        });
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
        let world = self.clone();
        let marker = move |pool: &Node, unit: &UnitNumber| world.node(Some(unit.0), &[pool], None);
        let marker = self.with_hook(services.register(marker)).using::<Node>("0").scoped();
        marker.implements::<Marker>(|it| Arc::new(Marker(it)));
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

    /// An outer unit of work, whose inner ones take the connections. An inner one may be spawned, and is
    /// then still at work when the outer is cancelled.
    fn nested(
        self: &Arc<Self>,
        scope: &Scope,
        depth: usize,
        outer: Option<usize>,
    ) -> BoxFuture<'static, ()> {
        let (world, unit) = (self.clone(), self.numbers.bump());
        outer.inspect(|&outer| self.record(Event::Nested { inner: unit, outer }));
        let job = scope.run_async(move |scope| async move {
            scope.provide(Arc::new(UnitNumber(unit)))?;
            if depth > 0 {
                let inner = world.nested(&scope.scope(), depth - 1, Some(unit));
                let inner = world.perhaps_spawned(inner);
                scope.resolve_async::<Marker>().await?;
                inner.await;
            }
            world.steps(unit, scope.resolve_async().await?).await
        });
        self.await_or_cancel(unit, job.boxed())
    }

    /// Dropping the result does not cancel what has been spawned.
    fn perhaps_spawned(&self, work: BoxFuture<'static, ()>) -> BoxFuture<'static, ()> {
        if self.below(2) == 0 {
            return work;
        }
        let ended = Stop::new();
        let end = ended.requested();
        self.executor.spawn(work.map(move |()| ended.request()));
        end.boxed()
    }

    /// A scope that is no unit of work. It has begun to close when this returns, so nobody has to wait
    /// for its work, and yet its container waits for its commit.
    fn plain(self: &Arc<Self>, scope: Scope) {
        let unit = self.numbers.bump();
        scope.provide(Arc::new(UnitNumber(unit))).and(scope.resolve::<Marker>()).unwrap();
        self.record(Event::PlainScope);
        self.record(Event::Worked(unit));
        let mut closing = async move { drop(scope.close_async().await) }.boxed();
        if (&mut closing).now_or_never().is_none() {
            self.executor.spawn(closing);
        }
    }

    async fn steps(self: Arc<Self>, unit: usize, job: Arc<Job>) -> Result<()> {
        for _ in 0..3 {
            self.pauses(2).await;
            self.record(Event::Step(unit));
            if job.0.reaches.iter().any(|it| self.stopped.lock().contains(it)) {
                self.record(Event::UsedAfterStop);
            }
        }
        if self.below(6) == 0 {
            self.record(Event::FollowUp);
            self.executor.spawn(self.job(&job.1));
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
        sync_hooks_in_four: rng.usize(..=4),
        is_reported,
    });
    let app = build(|services| world.wire(services));
    for _ in 0..world.below(4) {
        let mut services = app.child();
        world.add_worker(&mut services);
        world.add_buffer(&mut services);
        let child = services.build().unwrap();
        match world.below(4) {
            0 => world.executor.spawn(world.nested(&child.scope(), world.below(3), None)),
            3 => world.plain(child.scope()),
            1 => world.executor.spawn(world.job(&child.get().unwrap())),
            _ => world.run(&child, pending().boxed()),
        }
    }
    world.executor.spawn(world.nested(&app.scope(), world.below(3), None));
    (0..world.below(3)).for_each(|_| world.plain(app.scope()));
    world.run(&app, world.pauses(40));
    let has_ended = world.executor.run(&mut rng);
    let events = std::mem::take(&mut *world.events.lock());
    assert!(has_ended, "seed {seed} breaks the rule that every run ends: {events:?}");
    Report { events, has_grace, is_reported: *world.is_reported.lock() }
}
