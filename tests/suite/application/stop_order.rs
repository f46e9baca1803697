//! Tests the order in which tasks stop against a simple model, on random wirings that contain cycles.

use container::Stop;
use fastrand::Rng;
use futures_util::FutureExt;

use crate::prelude::*;

/// A background task whose end the test controls.
#[derive(Clone, Default)]
struct ControlledTask {
    service: usize,
    was_asked: Stop,
    may_end: Stop,
}

/// A random wiring of singletons, each with up to two dependencies and up to two tasks.
struct RandomApp {
    container: Container,
    dependencies: Vec<Vec<usize>>,
    tasks: Vec<ControlledTask>,
}

impl RandomApp {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let count = rng.usize(1..10);
        let mut dependencies = Vec::new();
        let mut tasks = Vec::new();
        let mut services = Container::builder();
        for service in 0..count {
            // Each service is an `A`, and a `B` of the same name leads to that `A`.
            let name = service.to_string();
            services.register(|_: Lazy<A>| B).named(name.clone()).using::<A>(name.clone());

            let targets: Vec<_> = (0..rng.usize(0..3)).map(|_| rng.usize(0..count)).collect();
            let registration = match targets[..] {
                [] => services.register(|| A),
                [only] => services.register(|_: Lazy<A>| A).using::<A>(only.to_string()),
                [first, second, ..] => services
                    .register(|_: Lazy<A>, _: Lazy<B>| A)
                    .using::<A>(first.to_string())
                    .using::<B>(second.to_string()),
            };
            dependencies.push(targets);

            let mut registration = registration.singleton().named(name);
            for _ in 0..rng.usize(0..3) {
                let task = ControlledTask { service, ..ControlledTask::default() };
                tasks.push(task.clone());
                registration = registration.task(move |_, stop| {
                    let task = task.clone();
                    async move {
                        stop.requested().await;
                        task.was_asked.request();
                        task.may_end.requested().await;
                        Ok(())
                    }
                });
            }
        }
        Self { container: services.build().unwrap(), dependencies, tasks }
    }

    /// Returns whether the service of task `dependent` depends, at any depth, on the service of task
    /// `dependency`. Two tasks of the same service do not depend on each other.
    fn depends_on(&self, dependent: usize, dependency: usize) -> bool {
        let start = self.tasks[dependent].service;
        let goal = self.tasks[dependency].service;
        let mut reached = vec![start];
        let mut next = 0;
        while let Some(&service) = reached.get(next) {
            for &target in &self.dependencies[service] {
                if !reached.contains(&target) {
                    reached.push(target);
                }
            }
            next += 1;
        }
        start != goal && reached.contains(&goal)
    }

    fn has_ended(&self, task: usize) -> bool {
        self.tasks[task].may_end.is_requested()
    }

    /// Returns the tasks that have been asked to stop, and that the test has not yet allowed to end.
    fn stopping_tasks(&self) -> Vec<usize> {
        (0..self.tasks.len())
            .filter(|&task| self.tasks[task].was_asked.is_requested() && !self.has_ended(task))
            .collect()
    }
}

/// Shuts the application down without `stop_concurrently`, and returns its tasks in the order they stopped.
fn sequential_order(app: &RandomApp) -> Vec<usize> {
    let mut order = Vec::new();
    let mut run = app.container.run(async {});
    while (&mut run).now_or_never().transpose().unwrap().is_none() {
        let stopping = app.stopping_tasks();
        assert_eq!(stopping.len(), 1);
        order.push(stopping[0]);
        app.tasks[stopping[0]].may_end.request();
    }
    assert_eq!(order.len(), app.tasks.len());
    order
}

#[test]
fn a_task_stops_before_its_dependencies_unless_both_are_on_a_cycle() {
    for seed in 0..300 {
        let app = RandomApp::new(seed);
        let order = sequential_order(&app);
        for (index, &earlier) in order.iter().enumerate() {
            for &later in &order[index + 1..] {
                if app.depends_on(later, earlier) {
                    assert!(app.depends_on(earlier, later), "seed {seed}");
                    assert!(earlier > later, "seed {seed}: on a cycle, the newest stops first");
                }
            }
        }
    }
}

#[test]
fn stop_concurrently_asks_a_task_to_stop_as_soon_as_its_dependents_have_ended() {
    for seed in 0..300 {
        let order = sequential_order(&RandomApp::new(seed));
        let app = RandomApp::new(seed);
        let mut rng = Rng::with_seed(seed);
        let mut run = app.container.run(async {}).stop_concurrently();
        while (&mut run).now_or_never().transpose().unwrap().is_none() {
            let mut expected = Vec::new();
            for (index, &task) in order.iter().enumerate() {
                let is_needed = order[..index]
                    .iter()
                    .any(|&earlier| !app.has_ended(earlier) && app.depends_on(earlier, task));
                if !is_needed && !app.has_ended(task) {
                    expected.push(task);
                }
            }
            expected.sort_unstable();
            assert_eq!(app.stopping_tasks(), expected, "seed {seed}");
            app.tasks[rng.choice(expected).unwrap()].may_end.request();
        }
        assert!(order.iter().all(|&task| app.has_ended(task)), "seed {seed}");
    }
}
