//! Tests closes that are cancelled or refused part-way, or that overlap with other work.

use std::future::pending;
use std::pin::pin;

use container::{Registration, Scope, Stop};
use futures_executor::block_on;
use futures_util::FutureExt;

use crate::prelude::*;

#[test]
fn a_factory_from_fn_cannot_open_a_scope_during_a_close_as_a_hook_can() {
    let log = Log::default();
    let seen = Log::default();
    let entered = Stop::new();
    let release = Stop::new();
    let inside = entered.clone();
    let gate = release.clone();
    let app = build(|s| {
        s.register(|| A).scoped().on_dispose(log.hook("job"));
        s.register(|| B).scoped().on_dispose_async(move |_| {
            inside.request();
            gate.requested().map(Ok)
        });
    });
    // The container's close waits for this scope, and stays open meanwhile.
    let closing = app.scope();
    closing.resolve::<B>().unwrap();
    let mut close = pin!(closing.close_async());
    assert!(close.as_mut().now_or_never().is_none());
    let mut run = pin!(app.run(async {}));
    assert!(run.as_mut().now_or_never().is_none());

    let jobs = app.get::<ScopeFactory<A>>().unwrap();
    let results = seen.clone();
    let by_hand = Factory::from_fn(move || {
        results.push(format!("{:?}", jobs.open().map(drop).map_err(|error| error.kind())));
        Ok(Arc::new(C))
    });
    by_hand.create().unwrap();
    assert_eq!(seen.take(), ["Err(Closed)"]);
    release.request();
    block_on(close).unwrap();
    block_on(run).unwrap();
}

#[test]
fn a_failed_commit_is_reported_by_the_close_that_follows_a_cancelled_close() {
    let wire = |s: &mut Builder, life: fn(Registration<'_, u8>) -> Registration<'_, u8>| {
        life(s.register(|| 1_u8).named("next")).on_dispose_async(|_| pending());
        life(s.register(|| 2_u8)).on_dispose(|_| anyhow::bail!("the commit failed"));
    };
    let app = build(|s| wire(s, |service| service.scoped()));
    let scope = app.scope();
    scope.resolve_all::<u8>().unwrap();
    assert!(scope.close_async().now_or_never().is_none());
    says(&fails(Failed, block_on(scope.close_async())), &["the commit failed"]);
    block_on(scope.close_async()).unwrap();

    let late = app.scope();
    late.resolve_named::<u8>("next").unwrap();
    app.close().unwrap();
    assert!(late.close_async().now_or_never().is_none());
    says(&fails(Closed, block_on(late.close_async())), &["rolled back"]);

    let app = build(|s| wire(s, |service| service.singleton().eager()));
    assert!(app.close_async().now_or_never().is_none());
    says(&fails(Failed, app.close()), &["the commit failed"]);
}

#[test]
fn a_vec_is_not_returned_if_a_member_was_disposed_while_another_was_awaited() {
    for is_parameter in [false, true] {
        let log = Log::default();
        let app = build(|s| {
            s.register(|| 1_u8).on_dispose(log.hook("disposed"));
            s.register_async(|| pause().map(|()| anyhow::Ok(2_u8)));
            s.register(|_: Vec<Arc<u8>>| A);
        });
        let scope = app.scope();
        let mut getting = if is_parameter {
            scope.resolve_async::<A>().map(|result| result.map(drop)).boxed()
        } else {
            scope.get_async::<Vec<Arc<u8>>>().map(|result| result.map(drop)).boxed()
        };
        assert!(getting.as_mut().now_or_never().is_none());
        scope.close().unwrap();
        assert_eq!(log.take(), ["disposed"]);
        fails(Closed, block_on(getting));
    }
}

/// One thread calls the container's sync `close`, which has to wait for one slow scope after another.
/// Each slow scope closes on a thread of its own. During the last wait, the test's thread begins an
/// async commit, which the sync close cannot wait for. By the third wait, the close has frozen the
/// container, so that no further scope can commit.
#[test]
fn a_close_that_is_refused_late_leaves_the_container_open() {
    struct Slow(Arc<Barrier>);
    /// A scope whose dispose hook blocks at `gate`.
    struct SlowScope {
        scope: Scope,
        gate: Arc<Barrier>,
    }
    for waits in 1..=3 {
        watchdog(move || {
            let log = Log::default();
            let blocked = Blocked::default();
            let app = build(|s| {
                s.register(|| C).singleton().eager().on_dispose(log.hook("pool"));
                s.register(|| Slow(Arc::new(Barrier::new(2)))).scoped().on_dispose(|slow| {
                    slow.0.wait(); // Tells the test that the hook has begun.
                    slow.0.wait(); // Waits until the test releases the hook.
                    Ok(())
                });
                s.register(|| B).scoped().on_dispose_async(|_| pause().map(Ok));
            });
            let mut slow_scopes = Vec::new();
            for _ in 0..waits {
                let scope = app.scope();
                let gate = scope.resolve::<Slow>().unwrap().0.clone();
                slow_scopes.push(SlowScope { scope, gate });
            }
            let committing = app.scope();
            committing.resolve::<B>().unwrap();
            let mut commit = pin!(committing.close_async());

            std::thread::scope(|threads| {
                // Closes the scope on a new thread, and returns once its hook is blocked at the gate.
                let begin_close = |SlowScope { scope, gate }| {
                    threads.spawn(move || scope.close());
                    gate.wait();
                    gate
                };
                let mut gate = begin_close(slow_scopes.pop().unwrap());
                let closer = threads.spawn(|| blocked.during(|| app.close()));
                blocked.wait();
                for next in slow_scopes {
                    // Start the next slow close before releasing the current, so that `close` must wait again.
                    let next_gate = begin_close(next);
                    gate.wait();
                    gate = next_gate;
                    blocked.wait();
                }
                assert!(commit.as_mut().now_or_never().is_none());
                gate.wait();
                says(
                    &fails(AsyncRequired, closer.join().unwrap()),
                    &["an inner scope, in the hook of B"],
                );
            });
            app.resolve::<C>().unwrap();
            // Only a scope that began to close while the container was frozen is rolled back.
            assert!(block_on(commit).is_ok() || waits == 3);
            app.close().unwrap();
            assert_eq!(log.take(), ["pool"]);
        });
    }
}

#[test]
fn a_sync_close_rolls_back_cancelled_work_that_has_no_async_hook() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| {
            s.register(|| C).singleton().eager().on_dispose(log.hook("pool"));
            s.register(|| A).scoped().on_dispose_with(log.outcome());
        });
        let mut scope = app.scope();
        let mut units = Vec::new();
        for _ in 0..3 {
            scope.resolve::<A>().unwrap();
            let mut unit = scope.run_async(|_| pending::<anyhow::Result<()>>()).boxed();
            assert!(unit.as_mut().now_or_never().is_none());
            units.push(unit);
            scope = scope.scope();
        }
        drop(units.remove(0));
        app.close().unwrap();
        assert_eq!(log.take(), ["Dropped", "Dropped", "Dropped", "pool"]);
    });
}

#[test]
fn a_sync_unit_that_cannot_wait_for_an_async_hook_names_the_inner_scope() {
    let log = Log::default();
    let app = build(|s| {
        s.register(|| A).scoped().on_dispose_with(log.outcome());
        s.register(|| B).scoped().on_dispose_async(|_| pause().map(Ok));
    });
    let mut spawned = None;
    let result = app.scope().run(|outer| {
        outer.resolve::<A>()?;
        let inner = outer.scope().run_async(|inner| async move { inner.resolve::<B>() });
        assert!(spawned.insert(inner.boxed()).now_or_never().is_none());
        Ok(())
    });
    let text = fails(AsyncRequired, result);
    says(
        &text,
        &["an inner scope, in the hook of B (", "ScopeFactory", "roll this unit of work back"],
    );
    assert!(!text.contains("has an async dispose hook"), "{text}");
    block_on(spawned.unwrap()).unwrap();
    block_on(app.close_async()).unwrap();
    assert_eq!(log.take(), ["Failed"]);
}

/// The fork's sync `close` is blocked on one thread, waiting for a scope's hook on another. The test
/// then drops the original container, which leaves the async hook of the shared instance to the fork.
#[test]
fn a_fork_stays_open_when_an_async_hook_is_inherited_during_its_sync_close() {
    watchdog(|| {
        let log = Log::default();
        let in_hook = Arc::new(Barrier::new(2));
        let barrier = in_hook.clone();
        let app = build(|s| {
            s.instance(Arc::new(A)).on_dispose_async(log.async_hook("shared instance"));
            s.register(|| B).scoped().on_dispose(move |_| {
                barrier.wait();
                barrier.wait();
                Ok(())
            });
        });
        let fork = app.fork().build().unwrap();
        let scope = fork.scope();
        scope.resolve::<B>().unwrap();

        let closing_fork = Blocked::default();
        std::thread::scope(|threads| {
            threads.spawn(|| scope.close().unwrap());
            in_hook.wait();
            threads.spawn(|| fails(AsyncRequired, closing_fork.during(|| fork.close())));
            closing_fork.wait();
            drop(app);
            in_hook.wait();
        });

        fork.resolve::<A>().unwrap();
        futures_executor::block_on(fork.close_async()).unwrap();
        assert_eq!(log.take(), ["shared instance"]);
    });
}
