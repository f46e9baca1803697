//! Async constructors: sharing a construction between tasks and threads, `start`, cancellation,
//! panics and cycles.

use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{join, join_all};
use tokio::time::{Instant, sleep};

use crate::prelude::*;
use crate::support::async_services::{async_numbers, poll_up_to, yielding_hook};

#[test]
fn a_sync_constructor_may_take_async_services_in_every_form() {
    everywhere(|| async {
        type N = Arc<usize>;
        let built = Counter::default();
        let app = build(|s| {
            s.register_async(async_numbers(&built)).named("transient");
            s.register_async(async_numbers(&built)).named("singleton").singleton().as_default();
            s.register_async(async_numbers(&built)).named("scoped").scoped();
            s.register_async(async_numbers(&built)).named("per resolve").per_resolve();
            s.register_async(async_numbers(&built)).named("pooled").pooled(1);
            s.register(built.numbers()).named("sync");
            s.decorate(|n: N| Arc::new(*n + 10));
            s.register_factory(|first: usize, one: N, all: Vec<N>, again: Option<N>| {
                let mut received = vec![first, *one];
                received.extend(all.iter().map(|number| **number));
                received.extend(again.map(|number| *number));
                received
            })
            .using_at(2, "per resolve");
        });
        let scope = app.scope();
        let factory = scope.get::<Factory<Vec<usize>, usize>>().unwrap();
        says(
            &fails(AsyncRequired, factory.create_with(0)),
            &["usize \"singleton\"", "needed by", "resolve_async"],
        );
        assert_eq!(
            *factory.create_with_async(7).await.unwrap(),
            [7, 10, 11, 10, 12, 13, 14, 15, 13]
        );
        assert_eq!(
            *factory.create_with_async(8).await.unwrap(),
            [8, 10, 16, 10, 12, 17, 14, 18, 17]
        );

        assert_eq!(*scope.resolve_named::<usize>("scoped").unwrap(), 12);
        assert_eq!(scope.get_async::<Vec<N>>().await.unwrap().len(), 6);
        assert_eq!(*scope.get::<Named<usize>>().unwrap().get_async("transient").await.unwrap(), 22);
        assert_eq!(*scope.get::<Lazy<usize>>().unwrap().get_async().await.unwrap(), 10);
        assert_eq!(*scope.get::<Factory<usize>>().unwrap().create_async().await.unwrap(), 10);
    });
}

#[test]
fn concurrent_tasks_share_a_construction_and_a_sync_caller_fails_without_blocking() {
    everywhere(|| async {
        let built = Counter::default();
        let app = build(|s| {
            s.register_async(async_numbers(&built));
            s.register(Holds::<Arc<usize>>).singleton();
        });
        let lazy = app.get::<Lazy<usize>>().unwrap();

        // Eight tasks resolve the singleton, and eight more tasks share the `Lazy`.
        let singleton_tasks = join_all((0..8).map(|_| app.resolve_async::<Holds<Arc<usize>>>()));
        let lazy_tasks = join_all((0..8).map(|_| lazy.get_async()));
        // `join` polls the sync caller last, while both constructors are suspended. Blocking here
        // would stop the thread that has to finish the constructions.
        let sync_caller = async {
            [
                fails(AsyncRequired, app.resolve::<Holds<Arc<usize>>>()),
                fails(AsyncRequired, lazy.get()),
            ]
        };
        let ((singletons, lazy_values), errors) =
            join(join(singleton_tasks, lazy_tasks), sync_caller).await;

        for error in errors {
            says(&error, &["being built by a task"]);
        }
        for singleton in singletons {
            assert_eq!(*singleton.unwrap().0, 0);
        }
        for value in lazy_values {
            assert_eq!(*value.unwrap(), 1);
        }
        assert_eq!(*lazy.get().unwrap(), 1);
        assert_eq!(built.get(), 2);
    });
}

#[test]
fn after_start_a_sync_caller_can_wait_for_a_task_and_a_task_for_a_thread() {
    for is_task_first in [true, false] {
        watchdog(move || {
            // The constructor of `A` waits at the barrier twice: to signal that it has started, and
            // then for permission to return.
            let barrier = Arc::new(Barrier::new(2));
            let constructor_barrier = barrier.clone();
            let app = build(|s| {
                s.register_async(async_numbers(&Counter::default())).singleton();
                s.register(move |_: Arc<usize>| {
                    constructor_barrier.wait();
                    constructor_barrier.wait();
                    A
                })
                .singleton();
            });
            futures_executor::block_on(app.start()).unwrap();
            let blocked = Blocked::default();
            std::thread::scope(|threads| {
                if is_task_first {
                    // A task on a second thread enters the constructor.
                    threads.spawn(|| futures_executor::block_on(app.resolve_async::<A>()).unwrap());
                    barrier.wait();
                    // A sync caller on a third thread blocks until the constructor returns.
                    let waiter = threads.spawn(|| blocked.during(|| app.resolve::<A>()));
                    blocked.wait();
                    barrier.wait();
                    waiter.join().unwrap().unwrap();
                } else {
                    // A sync caller on a second thread enters the constructor.
                    threads.spawn(|| app.resolve::<A>().unwrap());
                    barrier.wait();
                    // A task on this thread stays pending until the constructor returns.
                    let mut waiter = app.resolve_async::<A>().boxed();
                    assert!(!poll_up_to(&mut waiter, 2));
                    barrier.wait();
                    futures_executor::block_on(waiter).unwrap();
                }
            });
        });
    }
}

#[tokio::test(start_paused = true)]
async fn start_builds_independent_singletons_concurrently() {
    let built_on_demand = Counter::default();
    let app = build(|s| {
        for n in 0..10_u8 {
            s.register_async(move || sleep(Duration::from_secs(1)).map(move |()| anyhow::Ok(n)))
                .singleton();
        }
        s.register(|all: Vec<Arc<u8>>| all.len() as u16).singleton().eager();
        s.register_async(|| async { anyhow::Ok(A) });
        s.register(Holds::<Arc<A>>).singleton();
        let number = built_on_demand.numbers();
        s.register(move |_: Arc<u16>| number()).singleton();
    });
    let began = Instant::now();
    app.start().await.unwrap();
    assert_eq!(began.elapsed(), Duration::from_secs(1));
    assert_eq!(built_on_demand.get(), 0);
    assert_eq!(*app.resolve::<u16>().unwrap(), 10);
    app.resolve::<Holds<Arc<A>>>().unwrap();
    app.resolve::<usize>().unwrap();
}

#[test]
fn a_failed_start_closes_the_container_and_disposes_what_was_built() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| {
            s.register(|| A).singleton().eager().on_dispose_with(log.outcome());
            s.register_async(async_numbers(&Counter::default()))
                .singleton()
                .on_dispose_async(yielding_hook(&log, "pool"));
            s.register_async(|_: Arc<usize>| async { Err::<B, _>(std::fmt::Error) }).singleton();
            s.register_async(std::future::pending::<anyhow::Result<C>>).singleton();
        });
        says(&fails(Failed, app.start().await), &["failed: B"]);
        assert_eq!(log.take(), ["pool", "Failed"]);
        fails(Closed, app.resolve::<A>());
        fails(Closed, app.start().await);
    });
}

#[test]
fn cancelling_a_resolve_or_start_at_any_point_frees_the_waiters() {
    for polls in 0..8 {
        for by_start in [false, true] {
            watchdog(move || {
                let built = Counter::default();
                let log = Log::default();
                let app = build(|s| {
                    s.register_async(async_numbers(&built))
                        .singleton()
                        .on_dispose(log.hook("number"));
                    s.register_async(|_: Arc<usize>| pause().map(|()| anyhow::Ok(A)))
                        .singleton()
                        .on_dispose(log.hook("A"));
                    s.register_async(|_: Arc<A>| pause().map(|()| anyhow::Ok(B)))
                        .singleton()
                        .on_dispose(log.hook("B"));
                });
                let mut cancelled = if by_start {
                    app.start().boxed()
                } else {
                    app.resolve_async::<B>().map(|result| result.map(drop)).boxed()
                };
                poll_up_to(&mut cancelled, polls);
                // `join` polls the waiter first, and then drops the first caller. The waiter can
                // therefore continue only if the cancellation wakes it.
                let waiter = app.resolve_async::<B>();
                let cancel = async { drop(cancelled) };
                let (result, ()) = futures_executor::block_on(join(waiter, cancel));
                result.unwrap();
                app.close().unwrap();
                assert_eq!(built.get(), 1);
                assert_eq!(log.take(), ["B", "A", "number"]);
            });
        }
    }
}

#[test]
fn a_panic_in_an_async_constructor_propagates_and_a_waiter_retries() {
    everywhere(|| async {
        // The first attempt yields and then panics, while the second caller is waiting for its
        // result.
        let attempt = async_numbers(&Counter::default());
        let app = build(|s| {
            s.register_async(move || attempt().inspect(|n| assert_ne!(*n.as_ref().unwrap(), 0)))
                .singleton();
        });
        let first = std::panic::AssertUnwindSafe(app.resolve_async::<usize>()).catch_unwind();
        let (first, second) = join(first, app.resolve_async::<usize>()).await;
        assert!(first.is_err());
        assert_eq!(*second.unwrap(), 1);
    });
}

#[test]
fn a_cycle_between_tasks_is_an_error_for_both() {
    everywhere(|| async {
        let app = build(|s| {
            s.register_async(|b: Lazy<B>| async move {
                pause().await;
                b.get_async().await.map(|_| A)
            })
            .singleton();
            s.register_async(|a: Lazy<A>| async move {
                pause().await;
                a.get_async().await.map(|_| B)
            })
            .singleton();
        });
        // The first task starts to construct `A` and the second task starts to construct `B`. After
        // the pause, each task asks for the service that the other task is constructing.
        let (a, b) = join(app.resolve_async::<A>(), app.resolve_async::<B>()).await;
        fails(Cycle, a);
        fails(Cycle, b);
    });
}

#[test]
fn cycle_tracking_follows_a_task_from_thread_to_thread() {
    for is_singleton in [false, true] {
        watchdog(move || {
            let app = build(|s| {
                let registration = s.register_async(|b: Factory<B>| async move {
                    pause().await;
                    b.create_async().await.map(|_| A)
                });
                if is_singleton {
                    registration.singleton();
                }
                s.register_async(|a: Lazy<A>| async move {
                    pause().await;
                    a.get_async().await.map(|_| B)
                });
            });
            let mut task = app.resolve_async::<A>().boxed();
            // The task pauses in each of the two constructors, and a new thread polls it each time.
            let poll_on_new_thread = |_| {
                std::thread::scope(|threads| {
                    threads.spawn(|| (&mut task).now_or_never()).join().unwrap()
                })
            };
            let result = (0..3).find_map(poll_on_new_thread).unwrap();
            says(&fails(Cycle, result), &["A -> B -> A"]);
        });
    }
}

#[tokio::test]
async fn a_constructor_that_awaits_a_spawned_task_resolving_the_same_service_gets_a_cycle() {
    let app = build(|s| {
        s.register_async(|this: Lazy<A>| async {
            // The spawned task waits for `A`, while the constructor of `A` waits for the task.
            let task = tokio::spawn(async move { this.get_async().await });
            task.await??;
            anyhow::Ok(A)
        })
        .singleton();
    });
    let result = tokio::time::timeout(Duration::from_secs(60), app.resolve_async::<A>()).await;
    fails(Cycle, result.expect("the resolve hung"));
}
