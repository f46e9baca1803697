//! Races between threads. The model checker in `container/tests/model` tries the interleavings that
//! barriers cannot force.

use std::sync::mpsc::channel;
use std::thread;

use parking_lot::Mutex;

use crate::prelude::*;

fn race<R: Send>(threads: usize, work: impl Fn(usize) -> R + Sync) -> Vec<R> {
    thread::scope(|s| {
        let work = &work;
        let racers: Vec<_> = (0..threads).map(|n| s.spawn(move || work(n))).collect();
        racers.into_iter().map(|it| it.join().unwrap()).collect()
    })
}

#[test]
fn racing_first_resolves_build_once_and_a_single_waiter_retries_a_failure() {
    for (form, fails_first) in
        ["singleton", "scoped", "lazy"].into_iter().flat_map(|it| [(it, false), (it, true)])
    {
        watchdog(move || {
            let (arrived, built) = (Counter::default(), Counter::default());
            let (seen, attempt) = (arrived.clone(), built.numbers());
            let slow = move || {
                let n = attempt();
                while seen.get() < 8 {
                    thread::yield_now();
                }
                if fails_first && n == 0 { Err(std::fmt::Error) } else { Ok(n) }
            };
            let scope = build(|s| match (form, s.try_register(slow)) {
                ("singleton", it) => drop(it.singleton()),
                ("scoped", it) => drop(it.scoped()),
                _ => {}
            })
            .scope();
            let lazy = scope.get::<Lazy<usize>>().unwrap();
            let got = race(8, |_| {
                (arrived.bump(), if form == "lazy" { lazy.get() } else { scope.resolve() }).1.ok()
            });
            let winner = usize::from(fails_first);
            assert_eq!(
                got.iter().flatten().map(|it| **it).collect::<Vec<_>>(),
                vec![winner; 8 - winner]
            );
            assert_eq!(built.get(), winner + 1);
        });
    }
}

#[test]
fn different_services_are_built_at_the_same_time() {
    watchdog(|| {
        let all_inside = Arc::new(Barrier::new(4));
        let scope = build(|s| {
            for n in 0..4 {
                let all_inside = all_inside.clone();
                let it = s.register(move || all_inside.wait().is_leader()).named(n.to_string());
                _ = if n < 2 { it.singleton() } else { it.scoped() };
            }
        })
        .scope();
        let leaders = race(4, |n| *scope.resolve_named::<bool>(&n.to_string()).unwrap());
        assert_eq!(leaders.iter().filter(|it| **it).count(), 1);
    });
}

#[test]
fn a_cycle_entered_from_several_threads_is_an_error_for_all() {
    for size in [2, 3] {
        watchdog(move || {
            let (all_inside, entered) = (Arc::new(Barrier::new(size)), Counter::default());
            let app = build(|s| {
                for n in 0..size {
                    let (all_inside, entered) = (all_inside.clone(), entered.clone());
                    let next = s.delegate::<A>(move |it| {
                        (entered.bump() < size).then(|| all_inside.wait());
                        Ok(it.resolve_named(&((n + 1) % size).to_string())?)
                    });
                    next.singleton().named(n.to_string());
                }
            });
            for text in race(size, |n| fails(Cycle, app.resolve_named::<A>(&n.to_string()))) {
                assert_eq!(
                    text.lines().next().unwrap().matches("A \"").count(),
                    size + 1,
                    "{text}"
                );
            }
        });
    }
}

#[test]
fn a_resolver_that_is_used_on_another_thread_still_detects_cycles() {
    watchdog(|| {
        let in_thread = |it: &container::Resolver, name| {
            thread::scope(|s| s.spawn(|| it.resolve_named::<A>(name)).join().unwrap())
        };
        let app = build(|s| {
            s.delegate::<A>(move |it| Ok(in_thread(it, "transient")?)).named("transient");
            s.delegate::<A>(move |it| Ok(in_thread(it, "singleton")?))
                .named("singleton")
                .singleton();
        });
        fails(Cycle, app.resolve_named::<A>("transient"));
        fails(Cycle, app.resolve_named::<A>("singleton"));
    });
}

#[test]
fn a_constructor_that_joins_a_thread_resolving_the_same_service_gets_a_cycle() {
    watchdog(|| {
        let app = build(|s| {
            s.try_register(|b: Lazy<B>| thread::spawn(move || b.get()).join().unwrap().map(|_| A))
                .singleton();
            s.register(|_: Arc<A>| B).singleton();
        });
        says(&fails(Cycle, app.resolve::<A>()), &["A -> B -> A", "another thread"]);
    });
}

#[test]
fn a_background_thread_waits_for_the_constructor_that_spawned_the_thread() {
    struct Worker(Mutex<Option<thread::JoinHandle<bool>>>);
    watchdog(|| {
        let (asking, asked) = channel();
        let asked = Mutex::new(asked);
        let app = build(|s| {
            s.register(move || asking.send(()).map(|()| A).unwrap());
            s.register(|_: Arc<A>, _: Arc<Worker>| B);
            s.register(move |b: Lazy<B>| {
                let thread = thread::spawn(move || b.get().is_ok());
                asked.lock().recv().unwrap();
                Worker(Mutex::new(Some(thread)))
            })
            .singleton();
        });
        assert!(app.resolve::<Worker>().unwrap().0.lock().take().unwrap().join().unwrap());
    });
}

#[test]
fn an_instance_finished_after_the_close_is_disposed_and_not_returned() {
    for form in ["singleton", "scoped", "transient", "per_thread", "pooled"] {
        watchdog(move || {
            let (log, gate) = (Log::default(), Arc::new(Barrier::new(2)));
            let inside = gate.clone();
            let app = build(|s| {
                let it = s
                    .register(move || [inside.wait(), inside.wait()].len())
                    .on_dispose_with(log.outcome());
                _ = match form {
                    "singleton" => it.singleton(),
                    "scoped" => it.scoped(),
                    "per_thread" => it.per_thread(),
                    "pooled" => it.pooled(1),
                    _ => it,
                };
            });
            let scope = app.scope();
            thread::scope(|s| {
                s.spawn(|| fails(Closed, scope.resolve::<usize>()));
                gate.wait();
                scope.close().and_then(|()| app.close()).unwrap();
                gate.wait();
            });
            assert_eq!(log.take(), ["Failed"]);
            drop((scope, app));
            assert!(log.take().is_empty());
        });
    }
}

#[test]
fn a_pooled_instance_is_never_used_by_two_threads_at_once() {
    watchdog(|| {
        let app = build(|s| _ = s.register(|| Mutex::new(())).pooled(2).on_dispose(|_| Ok(())));
        let all_hold_one = Barrier::new(4);
        let clashes = race(4, |_| {
            let round = |_: &i32| {
                let loan = app.resolve::<Mutex<()>>().unwrap();
                let exclusive = loan.try_lock();
                all_hold_one.wait();
                exclusive.is_none()
            };
            (0..200).filter(round).count()
        });
        assert_eq!(clashes, [0; 4]);
    });
}
