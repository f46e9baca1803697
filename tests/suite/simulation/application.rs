//! Generates and runs a random application, which records its events for the rules to check.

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

/// The state shared by all services, tasks and jobs of a simulated application.
struct World {
    rng: Mutex<Rng>,
    events: Mutex<Vec<Event>>,
    /// The source of unique numbers for instances, units of work and tasks.
    numbers: Counter,
    executor: Executor,
    /// A pool of one or two connections, for which the units of work compete.
    pool: Arc<Semaphore>,
    /// The numbers of the singletons whose tasks have been asked to stop.
    stopped: Mutex<HashSet<usize>>,
    /// Whether the grace period is unlimited. Otherwise the grace period is zero.
    has_grace: bool,
    /// How many of every four dispose hooks are sync, on average.
    sync_hooks_in_four: usize,
    /// Whether any call of `run` has returned a timeout error.
    has_timed_out: Mutex<bool>,
}

/// An instance of a singleton or scoped service in the random dependency graph.
struct Node {
    number: usize,
    /// The unit of work whose scope owns the instance, or `None` for a singleton.
    unit: Option<usize>,
    /// The numbers of this instance and of all its dependencies, at any depth.
    reaches: Vec<usize>,
    /// The pooled connection that the instance owns until its dispose hook ends, if any.
    connection: Mutex<Option<OwnedSemaphorePermit>>,
}

/// The service that a unit of work resolves. Its factory starts follow-up jobs.
struct Job(Arc<Node>, ScopeFactory<Job>);
/// An eager singleton of a child container, which depends on a singleton of the parent.
struct Buffer(Node);
/// A singleton whose task starts jobs.
struct Worker(ScopeFactory<Job>);
/// A scoped service that takes no connection and has a sync constructor.
struct Marker(#[expect(dead_code, reason = "it is only resolved")] Arc<Node>);
/// A scope input that identifies the scope's unit of work.
struct UnitNumber(usize);

/// A guard that a task owns. Dropping the guard records `Event::Asked` if the task was asked to stop.
struct TaskGuard {
    world: Arc<World>,
    task: usize,
    stop: Stop,
}

impl Drop for TaskGuard {
    fn drop(&mut self) {
        if self.stop.is_requested() {
            self.world.record(Event::Asked(self.task));
        }
    }
}

impl World {
    fn record(&self, event: Event) {
        self.events.lock().push(event);
    }

    /// Returns a random number that is less than `limit`.
    fn below(&self, limit: usize) -> usize {
        self.rng.lock().usize(..limit)
    }

    /// Returns a future that yields a random number of times, up to `most`.
    fn pauses(&self, most: usize) -> BoxFuture<'static, ()> {
        let count = self.below(most + 1);
        async move {
            for _ in 0..count {
                pause().await;
            }
        }
        .boxed()
    }

    /// Returns an error or panics, on average once in `once_in` calls. Otherwise returns `Ok`.
    fn maybe_fail(&self, once_in: usize) -> Result<()> {
        match self.below(2 * once_in) {
            0 => Err(anyhow!("by chance")),
            1 => std::panic::resume_unwind(Box::new("by chance")),
            _ => Ok(()),
        }
    }

    /// Creates an instance with a new number, and records its construction and its dependencies.
    fn node(
        &self,
        unit: Option<usize>,
        dependencies: &[&Node],
        connection: Option<OwnedSemaphorePermit>,
    ) -> Node {
        let number = self.numbers.bump();
        self.record(Event::Built(number));
        if let Some(unit) = unit {
            self.record(Event::BuiltFor { instance: number, unit });
        }
        let mut reaches = Vec::new();
        for dependency in dependencies {
            self.record(Event::Uses { user: number, used: dependency.number });
            reaches.extend(&dependency.reaches);
        }
        reaches.push(number);
        Node { number, unit, reaches, connection: connection.into() }
    }

    /// Finishes the dispose hook of `node`: records the outcome and releases the connection. The hook of a
    /// scoped instance then fails or panics in one call out of 20.
    fn end(&self, node: &Node, outcome: Outcome) -> Result<()> {
        self.record(Event::Ended { instance: node.number, unit: node.unit, outcome });
        drop(node.connection.lock().take());
        let Some(unit) = node.unit else { return Ok(()) };
        if self.below(20) != 0 {
            return Ok(());
        }
        self.record(Event::HookFailed(unit));
        self.maybe_fail(1)
    }

    /// Adds a dispose hook to a registration, choosing at random between a sync and an async hook.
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

    /// Registers a `Buffer` in a child container. The hook is sync, because a child may be closed by a drop.
    fn add_buffer(self: &Arc<Self>, services: &mut Builder) {
        let builder = self.clone();
        let world = self.clone();
        let buffer =
            services.register(move |pool: &Node| Buffer(builder.node(None, &[pool], None)));
        buffer.using::<Node>("0").singleton().eager().on_dispose_with(move |buffer, outcome| {
            world.record(Event::Buffer);
            world.record(Event::HookBegun(buffer.0.number));
            world.end(&buffer.0, outcome)
        });
    }

    /// Registers a chain of `Node` services named "0", "1" and so on, and the jobs and workers that use
    /// the chain. Each node depends on the previous node and on a random earlier node.
    ///
    /// The chain begins with singletons, of which all but the first have a task. The remaining nodes are
    /// scoped, and the first scoped node takes a connection from the pool.
    fn wire(self: &Arc<Self>, services: &mut Builder) {
        let singletons = 1 + self.below(3);
        let all = 5 + self.below(2);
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
                        let mut connection = None;
                        if index == singletons {
                            connection = Some(world.pool.clone().acquire_owned().await?);
                        }
                        world.pauses(1).await;
                        world.maybe_fail(30)?;
                        anyhow::Ok(world.node(Some(unit.0), &[&a, &b], connection))
                    }
                };
                let world = self.clone();
                let follow = move |node: &Node| {
                    world.record(Event::AfterSuccess(node.unit.unwrap()));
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
        marker.implements::<Marker>(|node| Arc::new(Marker(node)));
        services.register(Job).using::<Node>((all - 1).to_string());
        for _ in 0..self.below(3) {
            self.add_worker(services);
        }
    }

    /// Registers a `Worker` singleton with its task.
    fn add_worker(self: &Arc<Self>, services: &mut Builder) {
        let world = self.clone();
        services
            .register(Worker)
            .singleton()
            .task(move |worker, stop| world.clone().work(worker, stop));
    }

    /// Records that a task has started, and returns the guard that the task must keep until its end.
    fn begin_task(self: &Arc<Self>, stop: &Stop) -> TaskGuard {
        let task = self.numbers.bump();
        self.record(Event::TaskBegun(task));
        TaskGuard { world: self.clone(), task, stop: stop.clone() }
    }

    /// Runs the task of a singleton `Node`. Once asked to stop, the task marks the node as stopped, and may fail.
    async fn client(self: Arc<Self>, node: Arc<Node>, stop: Stop) -> Result<()> {
        let _guard = self.begin_task(&stop);
        stop.requested().await;
        self.stopped.lock().insert(node.number);
        self.pauses(2).await;
        self.maybe_fail(10)
    }

    /// Runs the task of a `Worker`, which awaits or spawns a few jobs. The task may spawn a last job after
    /// being asked to stop.
    async fn work(self: Arc<Self>, worker: Arc<Worker>, stop: Stop) -> Result<()> {
        let _guard = self.begin_task(&stop);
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

    /// Creates a unit of work from `jobs`, which may be cancelled at a random point.
    fn job(self: &Arc<Self>, jobs: &ScopeFactory<Job>) -> BoxFuture<'static, ()> {
        let world = self.clone();
        let unit = self.numbers.bump();
        let job =
            jobs.with(Arc::new(UnitNumber(unit))).run_async(move |job| world.steps(unit, job));
        self.await_or_cancel(unit, job.boxed())
    }

    /// Creates a unit of work in `scope`, with `depth` further units nested inside. `outer` is the number of
    /// the enclosing unit. An inner unit may be spawned, and can then still be at work when the outer unit
    /// is cancelled.
    fn nested(
        self: &Arc<Self>,
        scope: &Scope,
        depth: usize,
        outer: Option<usize>,
    ) -> BoxFuture<'static, ()> {
        let world = self.clone();
        let unit = self.numbers.bump();
        if let Some(outer) = outer {
            self.record(Event::Nested { inner: unit, outer });
        }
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

    /// Returns either `work` itself, or a future that waits for `work` after spawning the work. Dropping
    /// the returned future does not cancel spawned work.
    fn perhaps_spawned(&self, work: BoxFuture<'static, ()>) -> BoxFuture<'static, ()> {
        if self.below(2) == 0 {
            return work;
        }
        let ended = Stop::new();
        let end = ended.requested();
        self.executor.spawn(work.map(move |()| ended.request()));
        end.boxed()
    }

    /// Uses `scope` without a unit of work, and begins to close the scope before returning. The container
    /// does not wait for the work of such a scope, but must wait for a commit that has begun.
    fn plain(self: &Arc<Self>, scope: Scope) {
        let unit = self.numbers.bump();
        scope.provide(Arc::new(UnitNumber(unit))).unwrap();
        scope.resolve::<Marker>().unwrap();
        self.record(Event::PlainScope);
        self.record(Event::Worked(unit));
        let mut closing = async move { drop(scope.close_async().await) }.boxed();
        if (&mut closing).now_or_never().is_none() {
            self.executor.spawn(closing);
        }
    }

    /// Performs the work of a unit in three steps. The work may then spawn a follow-up job, fail, or, if the
    /// grace period is zero, hang.
    async fn steps(self: Arc<Self>, unit: usize, job: Arc<Job>) -> Result<()> {
        for _ in 0..3 {
            self.pauses(2).await;
            self.record(Event::Step(unit));
            if job.0.reaches.iter().any(|number| self.stopped.lock().contains(number)) {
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
        self.maybe_fail(6)?;
        self.record(Event::Worked(unit));
        Ok(())
    }

    /// Returns a future that awaits `job` and records the result. One job in three is raced against a random
    /// timeout, which cancels the job.
    fn await_or_cancel(
        self: &Arc<Self>,
        unit: usize,
        job: BoxFuture<'static, Result<()>>,
    ) -> BoxFuture<'static, ()> {
        let world = self.clone();
        let timeout = if self.below(3) == 0 { self.pauses(25) } else { pending().boxed() };
        let job = std::panic::AssertUnwindSafe(job).catch_unwind().map(move |result| {
            let Ok(result) = result else { return };
            world.record(Event::Returned { unit, is_ok: result.is_ok() });
            let error = result.err().and_then(|error| error.downcast::<Error>().ok());
            // Only accepted work is "rolled back". Work that was refused from the start does not count.
            if error.is_some_and(|error| {
                error.kind() == Closed && error.to_string().contains("rolled back")
            }) {
                world.record(Event::CutShort(unit));
            }
        });
        select(job.boxed(), timeout).map(drop).boxed()
    }

    /// Spawns `app.run(signal)`. The run is polled once here, so that the run has begun before the executor
    /// polls any other future.
    fn run(self: &Arc<Self>, app: &Container, signal: BoxFuture<'static, ()>) {
        let mut run =
            app.run(signal).grace(if self.has_grace { Duration::MAX } else { Duration::ZERO });
        if self.below(2) == 0 {
            run = run.stop_concurrently();
        }
        let world = self.clone();
        let mut run = run
            .map(move |result| {
                *world.has_timed_out.lock() |=
                    result.is_err_and(|error| error.to_string().contains("timed out"))
            })
            .boxed();
        if (&mut run).now_or_never().is_none() {
            self.executor.spawn(run);
        }
    }
}

/// Generates the application for `seed`, runs the application to its end, and returns its events.
pub fn simulate(seed: u64) -> Report {
    let mut rng = Rng::with_seed(seed);
    let pool = Arc::new(Semaphore::new(rng.usize(1..3)));
    let has_grace = rng.bool();
    let world = Arc::new(World {
        rng: rng.fork().into(),
        events: Mutex::default(),
        numbers: Counter::default(),
        executor: Executor::default(),
        pool,
        stopped: Mutex::default(),
        has_grace,
        sync_hooks_in_four: rng.usize(..=4),
        has_timed_out: Mutex::new(false),
    });
    let app = build(|services| world.wire(services));
    for _ in 0..world.below(4) {
        let mut services = app.child();
        world.add_worker(&mut services);
        world.add_buffer(&mut services);
        let child = services.build().unwrap();
        match world.below(4) {
            0 => world.executor.spawn(world.nested(&child.scope(), world.below(3), None)),
            1 => world.executor.spawn(world.job(&child.get().unwrap())),
            2 => world.run(&child, pending().boxed()),
            _ => world.plain(child.scope()),
        }
    }
    world.executor.spawn(world.nested(&app.scope(), world.below(3), None));
    for _ in 0..world.below(3) {
        world.plain(app.scope());
    }
    world.run(&app, world.pauses(40));
    let has_ended = world.executor.run(&mut rng);
    let events = std::mem::take(&mut *world.events.lock());
    assert!(has_ended, "seed {seed} breaks the rule that every run ends: {events:?}");
    Report { events, has_grace, has_timed_out: *world.has_timed_out.lock() }
}
