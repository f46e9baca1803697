//! Model checks: shuttle runs the real container under thousands of thread schedules, and fails on
//! any that deadlocks or breaks an assertion. `.ci/run` has the command.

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
