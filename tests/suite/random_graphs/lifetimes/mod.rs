//! Random wirings of services with every lifetime and form of dependency. Each wiring runs on the container
//! and on a simple model, which must agree on every problem, instance, construction and disposal.

mod model;
mod real;

use std::collections::HashMap;

use container::ErrorKind;
use fastrand::Rng;

const SEEDS: u64 = 4_000;
const NAMES: [&str; 8] = ["a", "b", "c", "d", "e", "f", "g", "h"];

/// The lifetime of a generated service.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Lifetime {
    Transient,
    PerResolve,
    Scoped,
    PerThread,
    Pooled,
    Singleton,
}

/// The type through which a constructor takes a dependency.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Arc,
    Option,
    Vec,
    Lazy,
    Factory,
    Named,
}

/// Identifies a service by its trait (0 or 1) and its optional name.
type Key = (usize, Option<&'static str>);

/// One generated registration.
#[derive(Clone, Debug)]
struct Service {
    key: Key,
    lifetime: Lifetime,
    /// The constructor's parameters. There are at most two, and the second is always an `Arc`.
    dependencies: Vec<(Form, Key)>,
    /// The number of times that the constructor fails before it succeeds.
    failures: usize,
    is_disposable: bool,
    is_default: bool,
    is_replacing: bool,
    has_bad_option: bool,
}

/// A generated set of registrations and decorators.
#[derive(Debug)]
struct Wiring {
    services: Vec<Service>,
    /// The number of decorators of each of the two traits.
    decorators: [usize; 2],
    /// Whether the constructors without parameters, and all resolves, are async.
    is_async: bool,
}

/// One step that the test performs on a built container. An `Option<usize>` is the index of one of three
/// scopes, or `None` for the container itself.
#[derive(Clone, Copy, Debug)]
enum Action {
    Resolve(Option<usize>, Key),
    /// Calls one of the `Lazy`, `Factory` and `Named` handles created so far. A `Named` is asked for the name.
    Call(usize, &'static str),
    Close(Option<usize>),
}

/// Something observable that happens during a run. Instances are numbered in order of construction.
#[derive(Debug, PartialEq)]
enum Event {
    /// A constructor built an instance of `service` from the instances `from`.
    Built {
        service: usize,
        from: Vec<usize>,
    },
    /// A decorator wrapped this instance.
    Wrapped(usize),
    Disposed(usize),
    Cast(usize),
    Dropped(usize),
    /// An action returned this instance or error.
    Returned(Result<usize, ErrorKind>),
}

/// Returns true with a probability of one in `chances`.
fn one_in(rng: &mut Rng, chances: u8) -> bool {
    rng.u8(..chances) == 0
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// Usually returns one of the `registered` keys. Sometimes returns an arbitrary key, which may be missing
/// or ambiguous.
fn random_key(rng: &mut Rng, registered: &[Key]) -> Key {
    match rng.u8(..24) {
        0 => (rng.usize(..2), Some(pick(rng, &NAMES))),
        1 | 2 => (rng.usize(..2), None),
        _ => pick(rng, registered),
    }
}

/// Returns the parameters of the service `keys[index]`.
fn random_dependencies(rng: &mut Rng, keys: &[Key], index: usize) -> Vec<(Form, Key)> {
    let forms =
        [Form::Arc, Form::Arc, Form::Option, Form::Vec, Form::Lazy, Form::Factory, Form::Named];
    let count = if index == 0 { 0 } else { rng.usize(..=2) };
    let mut dependencies = Vec::new();
    for position in 0..count {
        let form = if position == 0 { pick(rng, &forms) } else { Form::Arc };
        // A direct dependency is usually on an earlier service, so that most wirings have no cycle.
        let targets =
            if matches!(form, Form::Lazy | Form::Factory) { keys } else { &keys[..index] };
        let (trait_index, name) = random_key(rng, targets);
        let is_collection = matches!(form, Form::Vec | Form::Named);
        dependencies.push((form, (trait_index, if is_collection { None } else { name })));
    }
    dependencies
}

/// Returns a registration, which usually has the key `keys[index]`.
fn random_service(rng: &mut Rng, keys: &[Key], index: usize, is_replacing: bool) -> Service {
    use Lifetime::*;
    let dependencies = random_dependencies(rng, keys, index);
    // Early services are more often long-lived, because they have fewer dependencies that could be captive.
    let is_long_lived = rng.usize(..keys.len()) >= index;
    let lifetimes: &[Lifetime] = if is_long_lived {
        &[Singleton, Singleton, PerThread, Pooled, Transient]
    } else {
        &[Transient, PerResolve, Scoped]
    };
    Service {
        key: if one_in(rng, 40) { pick(rng, keys) } else { keys[index] },
        lifetime: pick(rng, lifetimes),
        dependencies,
        failures: pick(rng, &[0, 0, 0, 0, 0, 1, 2]),
        is_disposable: one_in(rng, 2),
        is_default: one_in(rng, 10) && !is_replacing,
        is_replacing,
        has_bad_option: one_in(rng, 100),
    }
}

fn random_wiring(rng: &mut Rng) -> Wiring {
    let names = NAMES.map(|name| if one_in(rng, 8) { None } else { Some(name) });
    let count = rng.usize(2..=8);
    let keys: Vec<Key> = names[..count].iter().map(|&name| (rng.usize(..2), name)).collect();
    let mut services: Vec<_> =
        (0..count).map(|index| random_service(rng, &keys, index, false)).collect();
    for _ in 0..rng.usize(..3) {
        let replaced = rng.usize(..count);
        services.push(random_service(rng, &keys, replaced, true));
    }
    let decorators = [0, 1].map(|trait_index| {
        let is_registered =
            services.iter().any(|service| service.key.0 == trait_index && !service.is_replacing);
        if is_registered { pick(rng, &[0, 0, 1, 2]) } else { 0 }
    });
    Wiring { services, decorators, is_async: rng.bool() }
}

/// Returns random actions, followed by the close of every scope and of the container, and one more resolve.
fn random_actions(rng: &mut Rng, wiring: &Wiring) -> Vec<Action> {
    let keys: Vec<_> = wiring.services.iter().map(|service| service.key).collect();
    let owners = [Some(0), Some(1), Some(2), None];
    let random = (0..30).map(|_| match rng.u8(..30) {
        0 => Action::Close(Some(rng.usize(..3))),
        1..10 => Action::Call(rng.usize(..100), pick(rng, &NAMES[..4])),
        _ => Action::Resolve(pick(rng, &owners), random_key(rng, &keys)),
    });
    random.chain(owners.map(Action::Close)).chain([Action::Resolve(None, keys[0])]).collect()
}

/// Runs the wiring of each seed on the container, and returns its events as text, including every cast and drop.
#[allow(dead_code, reason = "`tests/traced_graphs.rs` uses this function")]
pub fn detailed_runs() -> Vec<String> {
    let run = |seed| {
        let rng = &mut Rng::with_seed(seed);
        let wiring = random_wiring(rng);
        format!("seed {seed}: {:?}", real::run(&wiring, &random_actions(rng, &wiring), true))
    };
    (0..SEEDS).map(run).collect()
}

/// Sorts the kinds of a wiring's problems, so that the container's and the model's can be compared.
fn normalize(mut problems: Vec<ErrorKind>) -> Vec<ErrorKind> {
    problems.sort_by_key(ToString::to_string);
    // The container does not promise how many problems it reports for one captive dependency.
    problems.dedup_by(|kind, previous| {
        kind == previous && matches!(kind, ErrorKind::Captive | ErrorKind::ScopeRequired)
    });
    problems
}

/// Returns the category of each problem or event of a run, such as "error Closed".
fn categories(outcome: Result<Vec<Event>, Vec<ErrorKind>>) -> Vec<String> {
    let category = |event: &Event| match event {
        Event::Returned(Err(kind)) => format!("error {kind}"),
        other => format!("{other:?}").chars().take_while(char::is_ascii_alphabetic).collect(),
    };
    match outcome {
        Ok(events) => events.iter().map(category).collect(),
        Err(problems) => problems.iter().map(|kind| format!("problem {kind}")).collect(),
    }
}

#[test]
fn the_container_agrees_with_the_model() {
    let mut counts = HashMap::<String, usize>::new();
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let wiring = random_wiring(rng);
        let actions = random_actions(rng, &wiring);
        let outcome = real::run(&wiring, &actions, false).map_err(normalize);
        let predicted = model::run(&wiring, &actions).map_err(normalize);
        assert_eq!(outcome, predicted, "seed {seed}: {wiring:?} {actions:?}");
        for category in categories(outcome) {
            *counts.entry(category).or_default() += 1;
        }
    }
    // The generator must reach seven kinds of problem, five kinds of error and four kinds of event.
    assert!(counts.len() == 16 && counts.values().all(|&count| count >= 50), "{counts:#?}");
}
