//! Model checks. Shuttle runs the real container under thousands of thread schedules, and fails if any
//! schedule deadlocks or breaks an assertion. `.ci/run` has the command that runs these checks.

mod closes;
mod open_refs;
pub(crate) mod primitives;
mod slots;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use futures_util::FutureExt;
use shuttle::future::{block_on, yield_now};
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Config, Runner, thread};

use crate::{Container, ErrorKind, Lazy, Outcome, Result};

/// The seed of the schedulers, which is fixed so that every run explores the same schedules.
const SEED: u64 = 1;

/// The number of thread schedules that each scheduler tries for each scenario.
const SCHEDULES: usize = 5_000;

/// A service without data, for scenarios in which only its lifetime and hooks matter.
struct A;

/// A service without data, for scenarios that need two distinct service types.
struct B;

/// Runs `scenario` under many thread schedules, and panics if any schedule fails or deadlocks.
fn explore(scenario: fn()) {
    let mut config = Config::new();
    config.stack_size = 1 << 20;
    Runner::new(RandomScheduler::new_from_seed(SEED, SCHEDULES), config.clone()).run(scenario);
    // This scheduler switches threads rarely, which finds races that need one thread to run far ahead.
    Runner::new(PctScheduler::new_from_seed(SEED, 3, SCHEDULES), config).run(scenario);
}

/// Runs `work` on `N` threads at once, and returns each thread's result. Each thread receives a clone
/// of `subject` and the thread's index.
fn race<const N: usize, S: Clone + Send + 'static, R: Send + 'static>(
    subject: &S,
    work: fn(S, usize) -> R,
) -> [R; N] {
    let threads = std::array::from_fn(|index| {
        let subject = subject.clone();
        thread::spawn(move || work(subject, index))
    });
    threads.map(|thread| thread.join().unwrap())
}

/// A counter that constructors and hooks increment, so that a check can tell how often they ran.
#[derive(Default)]
struct Counter(AtomicUsize);

impl Counter {
    /// Lets another thread run, as real work would, then adds one and returns the previous count.
    fn increment(&self) -> usize {
        thread::yield_now();
        self.0.fetch_add(1, SeqCst)
    }

    fn get(&self) -> usize {
        self.0.load(SeqCst)
    }
}

/// Returns a dispose hook that increments `counter` each time the hook runs.
fn counting_hook<T>(counter: &Arc<Counter>) -> impl Fn(&T) -> anyhow::Result<()> + use<T> {
    let counter = counter.clone();
    move |_| {
        counter.increment();
        Ok(())
    }
}

/// Returns the kind of a result's error, or `None` if the result is `Ok`.
fn error_kind<T>(result: &Result<T>) -> Option<ErrorKind> {
    result.as_ref().err().map(|error| error.kind())
}
