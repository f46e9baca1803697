//! Async dispose hooks: how they run in a close, and after a resolve that fails or is cancelled.

use futures_util::FutureExt;
use futures_util::future::join;

use crate::prelude::*;
use crate::support::async_services::{async_numbers, poll_up_to, yielding_hook};

/// Builds a container with three eager singletons. `A` and `C` have async dispose hooks that log
/// their names, and `B` has a sync hook that logs the outcome.
fn with_mixed_hooks(log: &Log) -> Container {
    build(|s| {
        s.register(|| A).singleton().eager().on_dispose_async(yielding_hook(log, "A"));
        s.register(|| B).singleton().eager().on_dispose_with(log.outcome());
        s.register(|| C).singleton().eager().on_dispose_async(yielding_hook(log, "C"));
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

        // `join` polls this second task while the first close is suspended in the hook of `C`.
        let second = async {
            says(&fails(AsyncRequired, app.close()), &["a task is closing it"]);
            app.close_async().await.map(|()| log.take())
        };
        let (first, second) = join(app.close_async(), second).await;
        first.unwrap();
        assert_eq!(second.unwrap(), ["C", "Success", "A"]);
        app.close().unwrap();
    });
}

#[test]
fn cancelling_a_close_at_any_point_runs_every_hook_once() {
    for (polls, outcome) in [(0, "Success"), (1, "Failed"), (2, "Success"), (3, "Success")] {
        watchdog(move || {
            let log = Log::default();
            let app = with_mixed_hooks(&log);
            let mut cancelled = app.close_async().boxed();
            poll_up_to(&mut cancelled, polls);
            // `join` polls a second close, and then drops the first close. The second close must
            // run the remaining hooks.
            let cancel = async { drop(cancelled) };
            let (result, ()) = futures_executor::block_on(join(app.close_async(), cancel));
            result.unwrap();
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
            s.register_async(async_numbers(&Counter::default()))
                .scoped()
                .on_dispose_async(yielding_hook(&log, "late"));
            s.register_async(|| async { anyhow::Ok(A) })
                .on_dispose_async(yielding_hook(&log, "orphan"));
            s.try_register(|_: Arc<A>| Err::<B, _>(std::fmt::Error)).singleton();
        });
        let scope = app.scope();
        // The scope closes while the constructor of `usize` is suspended.
        let (resolved, _closed) = join(scope.resolve_async::<usize>(), scope.close_async()).await;
        fails(Closed, resolved);
        // The constructor of `B` fails after its dependency `A` has been built.
        fails(Failed, app.child().build().unwrap().resolve_async::<B>().await);
        assert_eq!(log.take(), ["late", "orphan"]);
        fails(ScopeRequired, app.resolve_async::<A>().await);

        let report = app.verify_async().await.unwrap_err();
        assert_eq!(report.problems().len(), 1, "{report}");
        assert_eq!(log.take().len(), 3, "{report}");
        app.close().unwrap();
    });
}

#[test]
fn the_next_attempt_disposes_the_instances_of_a_cancelled_attempt() {
    type SetLifetime = fn(container::Registration<'_, B>) -> container::Registration<'_, B>;
    // A transient is not cached by its owner, so that case is resolved through a `Lazy`.
    let cases: [(SetLifetime, bool); 5] = [
        (|registration| registration.singleton(), false),
        (|registration| registration.per_thread(), false),
        (|registration| registration.pooled(1), false),
        (|registration| registration.scoped(), false),
        (|registration| registration, true),
    ];
    for (set_lifetime, is_lazy) in cases {
        let opened = Counter::default();
        let log = Log::default();
        let app = build(|s| {
            s.register(opened.numbers()).on_dispose_async(log.async_hook("closed"));
            set_lifetime(s.register_async(|_: Arc<usize>| pause().map(|()| anyhow::Ok(B))));
        });
        let scope = app.scope();
        let lazy = scope.get::<Lazy<B>>().unwrap();
        let attempt =
            || if is_lazy { lazy.get_async().boxed() } else { scope.resolve_async().boxed() };
        // Each round cancels an attempt after its first poll. Every attempt except the first
        // disposes the dependency that the previous attempt left behind.
        for round in 0..50 {
            assert!(attempt().now_or_never().is_none());
            assert_eq!(log.take().len(), round.min(1));
        }
        futures_executor::block_on(attempt()).unwrap();
        assert_eq!(opened.get(), 51);
        assert_eq!(log.take().len(), 1);
    }
}
