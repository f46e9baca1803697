//! Tests how `run` starts and stops background tasks, and how their failures are reported.

use std::future::{pending, ready};
use std::time::Duration;

use anyhow::{Result, anyhow};
use container::{Outcome, Stop};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join};

use crate::prelude::*;

/// A grace period that is short enough for a test to wait out.
const BRIEF: Duration = Duration::from_millis(20);

/// Returns a task that waits until asked to stop. The task then logs "stop NAME", yields once, logs
/// "NAME ended" and returns the result of `ending`.
fn task<T>(
    log: &Log,
    name: &'static str,
    ending: fn() -> Result<()>,
) -> impl Fn(Arc<T>, Stop) -> BoxFuture<'static, Result<()>> + use<T> {
    let log = log.clone();
    move |_, stop| {
        let log = log.clone();
        Box::pin(async move {
            stop.requested().await;
            log.push(format!("stop {name}"));
            pause().await;
            log.push(format!("{name} ended"));
            ending()
        })
    }
}

/// Returns `Ok`, as the ending of a task that stops without an error.
fn fine() -> Result<()> {
    Ok(())
}

/// Registers `B` as a scoped transaction on the pool `C`. Its async dispose hook logs the outcome.
fn with_transaction(services: &mut Builder, log: &Log) {
    let log = log.clone();
    let end = move |_, outcome: Outcome| {
        let log = log.clone();
        pause().map(move |()| log.push_ok(format!("{outcome:?}")))
    };
    services.register(|_: Arc<C>| B).scoped().on_dispose_async_with(end);
}

/// Registers `C` as an eager singleton pool, whose dispose hook logs "pool closed".
fn with_pool(services: &mut Builder, log: &Log) {
    services.register(|| C).singleton().eager().on_dispose(log.hook("pool closed"));
}

#[test]
fn tasks_stop_sequentially_dependents_first_and_otherwise_newest_first() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| {
            s.register(Holds::<ScopeFactory<B>>).singleton().task(task(&log, "worker", fine));
            s.register(|_: Arc<A>| B).scoped();
            let mailer = s.register(|| A).singleton().on_dispose(log.hook("closed"));
            mailer.task(task(&log, "mailer", fine)).task(|_, _| async { Ok(()) });
            s.instance(Arc::new(C)).task(task(&log, "last", fine));
        });
        says(&app.graph().to_string(), &["[singleton, task]", "scope factory: B"]);
        app.run(pause().then(|()| pause())).await.unwrap();
        assert_eq!(
            log.take(),
            [
                "stop last",
                "last ended",
                "stop worker",
                "worker ended",
                "stop mailer",
                "mailer ended",
                "closed"
            ]
        );
        fails(Closed, app.run(ready(())).await);
    });
}

#[test]
fn the_first_failure_is_the_error_and_the_others_are_listed() {
    everywhere(|| async {
        type Cause = fn() -> Result<()>;
        let causes: [(Cause, _); 2] =
            [(|| Err(anyhow!("port taken")), "port taken"), (|| panic!("bug"), "panicked: bug")];
        for (cause, text) in causes {
            for is_at_once in [true, false] {
                let log = Log::default();
                let app = build(|s| {
                    let first =
                        s.register(|| A).singleton().task(task(&log, "a", || panic!("late")));
                    first.on_dispose(|_| Err(anyhow!("unflushed"))).on_dispose_with(log.outcome());
                    s.register(|| B).singleton().task(move |_, _| {
                        if is_at_once {
                            ready(cause()).boxed()
                        } else {
                            pause().map(move |()| cause()).boxed()
                        }
                    });
                });
                let error = app.run(pending::<()>()).await.unwrap_err();
                says(&error.to_string(), &["B (", "in its task", text, "A (", "late", "unflushed"]);
                assert_eq!(error.kind(), Failed);
                assert_eq!(error.failures().len(), 2);
                assert_eq!(log.take(), ["stop a", "a ended", "Failed"]);
            }
        }
    });
}

/// The task of `A` fails as soon as the tasks of `B` have been asked to stop, and before they have ended.
#[test]
fn a_task_failure_does_not_interrupt_another_task_that_is_stopping() {
    everywhere(|| async {
        let log = Log::default();
        let stopping = Stop::new();
        let app = build(|s| {
            let seen = stopping.clone();
            s.register(|| A)
                .singleton()
                .task(move |_, _| seen.requested().map(|()| Err(anyhow!("lost"))));
            let signal = move |_, stop: Stop| {
                let stopping = stopping.clone();
                stop.requested().map(move |()| stopping.request()).then(|()| pause().map(Ok))
            };
            s.register(|| B).singleton().task(task(&log, "b", fine)).task(signal);
        });
        says(&fails(Failed, app.run(pause()).await), &["A (", "lost"]);
        assert_eq!(log.take(), ["stop b", "b ended"]);
    });
}

#[test]
fn a_start_up_that_fails_panics_or_is_interrupted_starts_no_task_and_closes() {
    type Connect = fn() -> BoxFuture<'static, Result<B>>;
    everywhere(|| async {
        let cases: [(Connect, _); 3] = [
            (|| ready(Err(anyhow!("refused"))).boxed(), Some("refused")),
            (|| panic!("bug"), Some("panicked: bug")),
            (|| pending().boxed(), None),
        ];
        for (connect, failure) in cases {
            let log = Log::default();
            let app = build(|s| {
                with_pool(s, &log);
                s.register(|| A).singleton().task(task(&log, "a", fine));
                s.register_async(connect).singleton();
            });
            let result = app.run(pause()).await;
            match failure {
                Some(text) => says(&fails(Failed, result), &[text]),
                None => result.unwrap(),
            }
            assert_eq!(log.take(), ["pool closed"]);
        }
    });
}

#[test]
fn a_job_in_progress_commits_before_the_pool_closes() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| {
            with_pool(s, &log);
            with_transaction(s, &log);
            s.register(Holds::<ScopeFactory<B>>).singleton().task(|worker, stop| async move {
                worker.0.run_async(|_| stop.requested().map(anyhow::Ok)).await?;
                worker.0.run_async(|_| pause().map(Ok)).await
            });
        });
        let units = app.get::<ScopeFactory<B>>().unwrap();
        // A job that no task owns, and that lasts well beyond the signal.
        let outside = units.run_async(|_| async {
            for _ in 0..50 {
                pause().await;
            }
            anyhow::Ok(())
        });
        let (outside, run) = join(outside, app.run(pause()).grace(Duration::MAX)).await;
        outside.unwrap();
        run.unwrap();
        assert_eq!(log.take(), ["Success", "Success", "Success", "pool closed"]);
        fails(Closed, units.open());
    });
}

#[test]
fn work_that_outlasts_the_grace_period_is_cancelled_reported_and_rolled_back() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| {
            with_pool(s, &log);
            with_transaction(s, &log);
            s.register(|| A).singleton().task(task(&log, "a", fine));
            s.register(Holds::<ScopeFactory<B>>)
                .singleton()
                .task(|worker, _| worker.0.run_async(|_| pending()));
        });
        let forgotten = app.get::<ScopeFactory>().unwrap().open().unwrap();
        forgotten.resolve::<B>().unwrap();
        let error = fails(TimedOut, app.run(pause()).grace(BRIEF).await);
        says(&error, &["20ms", "task of Holds", "1 open scope of a web", "1 open scope of B"]);
        assert!(!error.contains("task of A"), "{error}");
        let mut log = log.take();
        log[..4].sort();
        assert_eq!(log, ["Dropped", "Dropped", "a ended", "stop a", "pool closed"]);
        fails(Closed, forgotten.close_async().await);
    });
}

#[test]
fn a_second_run_is_refused_until_the_first_is_cancelled() {
    everywhere(|| async {
        let log = Log::default();
        let stops = Arc::new(parking_lot::Mutex::new(Vec::new()));
        let seen = stops.clone();
        let app = build(|s| {
            with_pool(s, &log);
            with_transaction(s, &log);
            s.register(Holds::<ScopeFactory<B>>).singleton().task(move |worker, stop| {
                seen.lock().push(stop.clone());
                worker.0.run_async(move |_| stop.requested().map(Ok))
            });
        });
        let mut first = app.run(pending::<()>());
        assert!((&mut first).now_or_never().is_none());
        fails(Duplicate, app.run(ready(())).await);
        assert!(!stops.lock()[0].is_requested());
        drop(first);
        assert!(stops.lock()[0].is_requested());
        app.run(pause()).await.unwrap();
        assert_eq!(log.take(), ["Dropped", "Success", "pool closed"]);
    });
}

#[test]
fn a_fork_or_child_runs_only_the_tasks_of_its_own_singletons_and_uses_its_mocks() {
    everywhere(|| async {
        let log = Log::default();
        let seen = log.clone();
        let app = build(|s| {
            word(s, "real").scoped();
            s.register(Holds::<ScopeFactory<dyn Word>>)
                .singleton()
                .task(move |worker, _| ready(worker.0.run(|word| seen.push_ok(word.text()))));
            s.register(|| A).singleton().task(task(&log, "a", fine));
            s.instance(Arc::new(B)).task(task(&log, "ready", fine));
        });
        let cases: [(_, &[&str]); 2] =
            [(app.child(), &["mock"]), (app.fork(), &["mock", "stop a", "a ended"])];
        for (mut services, expected) in cases {
            services.replace::<dyn Word>(Arc::new(String::from("mock")));
            services.build().unwrap().run(pause()).await.unwrap();
            assert_eq!(log.take(), expected);
        }
        assert_eq!(app.scope().resolve::<dyn Word>().unwrap().text(), "real");
    });
}

#[test]
fn only_a_singleton_can_have_a_task() {
    let text = problem(InvalidOption, |s| _ = s.register(|| A).scoped().task(|_, _| ready(Ok(()))));
    says(&text, &["is scoped", ".task", "make it .singleton()"]);
}

#[test]
fn the_hint_for_a_captive_factory_suggests_a_scope_factory() {
    let text = problem(Captive, |s| {
        s.register(|| A).scoped();
        s.register(Holds::<Factory<A>>).singleton();
    });
    says(&text, &["help: take it as ScopeFactory<_>"]);
}
