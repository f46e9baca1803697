//! Prints the speed tables. Arguments, if any, choose the cases whose names contain them.
//! `--repeat CASE CALLS` runs one case untimed, for a profiler.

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

/// Ours over hand, for each workload.
const TARGETS: [f64; 4] = [1.3, 1.4, 1.2, 3.5];
const TARGET_OVER_PEER: f64 = 0.65;

/// What is compared, the two cases, and the most that their ratio may be.
const COMPARISONS: &[(&str, &str, &str, f64)] = &[
    ("`resolve_ref` / cloning and dropping an `Arc`", "singleton/lent", "singleton/hand", 0.5),
    ("a bare map lookup / the same", "singleton/map", "singleton/hand", 0.5),
    ("`resolve_ref`, time a call: two threads / one", "threads/2", "threads/1", 1.0 / 1.8),
    (
        "the same for a bare map lookup, which shares nothing",
        "threads/map-2",
        "threads/map-1",
        1.0 / 1.8,
    ),
    ("unit of work: `Scope::run` / opening and closing", "unit/run", "unit/oneself", 1.2),
    ("the same: `ScopeFactory::run`", "unit/factory", "unit/oneself", 1.2),
    ("the same, async: `Scope::run_async`", "unit/async-run", "unit/async-oneself", 1.2),
    ("the same, async: `ScopeFactory::run_async`", "unit/async-factory", "unit/async-oneself", 1.2),
    (
        "`ScopeFactory::run`, two threads: one container / one each",
        "unit/one-container",
        "unit/one-each",
        1.5,
    ),
    ("a singleton parameter: `&T` / `Arc<T>`", "parameter/borrowed-1", "parameter/shared-1", 1.0),
    ("the same on two threads", "parameter/borrowed-2", "parameter/shared-2", 1.0),
    (
        "a call: through an interceptor / a decorator by hand",
        "proxy/intercepted",
        "proxy/hand",
        1.2,
    ),
    ("named singleton, one of four / unnamed", "singleton/named", "singleton/container", 2.0),
    ("warm `resolve_async` / `resolve`", "singleton/async", "singleton/container", 2.0),
    ("graph: derived / registered as functions", "graph/derived", "graph/container", 1.05),
    ("singleton: 10,000 registrations / 10", "singleton/large", "singleton/container", 1.2),
    ("graph: 10,000 registrations / 10", "graph/large", "graph/container", 1.2),
    ("scope: 10,000 registrations / 10", "scope/large", "scope/container", 1.2),
    ("`build()` at start-up: 10,000 registrations / 1,000", "start/10000", "start/1000", 12.0),
    ("the same, half of them broken", "start-broken/10000", "start-broken/1000", 12.0),
    ("`build()` repeated in a loop: 10,000 / 1,000", "loop/10000", "loop/1000", 12.0),
    ("the same, half of them broken", "loop-broken/10000", "loop-broken/1000", 12.0),
];

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    if let [flag, count, is_broken] = &arguments[..]
        && flag == "--build"
    {
        let services = large::services(count.parse().unwrap(), is_broken.parse().unwrap());
        let begun = Instant::now();
        let _built = services.build();
        return print!("{}", begun.elapsed().as_nanos());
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
        return watch.repeat(case, calls.parse().unwrap());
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

fn add_variations(watch: &mut Stopwatch) {
    let app = || ours::services().build().unwrap();
    watch.add_on("singleton/lent", app(), lend);
    watch.add_on("singleton/map", bare_map(), look_up);
    let names = ["system", "frozen", "network", "monotonic"];
    let named = ours::with_clocks(&names).build().unwrap();
    watch.add("singleton/named", move |bencher| {
        // Each name in turn, so that the figure does not depend on where one lies.
        let mut turn = 0;
        bencher.iter(|| {
            turn = (turn + 1) % names.len();
            consume(black_box(&named).resolve_named::<dyn Clock>(names[turn]).unwrap());
        });
    });
    let awaited = app();
    watch.add("singleton/async", move |bencher| {
        bencher.iter_custom(|calls| await_each(&awaited, calls).now_or_never().unwrap());
    });
    let derived = ours::derived_services().build().unwrap();
    watch.add_on("graph/derived", derived, |it| consume(Contender::graph(it)));

    let large = large::services(10_000, false).build().unwrap();
    watch.add_on("singleton/large", large.clone(), |it| consume(it.singleton()));
    watch.add_on("graph/large", large.clone(), |it| consume(Contender::graph(it)));
    watch.add_on("scope/large", large, |it| consume(Contender::scope(it)));

    for threads in [1, 2] {
        watch.add_on_threads(format!("threads/{threads}"), threads, app(), lend);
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
                bencher.iter_batched(services, |it| it.build(), BatchSize::PerIteration);
            });
        }
    }
}

#[inline(always)]
fn lend(app: &Container) {
    consume(app.resolve_ref::<dyn Clock>().unwrap());
}

type Map = anymap3::Map<dyn std::any::Any + Send + Sync>;

/// The yardstick for `resolve_ref`: the same lookup, with nothing to check.
fn bare_map() -> Map {
    let mut map = Map::new();
    map.insert(ours::services().build().unwrap().resolve::<dyn Clock>().unwrap());
    map
}

#[inline(always)]
fn look_up(map: &Map) {
    consume(&**map.get::<Arc<dyn Clock>>().unwrap());
}

/// How long `build()` takes where programs call it: once, with cold caches and fresh memory.
fn build_in_new_process(count: usize, is_broken: bool) -> Duration {
    let mut command = Command::new(std::env::current_exe().unwrap());
    let output =
        command.args(["--build", &count.to_string(), &is_broken.to_string()]).output().unwrap();
    Duration::from_nanos(String::from_utf8(output.stdout).unwrap().parse().unwrap())
}

async fn await_each(app: &Container, calls: u64) -> Duration {
    let begun = Instant::now();
    for _ in 0..calls {
        consume(black_box(app).resolve_async::<dyn Clock>().await.unwrap());
    }
    begun.elapsed()
}

/// One row: the time by hand, then ours and each peer's as multiples of it.
fn print_row(watch: &Stopwatch, title: &str, group: &str, target: f64, peers: &[&str]) {
    let Some(hand) = watch.time(&format!("{group}/hand")) else { return };
    let over_hand = |member| watch.ratio(&format!("{group}/{member}"), &format!("{group}/hand"));
    let peers: Vec<_> = peers.iter().map(|&it| judged(over_hand(it), f64::INFINITY)).collect();
    let ours = judged(over_hand("container"), target);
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
            judged(ratio("container", "hand"), f64::INFINITY),
            judged(ratio("one-container", "container"), f64::INFINITY),
            judged(ratio("one-container", "one-each"), 1.15),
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
        println!("| {title} | {size} | {} |", judged(ratio, 15.0));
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
            others.map(|it| over_hand(it).map_or("-".into(), |it| format!("{it:.2}"))).collect();
        let over_peers =
            PEERS.iter().filter_map(|peer| watch.ratio(&case("container"), &case(peer)));
        println!(
            "| {workload} | {hand:.1} ns | {} | {} | {} |",
            judged(over_hand("container"), target),
            others.join(" | "),
            judged(over_peers.reduce(f64::max), TARGET_OVER_PEER),
        );
    }
}

fn print_comparisons(watch: &Stopwatch) {
    println!("\n| comparison | ratio | at most | time of the first |\n|---|---|---|---|");
    for &(title, case, base, target) in COMPARISONS {
        let Some((time, ratio)) = watch.time(case).zip(watch.ratio(case, base)) else { continue };
        let time =
            if time < 1e5 { format!("{time:.1} ns") } else { format!("{:.1} ms", time / 1e6) };
        println!("| {title} | {} | {target:.2} | {time} |", judged(Some(ratio), target));
    }
}

fn judged(ratio: Option<f64>, target: f64) -> String {
    match ratio {
        Some(ratio) if ratio > target => format!("{ratio:.2} (misses {target:.2})"),
        Some(ratio) => format!("{ratio:.2}"),
        None => "-".into(),
    }
}
