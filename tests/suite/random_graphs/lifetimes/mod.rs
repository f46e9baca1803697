//! Random wirings, run on the container and on a plain model of the rules, which must agree on
//! every problem, instance, construction and disposal.

mod model;
mod real;

use std::collections::HashMap;

use container::ErrorKind;
use fastrand::Rng;

const SEEDS: u64 = 4_000;
const NAMES: [&str; 8] = ["a", "b", "c", "d", "e", "f", "g", "h"];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Life {
    Transient,
    PerResolve,
    Scoped,
    PerThread,
    Pooled,
    Singleton,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Arc,
    Option,
    Vec,
    Lazy,
    Factory,
    Named,
}

/// One of two traits, and a name.
type Key = (usize, Option<&'static str>);

#[derive(Clone, Debug)]
struct Service {
    key: Key,
    life: Life,
    /// At most two, of which the second is an `Arc`.
    needs: Vec<(Form, Key)>,
    /// How many times its constructor fails before it works.
    failures: usize,
    is_disposable: bool,
    is_default: bool,
    is_replacing: bool,
    has_bad_option: bool,
}

#[derive(Debug)]
struct Wiring {
    services: Vec<Service>,
    /// How many decorators each trait has.
    decorators: [usize; 2],
    is_async: bool,
}

#[derive(Clone, Copy, Debug)]
enum Action {
    /// From one of three scopes, or from the container.
    Resolve(Option<usize>, Key),
    /// Calls one of the handles made so far. A `Named` gets the name.
    Call(usize, &'static str),
    Close(Option<usize>),
}

/// Instances are numbered in order of construction.
#[derive(Debug, PartialEq)]
enum Event {
    Built { service: usize, from: Vec<usize> },
    Wrapped(usize),
    Disposed(usize),
    Cast(usize),
    Dropped(usize),
    Got(Result<usize, ErrorKind>),
}

fn one_in(rng: &mut Rng, chances: u8) -> bool {
    rng.u8(..chances) == 0
}

fn pick<T: Copy>(rng: &mut Rng, all: &[T]) -> T {
    all[rng.usize(..all.len())]
}

/// Usually one of the first `known` services, by name; now and then anything at all.
fn key(rng: &mut Rng, keys: &[Key], known: usize) -> Key {
    match rng.u8(..24) {
        0 => (rng.usize(..2), Some(pick(rng, &NAMES))),
        1 | 2 => (rng.usize(..2), None),
        _ => pick(rng, &keys[..known]),
    }
}

fn wiring(rng: &mut Rng) -> Wiring {
    let names = NAMES.map(|name| Some(name).filter(|_| !one_in(rng, 8)));
    let keys: Vec<Key> =
        names[..rng.usize(2..=8)].iter().map(|&name| (rng.usize(..2), name)).collect();
    let service = |rng: &mut Rng, index: usize, is_replacing: bool| {
        let mut needs = Vec::new();
        for position in 0..if index == 0 { 0 } else { rng.usize(..=2) } {
            let forms = [
                Form::Arc,
                Form::Arc,
                Form::Option,
                Form::Vec,
                Form::Lazy,
                Form::Factory,
                Form::Named,
            ];
            let form = if position == 0 { pick(rng, &forms) } else { Form::Arc };
            let known = if matches!(form, Form::Lazy | Form::Factory) { keys.len() } else { index };
            let (kind, name) = key(rng, &keys, known);
            needs.push((form, (kind, name.filter(|_| !matches!(form, Form::Vec | Form::Named)))));
        }
        // Long lives come early, where they have less to capture.
        let long =
            [Life::Singleton, Life::Singleton, Life::PerThread, Life::Pooled, Life::Transient];
        let short = [Life::Transient, Life::PerResolve, Life::Scoped];
        let is_long = rng.usize(..keys.len()) >= index;
        Service {
            key: if one_in(rng, 40) { pick(rng, &keys) } else { keys[index] },
            life: if is_long { pick(rng, &long) } else { pick(rng, &short) },
            needs,
            failures: pick(rng, &[0, 0, 0, 0, 0, 1, 2]),
            is_disposable: one_in(rng, 2),
            is_default: one_in(rng, 10) && !is_replacing,
            is_replacing,
            has_bad_option: one_in(rng, 100),
        }
    };
    let mut services: Vec<_> = (0..keys.len()).map(|index| service(rng, index, false)).collect();
    for _ in 0..rng.usize(..3) {
        let index = rng.usize(..keys.len());
        services.push(service(rng, index, true));
    }
    let is_there = |kind| services.iter().any(|it| it.key.0 == kind && !it.is_replacing);
    let decorators = [0, 1].map(|kind| if is_there(kind) { pick(rng, &[0, 0, 1, 2]) } else { 0 });
    Wiring { services, decorators, is_async: rng.bool() }
}

fn actions(rng: &mut Rng, wiring: &Wiring) -> Vec<Action> {
    let keys: Vec<_> = wiring.services.iter().map(|it| it.key).collect();
    let places = [Some(0), Some(1), Some(2), None];
    let random = (0..30).map(|_| match rng.u8(..30) {
        0 => Action::Close(Some(rng.usize(..3))),
        1..10 => Action::Call(rng.usize(..100), pick(rng, &NAMES[..4])),
        _ => Action::Resolve(pick(rng, &places), key(rng, &keys, keys.len())),
    });
    random.chain(places.map(Action::Close)).chain([Action::Resolve(None, keys[0])]).collect()
}

/// All that happens for each seed, with every cast and drop.
#[allow(dead_code, reason = "`tests/traced_graphs.rs` uses it")]
pub fn detailed_runs() -> Vec<String> {
    let run = |seed| {
        let rng = &mut Rng::with_seed(seed);
        let wiring = wiring(rng);
        format!("seed {seed}: {:?}", real::run(&wiring, &actions(rng, &wiring), true))
    };
    (0..SEEDS).map(run).collect()
}

#[test]
fn the_container_agrees_with_the_model() {
    let mut seen = HashMap::<String, usize>::new();
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let wiring = wiring(rng);
        let actions = actions(rng, &wiring);
        let sorted = |mut problems: Vec<ErrorKind>| {
            problems.sort_by_key(ToString::to_string);
            // How many ways there are to reach one captive is not part of the contract.
            problems.dedup_by(|a, b| {
                a == b && matches!(a, ErrorKind::Captive | ErrorKind::ScopeRequired)
            });
            problems
        };
        let outcome = real::run(&wiring, &actions, false).map_err(sorted);
        assert_eq!(
            outcome,
            model::run(&wiring, &actions).map_err(sorted),
            "seed {seed}: {wiring:?} {actions:?}"
        );

        let sorts: Vec<_> = match outcome {
            Err(problems) => problems.iter().map(|kind| format!("problem {kind}")).collect(),
            Ok(events) => (events.iter())
                .map(|event| match event {
                    Event::Got(Err(kind)) => format!("error {kind}"),
                    other => format!("{other:?}")[..3].into(),
                })
                .collect(),
        };
        sorts.into_iter().for_each(|sort| *seen.entry(sort).or_default() += 1);
    }
    // Seven kinds of problem, five of error and four of event: the generator must reach them all.
    assert!(seen.len() == 16 && seen.values().all(|&count| count >= 50), "{seen:#?}");
}
