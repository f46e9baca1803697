//! Races between threads. The model checker in `container/tests/model` tries the interleavings that
//! barriers cannot force.

use std::sync::mpsc::channel;
use std::thread;

use parking_lot::Mutex;

use crate::prelude::*;

/// Runs `work` concurrently on the given number of threads, and returns the results in order. Each
/// call receives the index of its thread.
fn race<R: Send>(threads: usize, work: impl Fn(usize) -> R + Sync) -> Vec<R> {
    thread::scope(|scope| {
        let work = &work;
        let racers: Vec<_> = (0..threads).map(|n| scope.spawn(move || work(n))).collect();
        racers.into_iter().map(|racer| racer.join().unwrap()).collect()
    })
}

#[test]
fn racing_first_resolves_build_once_and_a_single_waiter_retries_a_failure() {
    for form in ["singleton", "scoped", "lazy"] {
        for fails_first in [false, true] {
            watchdog(move || {
                let arrived = Counter::default();
                let built = Counter::default();
                let seen = arrived.clone();
                let next_attempt = built.numbers();
                // The thread that wins the race stays in the constructor until all eight have
                // arrived.
                let constructor = move || {
                    let attempt = next_attempt();
                    while seen.get() < 8 {
                        thread::yield_now();
                    }
                    if fails_first && attempt == 0 { Err(std::fmt::Error) } else { Ok(attempt) }
                };
                let scope = build(|s| {
                    let registration = s.try_register(constructor);
                    if form == "singleton" {
                        registration.singleton();
                    } else if form == "scoped" {
                        registration.scoped();
                    }
                })
                .scope();
                let lazy = scope.get::<Lazy<usize>>().unwrap();
                let results = race(8, |_| {
                    arrived.bump();
                    let result = if form == "lazy" { lazy.get() } else { scope.resolve() };
                    result.ok()
                });

                // Only the thread that ran a failed attempt sees the error. All other threads get
                // the instance of the next attempt.
                let failures = usize::from(fails_first);
                let attempts: Vec<_> = results.iter().flatten().map(|attempt| **attempt).collect();
                assert_eq!(attempts, vec![failures; 8 - failures]);
                assert_eq!(built.get(), failures + 1);
            });
        }
    }
}

#[test]
fn different_services_are_built_at_the_same_time() {
    watchdog(|| {
        // Four threads each resolve a different service. No constructor returns until all four
        // constructors are running, so the test hangs if the container runs them one after another.
        let all_inside = Arc::new(Barrier::new(4));
        let scope = build(|s| {
            for n in 0..4 {
                let all_inside = all_inside.clone();
                let registration =
                    s.register(move || all_inside.wait().is_leader()).named(n.to_string());
                if n < 2 {
                    registration.singleton();
                } else {
                    registration.scoped();
                }
            }
        })
        .scope();
        let leaders = race(4, |n| *scope.resolve_named::<bool>(&n.to_string()).unwrap());
        assert_eq!(leaders.iter().filter(|is_leader| **is_leader).count(), 1);
    });
}

#[test]
fn a_cycle_entered_from_several_threads_is_an_error_for_all() {
    for size in [2, 3] {
        watchdog(move || {
            // Each thread enters the constructor of a different service in a ring. When all threads
            // are inside, each thread resolves the service that the next thread is constructing.
            let all_inside = Arc::new(Barrier::new(size));
            let entered = Counter::default();
            let app = build(|s| {
                for n in 0..size {
                    let all_inside = all_inside.clone();
                    let entered = entered.clone();
                    let next = s.delegate::<A>(move |resolver| {
                        // Only the first attempts wait. A retry after a failure skips the barrier.
                        if entered.bump() < size {
                            all_inside.wait();
                        }
                        Ok(resolver.resolve_named(&((n + 1) % size).to_string())?)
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
        // Each delegate resolves its own service on a second thread, and joins that thread.
        let in_thread = |resolver: &container::Resolver, name| {
            thread::scope(|threads| {
                threads.spawn(|| resolver.resolve_named::<A>(name)).join().unwrap()
            })
        };
        let app = build(|s| {
            s.delegate::<A>(move |resolver| Ok(in_thread(resolver, "transient")?))
                .named("transient");
            s.delegate::<A>(move |resolver| Ok(in_thread(resolver, "singleton")?))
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
            // The constructor of `A` joins a second thread. That thread resolves `B`, which waits
            // for `A`.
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
        // The constructor of `Worker` spawns a thread that resolves `B`. That thread builds `A`,
        // which sends a signal, and then needs `Worker`. The constructor returns after the signal
        // without joining the thread, so there is no cycle.
        let (signal, signalled) = channel();
        let signalled = Mutex::new(signalled);
        let app = build(|s| {
            s.register(move || signal.send(()).map(|()| A).unwrap());
            s.register(|_: Arc<A>, _: Arc<Worker>| B);
            s.register(move |b: Lazy<B>| {
                let thread = thread::spawn(move || b.get().is_ok());
                signalled.lock().recv().unwrap();
                Worker(Mutex::new(Some(thread)))
            })
            .singleton();
        });
        let worker = app.resolve::<Worker>().unwrap();
        let thread = worker.0.lock().take().unwrap();
        assert!(thread.join().unwrap());
    });
}

#[test]
fn an_instance_finished_after_the_close_is_disposed_and_not_returned() {
    for form in ["singleton", "scoped", "transient", "per_thread", "pooled"] {
        watchdog(move || {
            let log = Log::default();
            // The constructor waits at the barrier twice: to signal that it has started, and then
            // for permission to return.
            let barrier = Arc::new(Barrier::new(2));
            let constructor_barrier = barrier.clone();
            let app = build(|s| {
                let constructor = move || {
                    constructor_barrier.wait();
                    constructor_barrier.wait();
                    A
                };
                let registration = s.register(constructor).on_dispose_with(log.outcome());
                match form {
                    "singleton" => registration.singleton(),
                    "scoped" => registration.scoped(),
                    "per_thread" => registration.per_thread(),
                    "pooled" => registration.pooled(1),
                    _ => registration,
                };
            });
            let scope = app.scope();
            thread::scope(|threads| {
                // While a second thread is in the constructor, this thread closes both owners.
                threads.spawn(|| fails(Closed, scope.resolve::<A>()));
                barrier.wait();
                scope.close().unwrap();
                app.close().unwrap();
                barrier.wait();
            });
            assert_eq!(log.take(), ["Failed"]);
            drop(scope);
            drop(app);
            assert!(log.take().is_empty());
        });
    }
}

#[test]
fn a_pooled_instance_is_never_used_by_two_threads_at_once() {
    watchdog(|| {
        let app = build(|s| _ = s.register(|| Mutex::new(())).pooled(2).on_dispose(|_| Ok(())));
        // In each round, four threads each take an instance from the pool and lock the instance
        // until all four reach the barrier. A failed `try_lock` means that two threads got the same
        // instance.
        let all_resolved = Barrier::new(4);
        let clashes = race(4, |_| {
            let mut clashes = 0;
            for _ in 0..200 {
                let instance = app.resolve::<Mutex<()>>().unwrap();
                let guard = instance.try_lock();
                all_resolved.wait();
                if guard.is_none() {
                    clashes += 1;
                }
            }
            clashes
        });
        assert_eq!(clashes, [0; 4]);
    });
}
