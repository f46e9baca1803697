//! Random sequences of every builder call and option, in builders, forks and children.
//!
//! No sequence may panic, `graph` and `build` must report the same problems, and the problems and
//! lookups must agree with a model. Set `BUILDER_CALL_SEEDS` to run more sequences than the default.

mod calls;
mod model;
mod real;
mod registration;

use std::collections::{HashMap, HashSet};
use std::panic::{AssertUnwindSafe, catch_unwind};

use container::{Builder, Container, Error, ErrorKind};
use fastrand::Rng;
use futures_executor::block_on;

use self::calls::{NAMES, random_call};
use self::model::{Model, PREDICTED_KINDS, all_keys};

const DEFAULT_SEEDS: u64 = 300;

/// The number of builders in one sequence. Each derives from the last container that was built.
const BUILDERS: usize = 8;

/// The label of the instance that a lookup returns, or the kind of its error.
type Lookup = Result<String, ErrorKind>;

/// The results of every way to look up one service and argument type.
#[derive(Debug, PartialEq)]
struct Lookups {
    default: Lookup,
    named: [Lookup; NAMES.len()],
    all: Vec<Lookup>,
}

/// Counts how often each outcome occurred, to show that the generator reaches all of them.
type Outcomes = HashMap<String, usize>;

#[test]
fn no_sequence_of_builder_calls_panics_or_disagrees_with_the_model() {
    let seeds =
        std::env::var("BUILDER_CALL_SEEDS").map_or(DEFAULT_SEEDS, |count| count.parse().unwrap());
    let mut outcomes = Outcomes::new();
    for seed in 0..seeds {
        let mut transcript = Vec::new();
        let result =
            catch_unwind(AssertUnwindSafe(|| run_sequence(seed, &mut transcript, &mut outcomes)));
        assert!(result.is_ok(), "seed {seed} failed after these calls:\n{}", transcript.join("\n"));
    }
    let expected =
        ["builder", "fork", "child", "Missing", "Ambiguous", "Duplicate", "InvalidOption", "Cycle"];
    for outcome in expected {
        assert!(
            outcomes.get(outcome).is_some_and(|&count| count >= 20),
            "{outcome}: {outcomes:#?}"
        );
    }
}

/// Runs the sequence of one seed. `transcript` receives the calls that led to the current builder.
fn run_sequence(seed: u64, transcript: &mut Vec<String>, outcomes: &mut Outcomes) {
    let mut rng = Rng::with_seed(seed);
    let mut containers: Vec<Container> = Vec::new();
    let mut last_model = Model::default();
    for _ in 0..BUILDERS {
        let (origin, mut services) = match containers.last() {
            None => ("builder", Container::builder()),
            Some(app) if rng.bool() => ("fork", app.fork()),
            Some(app) => ("child", app.child()),
        };
        let length_before = transcript.len();
        transcript.push(origin.to_owned());
        let mut model = last_model.clone();
        // Long sequences rarely build, but they combine more mistakes.
        let most_calls = if rng.u8(..8) == 0 { 12 } else { 3 };
        for _ in 0..rng.usize(1..=most_calls) {
            let call = random_call(&mut rng, transcript.len());
            transcript.push(format!("  {call:?}"));
            real::apply(&mut services, &call);
            model.apply(&call);
        }

        match build_and_compare(services, &mut model) {
            Ok(app) => {
                *outcomes.entry(origin.into()).or_default() += 1;
                resolve_and_compare(&app, &model);
                containers.push(app);
                last_model = model;
            }
            Err(kinds) => {
                transcript.truncate(length_before);
                for kind in kinds {
                    *outcomes.entry(format!("{kind:?}")).or_default() += 1;
                }
            }
        }
    }
    for app in containers.iter().rev() {
        block_on(app.close_async()).unwrap();
    }
}

/// Builds the container, and checks that `graph`, `build` and the model agree on the problems.
fn build_and_compare(
    services: Builder,
    model: &mut Model,
) -> Result<Container, HashSet<ErrorKind>> {
    let texts = |errors: &[Error]| errors.iter().map(Error::to_string).collect::<Vec<_>>();
    let graph = services.graph();
    for drawing in [graph.to_string(), graph.to_dot(), graph.to_mermaid()] {
        assert!(!drawing.is_empty() || graph.nodes().is_empty());
    }

    let kinds: HashSet<_> = graph.problems().iter().map(Error::kind).collect();
    let predicted = model.build();
    if !model.stubs_missing {
        let comparable = &kinds & &HashSet::from(PREDICTED_KINDS);
        assert_eq!(comparable, predicted, "{:#?}", texts(graph.problems()));
    }

    match services.build() {
        Ok(app) => {
            assert_eq!(texts(graph.problems()), [""; 0]);
            let built = app.graph();
            assert_eq!(texts(built.warnings()), texts(graph.warnings()));
            assert_eq!(built.advice(), graph.advice());
            Ok(app)
        }
        Err(report) => {
            assert_eq!(texts(report.problems()), texts(graph.problems()));
            assert!(!report.to_string().is_empty());
            Err(kinds)
        }
    }
}

/// Starts the container, resolves every service, and compares the results with the model.
fn resolve_and_compare(app: &Container, model: &Model) {
    block_on(app.start()).unwrap();
    let scope = real::scope_with_inputs(app);
    for key in all_keys() {
        let lookups = real::look_up(&scope, key.0, key.1);
        if !model.stubs_missing {
            assert_eq!(lookups, model.look_up(key), "{key:?}");
        }
    }
    block_on(scope.close_async()).unwrap();
    block_on(app.verify_async()).unwrap();
}
