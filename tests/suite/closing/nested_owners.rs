//! Tests closing nested scopes and child containers. Cancellation spreads from an owner to its
//! descendants, and the descendants finish closing first.

use std::future::{pending, ready};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use anyhow::Result;
use container::{Outcome, Scope, Stop};
use futures_executor::block_on;
use futures_util::FutureExt;
use futures_util::future::{join, join3};
use tokio::time::sleep;

use crate::prelude::*;
use crate::support::transactions::{Transaction, briefly, with_pool_of_one};

/// Builds a container with a scoped `A` and `B`. Their sync dispose hooks log "outer" and "inner"
/// respectively, followed by the outcome.
fn with_transaction_and_savepoint(log: &Log) -> Container {
    fn hook<T>(log: &Log, name: &'static str) -> impl Fn(&T, Outcome) -> Result<()> + use<T> {
        let log = log.clone();
        move |_, outcome| log.push_ok(format!("{name} {outcome:?}"))
    }
    build(|s| {
        s.register(|| A).scoped().on_dispose_with(hook(log, "outer"));
        s.register(|| B).scoped().on_dispose_with(hook(log, "inner"));
    })
}

/// Resolves a `T`, signals `begun`, and then waits forever.
async fn resolve_and_hang<T: container::Service>(
    scope: Scope,
    begun: Stop,
) -> container::Result<()> {
    scope.resolve_async::<T>().await?;
    begun.request();
    pending().await
}

#[test]
fn a_scope_with_only_sync_hooks_stays_cancelled() {
    let log = Log::default();
    let scope = with_transaction_and_savepoint(&log).scope();
    assert!(
        scope.run_async(|scope| resolve_and_hang::<A>(scope, Stop::new())).now_or_never().is_none()
    );
    assert_eq!(log.take(), ["outer Dropped"]);
    fails(Closed, scope.close());
    fails(Closed, block_on(scope.close_async()));
    fails(Closed, block_on(scope.run_async(|_| ready(Ok(())))));
    fails(Closed, scope.run(|_| -> container::Result<()> { panic!("it must not begin") }));
}

#[test]
fn a_handler_that_cancels_its_own_scope_responds_with_500() {
    use axum::{Router, body::Body, http::Request, routing::get};
    use tower::ServiceExt;
    on_tokio(|| async {
        for awaits_afterwards in [false, true] {
            let log = Log::default();
            let handler = move |scope: Scope| async move {
                scope.run_async(|scope| resolve_and_hang::<A>(scope, Stop::new())).now_or_never();
                if awaits_afterwards {
                    pause().await;
                }
            };
            let layer = container::axum::ScopeLayer::new(with_transaction_and_savepoint(&log));
            let router = Router::new().route("/", get(handler)).layer(layer);
            let response = router.oneshot(Request::new(Body::empty())).await.unwrap();
            assert_eq!(response.status().as_u16(), 500);
            assert_eq!(log.take(), ["outer Dropped"]);
        }
    });
}

/// The inner unit is still at work, in a tokio task or on a blocking thread, when the grace period ends.
#[test]
fn after_the_grace_period_an_inner_unit_rolls_back_before_the_outer_unit() {
    on_tokio(|| async {
        for is_sync in [false, true] {
            let log = Log::default();
            let begun = Stop::new();
            let gate = Arc::new(Barrier::new(2));
            let app = with_transaction_and_savepoint(&log);
            let signal = begun.requested();
            let inside = gate.clone();
            let outer = app.get::<ScopeFactory>().unwrap().open().unwrap();
            outer.resolve::<A>().unwrap();
            let inner = outer.scope();
            let inner = if is_sync {
                tokio::task::spawn_blocking(move || {
                    inner.run(|scope| {
                        scope.resolve::<B>()?;
                        begun.request();
                        // Block until the test has seen both rollbacks.
                        inside.wait();
                        Ok(())
                    })
                })
            } else {
                tokio::spawn(inner.run_async(|scope| resolve_and_hang::<B>(scope, begun)))
            };
            says(&fails(TimedOut, app.run(signal).grace(BRIEF).await), &["2 open scopes"]);
            assert_eq!(log.take(), ["inner Dropped", "outer Dropped"]);
            if is_sync {
                gate.wait();
            }
            fails(Closed, inner.await.unwrap());
        }
    });
}

#[test]
fn dropping_a_unit_cancels_nested_units_and_prevents_nested_commits() {
    on_tokio(|| async {
        let log = Log::default();
        let begun = Stop::new();
        let app = with_transaction_and_savepoint(&log);
        let outer = app.scope();
        let plain = outer.scope();
        let late = outer.scope();
        outer.resolve::<A>().unwrap();
        plain.resolve::<B>().unwrap();
        let signal = begun.requested();
        let spawned =
            tokio::spawn(outer.scope().run_async(|scope| resolve_and_hang::<B>(scope, begun)));
        signal.await;
        drop(outer.run_async(|_| pending::<Result<()>>()));
        fails(Closed, spawned.await.unwrap());
        app.close_async().await.unwrap();
        assert_eq!(log.take(), ["inner Dropped", "outer Dropped"]);

        fails(Closed, late.run(|_| -> container::Result<()> { panic!("it must not begin") }));
        fails(Closed, plain.close());
        assert_eq!(log.take(), ["inner Failed"]);
    });
}

/// A second thread cancels the inner scope and runs its rollback hook. The hook does not return until
/// the test's thread is blocked in the close of the outer scope.
#[test]
fn an_outer_scope_does_not_commit_in_the_middle_of_an_inner_sync_rollback() {
    for is_awaited in [false, true] {
        watchdog(move || {
            let log = Log::default();
            let gate = Arc::new(Barrier::new(2));
            let closer = Blocked::default();
            let seen = log.clone();
            let inside = gate.clone();
            let blocked = closer.clone();
            let app = build(|s| {
                s.register(|| A).scoped().on_dispose(log.hook("commit"));
                s.register(|| B).scoped().on_dispose(move |_| {
                    inside.wait();
                    blocked.wait();
                    seen.push_ok("rollback")
                });
            });
            let outer = app.scope();
            let inner = outer.scope();
            outer.resolve::<A>().unwrap();
            inner.resolve::<B>().unwrap();
            std::thread::spawn(move || drop(inner.run_async(|_| pending::<Result<()>>())));
            gate.wait();
            closer
                .during(|| if is_awaited { block_on(outer.close_async()) } else { outer.close() })
                .unwrap();
            assert_eq!(log.take(), ["rollback", "commit"]);
        });
    }
}

#[test]
fn a_running_child_waits_for_the_unit_that_its_parent_cancelled() {
    on_tokio(|| async {
        let log = Log::default();
        let begun = Stop::new();
        let app = build(|_| {});
        let mut services = app.child();
        with_pool_of_one(&mut services, &log, || sleep(BRIEF).boxed());
        let child = services.build().unwrap();
        let signal = begun.requested();
        let job = child.scope().run_async(|scope| resolve_and_hang::<Transaction>(scope, begun));
        // The job is spawned late and so is polled last. The child's run therefore sees the
        // cancellation before the job's future has been dropped.
        let job =
            async { sleep(Duration::from_millis(1)).then(|()| tokio::spawn(job)).await.unwrap() };
        let (_, parent, job) =
            join3(child.run(pending::<()>()), app.run(signal).grace(BRIEF), job).await;
        fails(TimedOut, parent);
        fails(Closed, job);
        assert_eq!(log.take(), ["Dropped", "pool closed"]);
    });
}

#[test]
fn a_child_that_only_its_job_keeps_alive_ends_before_its_parent() {
    on_tokio(|| async {
        for (is_cancelled, is_kept) in [(false, false), (true, false), (false, true)] {
            let log = Log::default();
            let begun = Stop::new();
            let app = build(|s| _ = s.register(|| A).singleton().on_dispose(log.hook("pool")));
            let mut services = app.child();
            services.register(|_: &A| B).singleton().on_dispose(log.hook("buffer"));
            services.register(|_: &B| C).scoped().on_dispose(log.hook("job"));
            // The child's `Container` is dropped at once, so only the scope keeps the child open.
            let scope = services.build().unwrap().scope();
            let signal = begun.requested();
            let job = scope.run_async(move |scope| async move {
                scope.resolve::<C>()?;
                begun.request();
                sleep(if is_cancelled { Duration::MAX } else { BRIEF }).map(anyhow::Ok).await
            });
            // The code that spawned the job may keep the scope until long after the job has ended.
            let _kept = is_kept.then_some(scope);
            tokio::spawn(job);
            let grace = if is_cancelled { BRIEF } else { Duration::MAX };
            assert_eq!(app.run(signal).grace(grace).await.is_err(), is_cancelled);
            assert_eq!(log.take(), ["job", "buffer", "pool"]);
        }
    });
}

#[test]
fn an_idle_scope_or_child_does_not_delay_a_close_and_runs_its_hooks_when_dropped() {
    let log = Log::default();
    let app = with_transaction_and_savepoint(&log);
    let mut services = app.child();
    services.register(|| C).singleton().eager().on_dispose(log.hook("child"));
    let scope = app.scope();
    let child = services.build().unwrap();
    scope.resolve::<A>().unwrap();
    app.close().unwrap();
    assert!(log.take().is_empty());
    drop(scope);
    drop(child);
    assert_eq!(log.take(), ["outer Dropped", "child"]);
}

#[test]
fn a_container_waits_for_the_commit_of_a_plain_scope() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| with_pool_of_one(s, &log, briefly));
        let scope = app.scope();
        scope.resolve_async::<Transaction>().await.unwrap();
        let mut committing = scope.close_async().boxed();
        assert!((&mut committing).now_or_never().is_none());
        fails(AsyncRequired, app.close());
        app.resolve::<tokio::sync::Semaphore>().expect("a refused close changes nothing");
        let (closed, committed) = join(app.close_async(), committing).await;
        closed.unwrap();
        committed.unwrap();
        assert_eq!(log.take(), ["Success", "pool closed"]);
    });
}

#[test]
fn the_dependencies_of_an_async_per_thread_hook_are_disposed_after_that_hook() {
    let log = Log::default();
    let app = build(|s| {
        s.register(|_: Arc<B>| A).per_thread().on_dispose_async(log.async_hook("A"));
        s.register(|| B).per_thread().on_dispose(log.hook("B"));
        s.register(|| C).per_thread().on_dispose(log.hook("unrelated"));
    });
    let other = app.clone();
    let thread = std::thread::spawn(move || {
        other.resolve::<C>().unwrap();
        other.resolve::<A>().unwrap();
    });
    thread.join().unwrap();
    assert_eq!(log.take(), ["unrelated"]);
    block_on(app.close_async()).unwrap();
    assert_eq!(log.take(), ["A", "B"]);
}

#[test]
fn a_fork_whose_close_is_refused_keeps_its_shared_instances() {
    for is_shared_hook_async in [false, true] {
        let log = Log::default();
        let app = build(|s| {
            let shared = s.instance(Arc::new(A)).on_dispose(log.hook("shared"));
            if is_shared_hook_async {
                shared.on_dispose_async(|_| ready(Ok(())));
            }
            s.register(|| B).singleton().on_dispose_async(log.async_hook("own"));
        });
        let fork = app.fork().build().unwrap();
        if !is_shared_hook_async {
            fork.resolve::<B>().unwrap();
            fails(AsyncRequired, fork.close());
        }
        drop(app);
        fails(AsyncRequired, fork.close());
        assert!(log.take().is_empty());
        fork.resolve::<A>().unwrap();
        fork.resolve::<B>().unwrap();
        block_on(fork.close_async()).unwrap();
        assert_eq!(log.take(), ["own", "shared"]);
    }
}

#[test]
fn a_panic_in_the_drop_of_a_scope_leaves_nothing_registered() {
    struct Bomb(#[expect(dead_code, reason = "a handle changes how a drop closes")] Lazy<A>);
    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("in a drop");
        }
    }
    let log = Log::default();
    let app = build(|s| {
        s.register(|| A).singleton().eager().on_dispose(log.hook("singleton"));
        s.register(|| B).scoped().on_dispose(log.hook("scoped"));
        s.register(|_: &B, lazy| Bomb(lazy)).scoped().on_dispose(log.hook("bomb"));
    });
    let scope = app.scope();
    drop(scope.resolve::<Bomb>().unwrap());
    catch_unwind(AssertUnwindSafe(|| drop(scope))).unwrap_err();
    drop(app);
    assert_eq!(log.take(), ["bomb", "scoped", "singleton"]);
}

#[test]
fn an_after_success_hook_may_build_a_singleton_and_a_dispose_hook_may_not() {
    struct Mails {
        singleton: Lazy<A>,
        async_singleton: Lazy<B>,
        scoped: Lazy<C>,
    }
    everywhere(|| async {
        let log = Log::default();
        let dispose_log = log.clone();
        let success_log = log.clone();
        let async_success_log = log.clone();
        let app = build(|s| {
            s.register(|| A).singleton();
            s.register_async(|| pause().map(|()| anyhow::Ok(B))).singleton();
            s.register(|| C).scoped();
            s.register(|singleton, async_singleton, scoped| Mails {
                singleton,
                async_singleton,
                scoped,
            })
            .scoped()
            .on_dispose(move |mails| dispose_log.push_ok(mails.singleton.get().is_ok()))
            .after_success(move |mails| {
                let built_singleton = mails.singleton.get().is_ok();
                let built_scoped = mails.scoped.get().is_ok();
                success_log.push_ok(format!("{built_singleton} {built_scoped}"))
            })
            .after_success_async(move |mails| {
                let log = async_success_log.clone();
                async move { log.push_ok(mails.async_singleton.get_async().await.is_ok()) }
            });
        });
        app.scope().run_async(|scope| ready(scope.resolve::<Mails>())).await.unwrap();
        assert_eq!(log.take(), ["false", "true false", "true"]);
    });
}
