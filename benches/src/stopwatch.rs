//! Runs cases under criterion in many short rounds, each in a new process. A shared machine's speed
//! drifts within seconds, so each ratio is taken within a round; and a process's random addresses
//! can move a ratio by a fifth, so the figure is the median over the rounds.

use std::hint::black_box;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use criterion::{Bencher, Criterion};

const ROUNDS: usize = 41;
/// Set in the environment of the process that runs one round.
const IS_ROUND: &str = "STOPWATCH_ROUND";

struct Case {
    name: String,
    run: Box<dyn FnMut(&mut Bencher<'_>)>,
    /// Criterion's median for each round, in nanoseconds.
    times: Vec<f64>,
}

#[derive(Default)]
pub struct Stopwatch(Vec<Case>);

impl Stopwatch {
    /// Adds a case named `group/member`.
    pub fn add(&mut self, name: impl Into<String>, run: impl FnMut(&mut Bencher<'_>) + 'static) {
        self.0.push(Case { name: name.into(), run: Box::new(run), times: Vec::new() });
    }

    /// Adds a case that times `work`, which gets `subject` through `black_box`.
    pub fn add_on<S: 'static>(
        &mut self,
        name: impl Into<String>,
        subject: S,
        work: impl Fn(&S) + 'static,
    ) {
        self.add(name, move |bencher| bencher.iter(|| work(black_box(&subject))));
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
        for round in 1..=ROUNDS {
            eprintln!("round {round} of {ROUNDS}");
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
