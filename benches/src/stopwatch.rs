//! Runs cases under criterion in many short rounds, each in a new process. A shared machine's speed
//! drifts within seconds, so each ratio is taken within a round; and a process's random addresses
//! can move a ratio by a fifth, so the figure is the median over the rounds.

use std::hint::black_box;
use std::path::Path;
use std::process::Command;
use std::rc::Rc;
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use criterion::{Bencher, Criterion};

/// Unless the environment variable of this name says otherwise.
const ROUNDS: usize = 41;
/// Set in the environment of the process that runs one round.
const IS_ROUND: &str = "STOPWATCH_ROUND";

struct Case {
    name: String,
    run: Box<dyn FnMut(&mut Bencher<'_>)>,
    repeat: Option<Rc<dyn Fn(u64)>>,
    /// Criterion's median for each round, in nanoseconds.
    times: Vec<f64>,
}

#[derive(Default)]
pub struct Stopwatch(Vec<Case>);

impl Stopwatch {
    /// Adds a case named `group/member`.
    pub fn add(&mut self, name: impl Into<String>, run: impl FnMut(&mut Bencher<'_>) + 'static) {
        self.0.push(Case {
            name: name.into(),
            run: Box::new(run),
            repeat: None,
            times: Vec::new(),
        });
    }

    /// Adds a case that times `work`, which gets `subject` through `black_box`.
    pub fn add_on<S: 'static>(
        &mut self,
        name: impl Into<String>,
        subject: S,
        work: impl Fn(&S) + 'static,
    ) {
        let repeat = Rc::new(move |calls| (0..calls).for_each(|_| work(black_box(&subject))));
        let timed = repeat.clone();
        self.add(name, move |bencher| {
            bencher.iter_custom(|calls| {
                let begun = Instant::now();
                timed(calls);
                begun.elapsed()
            });
        });
        self.0.last_mut().unwrap().repeat = Some(repeat);
    }

    /// [`add_on`](Self::add_on), with the calls spread over threads that share `subject`.
    pub fn add_on_threads<S: Sync + 'static>(
        &mut self,
        name: String,
        threads: usize,
        subject: S,
        work: impl Fn(&S) + Sync + 'static,
    ) {
        self.add(name, move |bencher| {
            bencher.iter_custom(|calls| on_threads(threads, calls, || work(black_box(&subject))));
        });
    }

    /// Runs one case so many times, untimed, for a profiler.
    pub fn repeat(&mut self, name: &str, calls: u64) {
        let case = self.0.iter().find(|case| case.name == name);
        case.and_then(|case| case.repeat.as_ref()).expect("the name of a plain case")(calls);
    }

    /// Measures the cases whose names contain one of the filters, or all if there are none.
    pub fn run(&mut self, filters: &[String]) {
        self.0.retain(|case| filters.is_empty() || filters.iter().any(|it| case.name.contains(it)));
        self.0.sort_by(|a, b| a.name.cmp(&b.name));
        let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/criterion");
        if std::env::var_os(IS_ROUND).is_some() {
            self.run_round(&directory);
            std::process::exit(0);
        }
        let rounds = std::env::var("ROUNDS").map_or(ROUNDS, |it| it.parse().expect("a number"));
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

    /// The median time of a case in nanoseconds, if it ran.
    pub fn time(&self, name: &str) -> Option<f64> {
        Some(median(self.times(name)?.to_vec()))
    }

    /// The median over the rounds of one case's time divided by another's, if both ran.
    pub fn ratio(&self, name: &str, base: &str) -> Option<f64> {
        Some(median(self.times(name)?.iter().zip(self.times(base)?).map(|(a, b)| a / b).collect()))
    }

    fn times(&self, name: &str) -> Option<&[f64]> {
        Some(&self.0.iter().find(|case| case.name == name)?.times)
    }
}

/// How long the slowest thread takes over its share of the calls.
fn on_threads(threads: usize, calls: u64, call: impl Fn() + Sync) -> Duration {
    let start = Barrier::new(threads);
    let work = || {
        start.wait();
        let begun = Instant::now();
        (0..calls.div_ceil(threads as u64)).for_each(|_| call());
        begun.elapsed()
    };
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        workers.into_iter().map(|it| it.join().unwrap()).max().unwrap()
    })
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Makes sure that a result is really made, and drops it. It goes through `black_box` by reference,
/// because the copy that passing it by value makes can cost as much as cloning an `Arc`.
#[inline(always)]
pub fn consume<T>(result: T) {
    black_box(&result);
}

/// Tells apart the two threads of one timing.
pub fn is_second_thread() -> bool {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static IS_SECOND: bool = NEXT.fetch_add(1, Ordering::Relaxed) % 2 == 1);
    IS_SECOND.with(|it| *it)
}
