//! Model checks: shuttle runs the real container under thousands of thread schedules, and fails on
//! any that deadlocks or breaks an assertion. `.ci/run` has the command.

pub(crate) mod primitives;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use futures_util::FutureExt;
use shuttle::future::{block_on, yield_now};
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Config, Runner, thread};

use crate::{Container, ErrorKind, Lazy, Result};

const SEED: u64 = 1;
const SCHEDULES: usize = 5_000;

struct A;
struct B;

fn explore(scenario: fn()) {
    let mut config = Config::new();
    config.stack_size = 1 << 20;
    Runner::new(RandomScheduler::new_from_seed(SEED, SCHEDULES), config.clone()).run(scenario);
    Runner::new(PctScheduler::new_from_seed(SEED, 3, SCHEDULES), config).run(scenario);
}

/// Runs `work` on `N` threads at once, each with its number.
fn race<const N: usize, S: Clone + Send + 'static, R: Send + 'static>(
    subject: &S,
    work: fn(S, usize) -> R,
) -> [R; N] {
    let threads = std::array::from_fn(|number| {
        let subject = subject.clone();
        thread::spawn(move || work(subject, number))
    });
    threads.map(|thread| thread.join().unwrap())
}

#[derive(Default)]
struct Count(AtomicUsize);

impl Count {
    /// Lets another thread run, as real work would, and returns the count before.
    fn bump(&self) -> usize {
        thread::yield_now();
        self.0.fetch_add(1, SeqCst)
    }

    fn get(&self) -> usize {
        self.0.load(SeqCst)
    }
}

fn kind<T>(result: &Result<T>) -> Option<ErrorKind> {
    result.as_ref().err().map(|error| error.kind())
}

#[test]
fn racing_resolves_build_once() {
    explore(|| {
        let mut services = Container::builder();
        services.register(Count::default).singleton();
        services.register(|count: Arc<Count>| count.bump()).scoped();
        let scope = services.build().unwrap().scope();
        let got = race::<3, _, _>(&scope, |it, _| *it.resolve::<usize>().unwrap());
        assert_eq!((got, scope.resolve::<Count>().unwrap().get()), ([0; 3], 1));
    });
}

#[test]
fn after_a_failure_one_waiter_tries_again() {
    explore(|| {
        let mut services = Container::builder();
        services.instance(Arc::new(Count::default()));
        let second_try =
            |count: Arc<Count>| Some(count.bump()).filter(|&n| n > 0).ok_or(std::fmt::Error);
        services.try_register(second_try).singleton();
        let app = services.build().unwrap();
        let mut got = race::<3, _, _>(&app, |it, _| it.resolve::<usize>().ok().map(|it| *it));
        got.sort();
        assert_eq!(got, [None, Some(1), Some(1)]);
    });
}

#[test]
fn a_cancelled_builder_leaves_no_waiter_stuck() {
    explore(|| {
        let mut services = Container::builder();
        services.instance(Arc::new(Count::default()));
        let slowly = |count: Arc<Count>| yield_now().map(move |()| anyhow::Ok(count.bump()));
        services.register_async(slowly).singleton();
        let app = services.build().unwrap();
        let got = race::<3, _, _>(&app, |it, number| match number {
            0 => it.resolve_async::<usize>().now_or_never().map_or(0, |it| *it.unwrap()),
            _ => *block_on(it.resolve_async::<usize>()).unwrap(),
        });
        assert_eq!((got, app.resolve::<Count>().unwrap().get()), ([0; 3], 1));
    });
}

#[test]
fn a_sync_caller_waits_for_an_async_one_that_has_nothing_left_to_await() {
    explore(|| {
        let mut services = Container::builder();
        services.register_async(|| async { anyhow::Ok(A) }).singleton();
        services.register_async(|| async { anyhow::Ok(Count::default()) }).scoped();
        services.register(|_: Arc<A>, count: Arc<Count>| count.bump()).scoped();
        let scope = services.build().unwrap().scope();
        block_on(scope.resolve_async::<A>()).and(block_on(scope.resolve_async::<Count>())).unwrap();
        let got = race::<2, _, _>(&scope, |it, number| match number {
            0 => *block_on(it.resolve_async::<usize>()).unwrap(),
            _ => *it.resolve::<usize>().unwrap(),
        });
        assert_eq!(got, [0; 2]);
    });
}

#[test]
fn a_lazy_is_built_once() {
    explore(|| {
        let count = Count::default();
        let mut services = Container::builder();
        services.register(move || count.bump());
        let app = services.build().unwrap();
        let lazy = app.get::<Lazy<usize>>().unwrap();
        assert_eq!(race::<3, _, _>(&lazy, |it, _| *it.get().unwrap()), [0; 3]);
    });
}

#[test]
fn a_cycle_entered_from_both_ends_is_an_error() {
    explore(|| {
        let mut services = Container::builder();
        services.delegate(|it| Ok(it.resolve::<B>().map(|_| Arc::new(A))?)).singleton();
        services.delegate(|it| Ok(it.resolve::<A>().map(|_| Arc::new(B))?)).singleton();
        let got = race::<2, _, _>(&services.build().unwrap(), |it, number| match number {
            0 => kind(&it.resolve::<A>()),
            _ => kind(&it.resolve::<B>()),
        });
        assert_eq!(got, [Some(ErrorKind::Cycle); 2]);
    });
}

#[test]
fn whatever_is_built_while_closing_is_disposed_once() {
    explore(|| {
        let (built, disposed) = (Arc::<Count>::default(), Arc::<Count>::default());
        let mut services = Container::builder();
        let (count, hook) = (built.clone(), disposed.clone());
        let dispose = move || anyhow::Ok(_ = hook.bump());
        let dispose_too = dispose.clone();
        services.instance(count);
        services.register(|it: Arc<Count>| it.bump()).singleton().on_dispose(move |_| dispose());
        services
            .register(|it: Arc<Count>, _: Arc<usize>| it.bump() > 0)
            .singleton()
            .on_dispose(move |_| dispose_too());
        let app = services.build().unwrap();
        let got = race::<4, _, _>(&app, |it, number| match number {
            0 | 1 => kind(&it.close()),
            _ => kind(&it.resolve::<bool>()).filter(|&kind| kind != ErrorKind::Closed),
        });
        assert_eq!((got, disposed.get()), ([None; 4], built.get()));
        assert_eq!(kind(&app.resolve::<bool>()), Some(ErrorKind::Closed));
    });
}

#[test]
fn racing_closes_keep_the_order_and_both_wait_for_the_hooks() {
    explore(|| {
        let mut services = Container::builder();
        services.instance(Arc::new(Count::default()));
        for position in [1, 0] {
            let hook = move |it: &Arc<Count>| {
                anyhow::ensure!(it.bump() == position);
                Ok(())
            };
            services.register(|count: Arc<Count>| count).scoped().on_dispose(hook);
        }
        let scope = services.build().unwrap().scope();
        let count = scope.resolve_all::<Arc<Count>>().unwrap().remove(0);
        let got = race::<2, _, _>(&(scope, count), |(scope, count), number| {
            if number == 0 { scope.close() } else { block_on(scope.close_async()) }.unwrap();
            count.get()
        });
        assert_eq!(got, [2; 2]);
    });
}
