use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join, join_all};
use tokio::time::{Instant, sleep};

use crate::prelude::*;

/// A constructor of 0, 1, 2 and so on, which awaits first.
fn slow(built: &Counter) -> impl Fn() -> BoxFuture<'static, anyhow::Result<usize>> + use<> {
    let built = built.clone();
    move || {
        let built = built.clone();
        pause().map(move |()| Ok(built.bump())).boxed()
    }
}

fn slow_hook<T>(
    log: &Log,
    name: &'static str,
) -> impl Fn(Arc<T>) -> BoxFuture<'static, anyhow::Result<()>> + use<T> {
    let log = log.clone();
    move |_| {
        log.push(name);
        pause().map(Ok).boxed()
    }
}

/// Polls a future so many times, and tells whether it finished.
fn advance<F: Future + Unpin>(future: &mut F, polls: usize) -> bool {
    (0..polls).any(|_| (&mut *future).now_or_never().is_some())
}

#[test]
fn a_sync_constructor_may_take_async_services_in_every_form() {
    everywhere(|| async {
        type N = Arc<usize>;
        let built = Counter::default();
        let app = build(|s| {
            s.register_async(slow(&built)).named("transient");
            s.register_async(slow(&built)).named("singleton").singleton().as_default();
            s.register_async(slow(&built)).named("scoped").scoped();
            s.register_async(slow(&built)).named("per resolve").per_resolve();
            s.register_async(slow(&built)).named("pooled").pooled(1);
            s.register(built.numbers()).named("sync");
            s.decorate(|n: N| Arc::new(*n + 10));
            s.register_factory(|first: usize, one: N, all: Vec<N>, again: Option<N>| {
                [first, *one]
                    .into_iter()
                    .chain(all.iter().chain(&again).map(|it| **it))
                    .collect::<Vec<_>>()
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
            s.register_async(slow(&built));
            s.register(Holds::<Arc<usize>>).singleton();
        });
        let lazy = app.get::<Lazy<usize>>().unwrap();
        let holders = join_all((0..8).map(|_| app.resolve_async::<Holds<Arc<usize>>>()));
        let meanwhile = async {
            [
                fails(AsyncRequired, app.resolve::<Holds<Arc<usize>>>()),
                fails(AsyncRequired, lazy.get()),
            ]
        };
        let ((holders, lazies), texts) =
            join(join(holders, join_all((0..8).map(|_| lazy.get_async()))), meanwhile).await;
        texts.iter().for_each(|text| says(text, &["being built by a task"]));
        assert!(
            holders.into_iter().all(|it| *it.unwrap().0 == 0)
                && lazies.into_iter().all(|it| *it.unwrap() == 1)
        );
        assert_eq!((*lazy.get().unwrap(), built.get()), (1, 2));
    });
}

#[test]
fn after_start_a_sync_caller_can_wait_for_a_task_and_a_task_for_a_thread() {
    for is_task_first in [true, false] {
        watchdog(move || {
            let gate = Arc::new(Barrier::new(2));
            let inside = gate.clone();
            let app = build(|s| {
                s.register_async(slow(&Counter::default())).singleton();
                s.register(move |_: Arc<usize>| ([inside.wait(), inside.wait()], A).1).singleton();
            });
            futures_executor::block_on(app.start()).unwrap();
            let blocked = Blocked::default();
            std::thread::scope(|s| {
                if is_task_first {
                    s.spawn(|| futures_executor::block_on(app.resolve_async::<A>()).unwrap());
                    gate.wait();
                    let waiter = s.spawn(|| blocked.during(|| app.resolve::<A>()));
                    blocked.wait();
                    gate.wait();
                    waiter.join().unwrap().unwrap();
                } else {
                    s.spawn(|| app.resolve::<A>().unwrap());
                    gate.wait();
                    let mut waiter = app.resolve_async::<A>().boxed();
                    assert!(!advance(&mut waiter, 2));
                    gate.wait();
                    futures_executor::block_on(waiter).unwrap();
                }
            });
        });
    }
}

#[tokio::test(start_paused = true)]
async fn start_builds_independent_singletons_concurrently() {
    let lazy = Counter::default();
    let app = build(|s| {
        for n in 0..10_u8 {
            s.register_async(move || sleep(Duration::from_secs(1)).map(move |()| anyhow::Ok(n)))
                .singleton();
        }
        s.register(|all: Vec<Arc<u8>>| all.len() as u16).singleton().eager();
        s.register_async(|| async { anyhow::Ok(A) });
        s.register(Holds::<Arc<A>>).singleton();
        let number = lazy.numbers();
        s.register(move |_: Arc<u16>| number()).singleton();
    });
    let began = Instant::now();
    app.start().await.unwrap();
    assert_eq!((began.elapsed(), lazy.get()), (Duration::from_secs(1), 0));
    assert_eq!(*app.resolve::<u16>().unwrap(), 10);
    app.resolve::<Holds<Arc<A>>>().and(app.resolve::<usize>()).unwrap();
}

#[test]
fn a_failed_start_closes_the_container_and_disposes_what_was_built() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| {
            s.register(|| A).singleton().eager().on_dispose_with(log.outcome());
            s.register_async(slow(&Counter::default()))
                .singleton()
                .on_dispose_async(slow_hook(&log, "pool"));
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
    for (polls, by_start) in (0..8).flat_map(|it| [(it, false), (it, true)]) {
        watchdog(move || {
            let (built, log) = (Counter::default(), Log::default());
            let app = build(|s| {
                s.register_async(slow(&built)).singleton().on_dispose(log.hook("number"));
                s.register_async(|_: Arc<usize>| pause().map(|()| anyhow::Ok(A)))
                    .singleton()
                    .on_dispose(log.hook("A"));
                s.register_async(|_: Arc<A>| pause().map(|()| anyhow::Ok(B)))
                    .singleton()
                    .on_dispose(log.hook("B"));
            });
            let mut doomed = if by_start {
                app.start().boxed()
            } else {
                app.resolve_async::<B>().map(|it| it.map(drop)).boxed()
            };
            advance(&mut doomed, polls);
            // The waiter is polled first, so only a wake-up can get it going again.
            futures_executor::block_on(join(app.resolve_async::<B>(), async { drop(doomed) }))
                .0
                .unwrap();
            app.close().unwrap();
            assert_eq!(
                (built.get(), log.take()),
                (1, vec!["B".into(), "A".into(), "number".into()])
            );
        });
    }
}

#[test]
fn a_panic_in_an_async_constructor_propagates_and_a_waiter_retries() {
    everywhere(|| async {
        let attempt = slow(&Counter::default());
        let app = build(|s| {
            _ = s
                .register_async(move || attempt().inspect(|n| assert_ne!(*n.as_ref().unwrap(), 0)))
                .singleton()
        });
        let first = std::panic::AssertUnwindSafe(app.resolve_async::<usize>()).catch_unwind();
        let (first, second) = join(first, app.resolve_async::<usize>()).await;
        assert_eq!((first.is_err(), *second.unwrap()), (true, 1));
    });
}

#[test]
fn a_cycle_between_tasks_is_an_error_for_both() {
    everywhere(|| async {
        let app = build(|s| {
            s.register_async(|b: Lazy<B>| async move {
                pause().then(|()| b.get_async()).await.map(|_| A)
            })
            .singleton();
            s.register_async(|a: Lazy<A>| async move {
                pause().then(|()| a.get_async()).await.map(|_| B)
            })
            .singleton();
        });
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
                let it = s.register_async(|b: Factory<B>| async move {
                    pause().then(|()| b.create_async()).await.map(|_| A)
                });
                _ = if is_singleton { it.singleton() } else { it };
                s.register_async(|a: Lazy<A>| async move {
                    pause().then(|()| a.get_async()).await.map(|_| B)
                });
            });
            let mut task = app.resolve_async::<A>().boxed();
            let poll_on_new_thread =
                |_| std::thread::scope(|s| s.spawn(|| (&mut task).now_or_never()).join().unwrap());
            says(&fails(Cycle, (0..3).find_map(poll_on_new_thread).unwrap()), &["A -> B -> A"]);
        });
    }
}

#[tokio::test]
async fn a_constructor_that_awaits_a_spawned_task_resolving_the_same_service_gets_a_cycle() {
    let app = build(|s| {
        s.register_async(|this: Lazy<A>| async {
            anyhow::Ok(tokio::spawn(async move { this.get_async().await }).await?.map(|_| A)?)
        })
        .singleton();
    });
    fails(
        Cycle,
        tokio::time::timeout(Duration::from_secs(60), app.resolve_async::<A>())
            .await
            .expect("it hung"),
    );
}

fn with_mixed_hooks(log: &Log) -> Container {
    build(|s| {
        s.register(|| A).singleton().eager().on_dispose_async(slow_hook(log, "A"));
        s.register(|| B).singleton().eager().on_dispose_with(log.outcome());
        s.register(|| C).singleton().eager().on_dispose_async(slow_hook(log, "C"));
    })
}

#[test]
fn a_sync_close_refuses_async_hooks_and_a_later_async_close_runs_every_hook() {
    everywhere(|| async {
        let log = Log::default();
        let app = with_mixed_hooks(&log);
        says(&fails(AsyncRequired, app.close()), &["async dispose hook", "close_async()"]);
        app.resolve::<A>().unwrap();
        assert!(log.take().is_empty());

        let second = async {
            says(&fails(AsyncRequired, app.close()), &["a task is closing it"]);
            app.close_async().await.map(|()| log.take())
        };
        let (first, second) = join(app.close_async(), second).await;
        assert_eq!(first.and(second).unwrap(), ["C", "Success", "A"]);
        app.close().unwrap();
    });
}

#[test]
fn cancelling_a_close_at_any_point_runs_every_hook_once() {
    for (polls, outcome) in [(0, "Success"), (1, "Failed"), (2, "Success"), (3, "Success")] {
        watchdog(move || {
            let log = Log::default();
            let app = with_mixed_hooks(&log);
            let mut doomed = app.close_async().boxed();
            advance(&mut doomed, polls);
            futures_executor::block_on(join(app.close_async(), async { drop(doomed) })).0.unwrap();
            assert_eq!(log.take(), ["C", outcome, "A"]);
        });
    }
}

#[test]
fn async_hooks_that_fail_or_panic_do_not_stop_later_hooks() {
    everywhere(|| async {
        let log = Log::default();
        let seen = log.clone();
        let scope = build(|s| {
            s.register(|| A)
                .on_dispose_async(|_| async { anyhow::bail!("failed") })
                .on_dispose_async(|_| pause().map(|()| panic!("panicked")))
                .on_dispose_async_with(move |_, outcome| {
                    seen.push(format!("{outcome:?}"));
                    std::future::ready(Ok(()))
                });
        })
        .scope();
        scope.resolve::<A>().unwrap();
        assert_eq!(scope.close_async().await.unwrap_err().failures().len(), 2);
        assert_eq!(log.take(), ["Failed"]);
    });
}

#[test]
fn a_failed_async_resolve_runs_the_async_hooks_of_its_leftover_instances() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| {
            s.register_async(slow(&Counter::default()))
                .scoped()
                .on_dispose_async(slow_hook(&log, "late"));
            s.register_async(|| async { anyhow::Ok(A) })
                .on_dispose_async(slow_hook(&log, "orphan"));
            s.try_register(|_: Arc<A>| Err::<B, _>(std::fmt::Error)).singleton();
        });
        let scope = app.scope();
        fails(Closed, join(scope.resolve_async::<usize>(), scope.close_async()).await.0);
        fails(Failed, app.child().build().unwrap().resolve_async::<B>().await);
        assert_eq!(log.take(), ["late", "orphan"]);
        fails(ScopeRequired, app.resolve_async::<A>().await);

        let report = app.verify_async().await.unwrap_err();
        assert_eq!((report.problems().len(), log.take().len()), (1, 3), "{report}");
        app.close().unwrap();
    });
}

#[test]
fn the_next_attempt_disposes_the_instances_of_a_cancelled_attempt() {
    type Life = fn(container::Registration<'_, B>) -> container::Registration<'_, B>;
    let lives: [Life; 4] =
        [|it| it.singleton(), |it| it.per_thread(), |it| it.pooled(1), |it| it.scoped()];
    for (life, is_lazy) in lives.into_iter().zip([false; 4]).chain([((|it| it) as Life, true)]) {
        let (opened, log) = (Counter::default(), Log::default());
        let app = build(|s| {
            s.register(opened.numbers()).on_dispose_async(log.async_hook("closed"));
            life(s.register_async(|_: Arc<usize>| pause().map(|()| anyhow::Ok(B))));
        });
        let scope = app.scope();
        let lazy = scope.get::<Lazy<B>>().unwrap();
        let attempt =
            || if is_lazy { lazy.get_async().boxed() } else { scope.resolve_async().boxed() };
        for round in 0..50 {
            assert!(attempt().now_or_never().is_none());
            assert_eq!(log.take().len(), round.min(1));
        }
        futures_executor::block_on(attempt()).unwrap();
        assert_eq!((opened.get(), log.take().len()), (51, 1));
    }
}
