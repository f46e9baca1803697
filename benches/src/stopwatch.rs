//! Times benchmark cases with criterion, in many short rounds that each run in a new process.
//!
//! The speed of a shared machine drifts within seconds, so two cases are compared only within one round.
//! The randomized addresses of a process can change a ratio by 20%, so the result is the median over all rounds.

use std::hint::black_box;
use std::path::Path;
use std::process::Command;
use std::rc::Rc;
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use criterion::{Bencher, Criterion};

/// The default number of rounds. The environment variable `ROUNDS` overrides this number.
const ROUNDS: usize = 41;
/// The name of the environment variable that tells a child process to run one round and exit.
const IS_ROUND: &str = "STOPWATCH_ROUND";

/// One benchmark, and the times that have been measured for it.
struct Case {
    /// The case's name, in the form `group/member`.
    name: String,
    /// Runs the case under criterion.
    run: Box<dyn FnMut(&mut Bencher<'_>)>,
    /// Runs the case's work a given number of times without timing it. Only cases from `add_on` have this function.
    repeat: Option<Rc<dyn Fn(u64)>>,
    /// The median time of one call in each round, in nanoseconds.
    times: Vec<f64>,
}

/// A collection of benchmark cases. It times the cases, and then reports their times and ratios.
#[derive(Default)]
pub struct Stopwatch(Vec<Case>);

impl Stopwatch {
    /// Adds a case that drives criterion's `Bencher` itself. `name` must have the form `group/member`.
    pub fn add(&mut self, name: impl Into<String>, run: impl FnMut(&mut Bencher<'_>) + 'static) {
        self.0.push(Case {
            name: name.into(),
            run: Box::new(run),
            repeat: None,
            times: Vec::new(),
        });
    }

    /// Adds a case that times `work(&subject)`. The subject passes through `black_box`, so that the compiler
    /// cannot optimize the work for that particular value.
    pub fn add_on<S: 'static>(
        &mut self,
        name: impl Into<String>,
        subject: S,
        work: impl Fn(&S) + 'static,
    ) {
        let repeat = Rc::new(move |calls| {
            for _ in 0..calls {
                work(black_box(&subject));
            }
        });
        let timed = repeat.clone();
        self.add(name, move |bencher| {
            bencher.iter_custom(|calls| {
                let start = Instant::now();
                timed(calls);
                start.elapsed()
            });
        });
        self.0.last_mut().unwrap().repeat = Some(repeat);
    }

    /// Adds a case that times `work(&subject)`, with the calls divided among `threads` threads that share `subject`.
    pub fn add_on_threads<S: Sync + 'static>(
        &mut self,
        name: String,
        threads: usize,
        subject: S,
        work: impl Fn(&S) + Sync + 'static,
    ) {
        self.add(name, move |bencher| {
            bencher
                .iter_custom(|calls| time_on_threads(threads, calls, || work(black_box(&subject))));
        });
    }

    /// Runs the work of the named case `calls` times without timing it, for use under a profiler.
    pub fn repeat(&mut self, name: &str, calls: u64) {
        let case = self.0.iter().find(|case| case.name == name);
        let repeat = case.and_then(|case| case.repeat.as_ref()).expect("the name of a plain case");
        repeat(calls);
    }

    /// Measures the cases whose names contain one of `filters`, or all cases if `filters` is empty.
    ///
    /// Each round runs in a child process of the same executable. In that child, this method runs the round and exits.
    pub fn run(&mut self, filters: &[String]) {
        self.0.retain(|case| {
            filters.is_empty() || filters.iter().any(|filter| case.name.contains(filter))
        });
        self.0.sort_by(|a, b| a.name.cmp(&b.name));
        let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/criterion");
        if std::env::var_os(IS_ROUND).is_some() {
            self.run_round(&directory);
            std::process::exit(0);
        }
        let rounds =
            std::env::var("ROUNDS").map_or(ROUNDS, |rounds| rounds.parse().expect("a number"));
        for round in 1..=rounds {
            eprintln!("round {round} of {rounds}");
            let mut command = Command::new(std::env::current_exe().unwrap());
            let output = command.args(filters).env(IS_ROUND, "1").output().unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
            for case in &mut self.0 {
                let file = std::fs::read(directory.join(&case.name).join("new/estimates.json"));
                let estimates: serde_json::Value = serde_json::from_slice(&file.unwrap()).unwrap();
                case.times.push(estimates["median"]["point_estimate"].as_f64().unwrap());
            }
        }
    }

    /// Times every case once, briefly. Criterion writes the results to files under `directory`.
    fn run_round(&mut self, directory: &Path) {
        let mut criterion = Criterion::default()
            .output_directory(directory)
            .warm_up_time(Duration::from_millis(5))
            .measurement_time(Duration::from_millis(15))
            .sample_size(10)
            .nresamples(1001);
        for case in &mut self.0 {
            let (group, member) = case.name.split_once('/').expect("group/member");
            criterion.benchmark_group(group).bench_function(member, &mut case.run);
        }
    }

    /// Returns the median time of the named case in nanoseconds, or `None` if the case did not run.
    pub fn time(&self, name: &str) -> Option<f64> {
        Some(median(self.times(name)?.to_vec()))
    }

    /// Divides the time of the case `name` by the time of the case `base` in each round, and returns the median
    /// of those ratios. Returns `None` if either case did not run.
    pub fn ratio(&self, name: &str, base: &str) -> Option<f64> {
        let times = self.times(name)?;
        let base_times = self.times(base)?;
        let ratios = times.iter().zip(base_times).map(|(time, base_time)| time / base_time);
        Some(median(ratios.collect()))
    }

    fn times(&self, name: &str) -> Option<&[f64]> {
        Some(&self.0.iter().find(|case| case.name == name)?.times)
    }
}

/// Divides `calls` calls among `threads` threads that start together, and returns the time of the slowest thread.
fn time_on_threads(threads: usize, calls: u64, call: impl Fn() + Sync) -> Duration {
    let barrier = Barrier::new(threads);
    let work = || {
        barrier.wait();
        let start = Instant::now();
        for _ in 0..calls.div_ceil(threads as u64) {
            call();
        }
        start.elapsed()
    };
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        workers.into_iter().map(|worker| worker.join().unwrap()).max().unwrap()
    })
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Prevents the compiler from optimizing `result` away, and then drops it. The result goes to `black_box` by
/// reference, because copying it by value can cost as much as cloning an `Arc`.
#[inline(always)]
pub fn consume<T>(result: T) {
    black_box(&result);
}

/// Returns `true` on exactly one of the two threads of a two-thread case, so that each thread can use its own data.
pub fn is_second_thread() -> bool {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static IS_SECOND: bool = NEXT.fetch_add(1, Ordering::Relaxed) % 2 == 1);
    IS_SECOND.with(|is_second| *is_second)
}
