//! Runs the timing benchmarks and prints their tables.
//!
//! - `speed [FILTER]...` runs the cases whose names contain one of the filters, or all cases if there is no filter.
//! - `speed --repeat CASE CALLS` runs one case without timing it, for use under a profiler.
//! - `speed --build COUNT IS_BROKEN` times one `build()`. The benchmark uses this form to start a new process.

use std::hint::black_box;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use benches::contenders::{self, Contender, PEERS, WORKLOADS, ours};
use benches::services::Clock;
use benches::stopwatch::{Stopwatch, consume};
use benches::{calls, distinct, growth, handles, interception, large, requests, units_of_work};
use container::Container;
use criterion::BatchSize;
use futures_util::FutureExt;

/// The target for each of the [`WORKLOADS`]: the container's time divided by the time of wiring by hand.
const TARGETS: [f64; 4] = [1.3, 1.4, 1.2, 3.5];
/// The target for the container's time divided by the time of the fastest other run-time container.
const TARGET_OVER_PEER: f64 = 0.65;

/// A table row that compares the times of two benchmark cases.
struct Comparison {
    title: &'static str,
    /// The name of the case whose time is the numerator of the ratio.
    case: &'static str,
    /// The name of the case whose time is the denominator of the ratio.
    base: &'static str,
    /// The largest ratio that meets the target.
    target: f64,
}

const COMPARISONS: &[Comparison] = &[
    Comparison {
        title: "`resolve_ref` / cloning and dropping an `Arc`",
        case: "singleton/lent",
        base: "singleton/hand",
        target: 0.5,
    },
    Comparison {
        title: "a bare map lookup / the same",
        case: "singleton/map",
        base: "singleton/hand",
        target: 0.5,
    },
    Comparison {
        title: "`resolve_ref`, time a call: two threads / one",
        case: "threads/2",
        base: "threads/1",
        target: 1.0 / 1.8,
    },
    Comparison {
        title: "the same for a bare map lookup, which shares nothing",
        case: "threads/map-2",
        base: "threads/map-1",
        target: 1.0 / 1.8,
    },
    Comparison {
        title: "unit of work: `Scope::run` / opening and closing",
        case: "unit/run",
        base: "unit/oneself",
        target: 1.2,
    },
    Comparison {
        title: "the same: `ScopeFactory::run`",
        case: "unit/factory",
        base: "unit/oneself",
        target: 1.2,
    },
    Comparison {
        title: "the same, async: `Scope::run_async`",
        case: "unit/async-run",
        base: "unit/async-oneself",
        target: 1.2,
    },
    Comparison {
        title: "the same, async: `ScopeFactory::run_async`",
        case: "unit/async-factory",
        base: "unit/async-oneself",
        target: 1.2,
    },
    Comparison {
        title: "`ScopeFactory::run`, two threads: one container / one each",
        case: "unit/one-container",
        base: "unit/one-each",
        target: 1.5,
    },
    Comparison {
        title: "a singleton parameter: `&T` / `Arc<T>`",
        case: "parameter/borrowed-1",
        base: "parameter/shared-1",
        target: 1.0,
    },
    Comparison {
        title: "the same on two threads",
        case: "parameter/borrowed-2",
        base: "parameter/shared-2",
        target: 1.0,
    },
    Comparison {
        title: "a call: through an interceptor / a decorator by hand",
        case: "proxy/intercepted",
        base: "proxy/hand",
        target: 1.2,
    },
    Comparison {
        title: "named singleton, one of four / unnamed",
        case: "singleton/named",
        base: "singleton/container",
        target: 2.0,
    },
    Comparison {
        title: "warm `resolve_async` / `resolve`",
        case: "singleton/async",
        base: "singleton/container",
        target: 2.0,
    },
    Comparison {
        title: "graph: derived / registered as functions",
        case: "graph/derived",
        base: "graph/container",
        target: 1.05,
    },
    Comparison {
        title: "singleton: 10,000 registrations / 10",
        case: "singleton/large",
        base: "singleton/container",
        target: 1.2,
    },
    Comparison {
        title: "graph: 10,000 registrations / 10",
        case: "graph/large",
        base: "graph/container",
        target: 1.2,
    },
    Comparison {
        title: "scope: 10,000 registrations / 10",
        case: "scope/large",
        base: "scope/container",
        target: 1.2,
    },
    Comparison {
        title: "`build()` at start-up: 10,000 registrations / 1,000",
        case: "start/10000",
        base: "start/1000",
        target: 12.0,
    },
    Comparison {
        title: "the same, half of them broken",
        case: "start-broken/10000",
        base: "start-broken/1000",
        target: 12.0,
    },
    Comparison {
        title: "`build()` repeated in a loop: 10,000 / 1,000",
        case: "loop/10000",
        base: "loop/1000",
        target: 12.0,
    },
    Comparison {
        title: "the same, half of them broken",
        case: "loop-broken/10000",
        base: "loop-broken/1000",
        target: 12.0,
    },
];

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    if let [flag, count, is_broken] = &arguments[..]
        && flag == "--build"
    {
        let services = large::services(count.parse().unwrap(), is_broken.parse().unwrap());
        let start = Instant::now();
        let _built = services.build();
        print!("{}", start.elapsed().as_nanos());
        return;
    }
    let mut watch = Stopwatch::default();
    contenders::add_all(&mut watch);
    requests::add_all(&mut watch);
    calls::add_all(&mut watch);
    distinct::add_all(&mut watch);
    growth::add_all(&mut watch);
    handles::add_all(&mut watch);
    interception::add_all(&mut watch);
    units_of_work::add_all(&mut watch);
    add_variations(&mut watch);
    if let [flag, case, calls] = &arguments[..]
        && flag == "--repeat"
    {
        watch.repeat(case, calls.parse().unwrap());
        return;
    }
    watch.run(&arguments);
    print_handles(&watch);
    print_requests(&watch);
    print_contenders(&watch);
    print_calls(&watch);
    print_distinct(&watch);
    print_comparisons(&watch);
    print_growths(&watch);
}

/// Adds the cases that vary the basic workloads, for example with names, threads or 10,000 registrations.
fn add_variations(watch: &mut Stopwatch) {
    let app = || ours::services().build().unwrap();
    watch.add_on("singleton/lent", app(), resolve_by_reference);
    watch.add_on("singleton/map", bare_map(), look_up);
    let names = ["system", "frozen", "network", "monotonic"];
    let named = ours::with_clocks(&names).build().unwrap();
    watch.add("singleton/named", move |bencher| {
        // Cycle through the names, so that the result does not depend on one name's position in the table.
        let mut index = 0;
        bencher.iter(|| {
            index = (index + 1) % names.len();
            consume(black_box(&named).resolve_named::<dyn Clock>(names[index]).unwrap());
        });
    });
    let awaited = app();
    watch.add("singleton/async", move |bencher| {
        bencher.iter_custom(|calls| time_async_resolves(&awaited, calls).now_or_never().unwrap());
    });
    let derived = ours::derived_services().build().unwrap();
    watch.add_on("graph/derived", derived, |app| consume(Contender::graph(app)));

    let large = large::services(10_000, false).build().unwrap();
    watch.add_on("singleton/large", large.clone(), |app| consume(app.singleton()));
    watch.add_on("graph/large", large.clone(), |app| consume(Contender::graph(app)));
    watch.add_on("scope/large", large, |app| consume(Contender::scope(app)));

    for threads in [1, 2] {
        watch.add_on_threads(format!("threads/{threads}"), threads, app(), resolve_by_reference);
        watch.add_on_threads(format!("threads/map-{threads}"), threads, bare_map(), look_up);
    }
    for (suffix, is_broken) in [("", false), ("-broken", true)] {
        for count in [1_000, 10_000] {
            assert_eq!(large::services(count, is_broken).build().is_err(), is_broken);
            watch.add(format!("start{suffix}/{count}"), move |bencher| {
                bencher.iter_custom(|runs| {
                    (0..runs).map(|_| build_in_new_process(count, is_broken)).sum()
                });
            });
            watch.add(format!("loop{suffix}/{count}"), move |bencher| {
                let services = || large::services(count, is_broken);
                bencher.iter_batched(
                    services,
                    |services| services.build(),
                    BatchSize::PerIteration,
                );
            });
        }
    }
}

#[inline(always)]
fn resolve_by_reference(app: &Container) {
    consume(app.resolve_ref::<dyn Clock>().unwrap());
}

/// A plain map from a type to a value of that type.
type Map = anymap3::Map<dyn std::any::Any + Send + Sync>;

/// Returns a map that contains the clock. A lookup in this map is the baseline for `resolve_ref`, because
/// it finds the same service without any of the container's checks.
fn bare_map() -> Map {
    let mut map = Map::new();
    map.insert(ours::services().build().unwrap().resolve::<dyn Clock>().unwrap());
    map
}

#[inline(always)]
fn look_up(map: &Map) {
    consume(&**map.get::<Arc<dyn Clock>>().unwrap());
}

/// Times one `build()` in a new process, with cold caches and fresh memory, as at a real program's start-up.
fn build_in_new_process(count: usize, is_broken: bool) -> Duration {
    let mut command = Command::new(std::env::current_exe().unwrap());
    let output =
        command.args(["--build", &count.to_string(), &is_broken.to_string()]).output().unwrap();
    Duration::from_nanos(String::from_utf8(output.stdout).unwrap().parse().unwrap())
}

async fn time_async_resolves(app: &Container, calls: u64) -> Duration {
    let start = Instant::now();
    for _ in 0..calls {
        consume(black_box(app).resolve_async::<dyn Clock>().await.unwrap());
    }
    start.elapsed()
}

/// Prints the table row for a group of cases: the time by hand, and then the time of this container and of
/// each of `peers` as a multiple of the time by hand.
fn print_row(watch: &Stopwatch, title: &str, group: &str, target: f64, peers: &[&str]) {
    let Some(hand) = watch.time(&format!("{group}/hand")) else { return };
    let over_hand = |member| watch.ratio(&format!("{group}/{member}"), &format!("{group}/hand"));
    let peers: Vec<_> =
        peers.iter().map(|&peer| format_ratio(over_hand(peer), f64::INFINITY)).collect();
    let ours = format_ratio(over_hand("container"), target);
    println!("| {title} | {hand:.0} ns | {ours} | {} |", peers.join(" | "));
}

fn print_handles(watch: &Stopwatch) {
    println!(
        "| call | hand | container | two threads / one | two threads: one container / one each |"
    );
    println!("|{}", "---|".repeat(5));
    for (group, title) in handles::ROWS {
        let Some(hand) = watch.time(&format!("{group}/hand")) else { continue };
        let ratio =
            |case, base| watch.ratio(&format!("{group}/{case}"), &format!("{group}/{base}"));
        println!(
            "| {title} | {hand:.1} ns | {} | {} | {} |",
            format_ratio(ratio("container", "hand"), f64::INFINITY),
            format_ratio(ratio("one-container", "container"), f64::INFINITY),
            format_ratio(ratio("one-container", "one-each"), 1.15),
        );
    }
    println!();
}

fn print_requests(watch: &Stopwatch) {
    println!("| request | hand | container | froodi |\n|---|---|---|---|");
    for (workload, target) in [("request", 2.5), ("async-request", 3.5)] {
        for threads in ["", "-threads"] {
            for size in requests::SIZES {
                let group = format!("{workload}-{size}{threads}");
                print_row(watch, &group, &group, target, &["froodi"]);
            }
        }
    }
    println!();
}

fn print_calls(watch: &Stopwatch) {
    println!("\n| call | hand | container | froodi | dill | more-di |\n|{}", "---|".repeat(6));
    for (group, title) in calls::CALLS {
        print_row(watch, title, group, 2.0, &["froodi", "dill", "more-di"]);
    }
}

fn print_distinct(watch: &Stopwatch) {
    println!("\n| work | hand | container | dependency-injector |\n|---|---|---|---|");
    for (group, title) in distinct::ROWS {
        print_row(watch, title, group, 2.5, &["dependency-injector"]);
    }
}

fn print_growths(watch: &Stopwatch) {
    println!("\n| work | smaller size | time at ten times the size |\n|---|---|---|");
    for (group, title, size, ..) in growth::GROWTHS {
        let ratio = watch.ratio(&format!("{group}/large"), &format!("{group}/small"));
        println!("| {title} | {size} | {} |", format_ratio(ratio, 15.0));
    }
}

fn print_contenders(watch: &Stopwatch) {
    println!(
        "| workload | hand | container | {} | shaku | closures | container / fastest peer |",
        PEERS.join(" | ")
    );
    println!("|{}", "---|".repeat(PEERS.len() + 6));
    for (workload, target) in WORKLOADS.into_iter().zip(TARGETS) {
        let case = |contender: &str| format!("{workload}/{contender}");
        let over_hand = |contender| watch.ratio(&case(contender), &case("hand"));
        let Some(hand) = watch.time(&case("hand")) else { continue };
        let others = PEERS.into_iter().chain(["shaku", "closures"]);
        let others: Vec<_> =
            others.map(|other| format_ratio(over_hand(other), f64::INFINITY)).collect();
        let over_peers =
            PEERS.iter().filter_map(|peer| watch.ratio(&case("container"), &case(peer)));
        println!(
            "| {workload} | {hand:.1} ns | {} | {} | {} |",
            format_ratio(over_hand("container"), target),
            others.join(" | "),
            format_ratio(over_peers.reduce(f64::max), TARGET_OVER_PEER),
        );
    }
}

fn print_comparisons(watch: &Stopwatch) {
    println!("\n| comparison | ratio | at most | time of the first |\n|---|---|---|---|");
    for &Comparison { title, case, base, target } in COMPARISONS {
        let Some(time) = watch.time(case) else { continue };
        let Some(ratio) = watch.ratio(case, base) else { continue };
        let time =
            if time < 1e5 { format!("{time:.1} ns") } else { format!("{:.1} ms", time / 1e6) };
        println!("| {title} | {} | {target:.2} | {time} |", format_ratio(Some(ratio), target));
    }
}

/// Formats a ratio for a table cell, with a note if it exceeds `target`. A ratio that was not measured is "-".
fn format_ratio(ratio: Option<f64>, target: f64) -> String {
    match ratio {
        Some(ratio) if ratio > target => format!("{ratio:.2} (misses {target:.2})"),
        Some(ratio) => format!("{ratio:.2}"),
        None => "-".into(),
    }
}
