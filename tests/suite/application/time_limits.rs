//! Tests what a shutdown does when the grace period or the limit set by `close_within` runs out.

use std::future::{pending, ready};
use std::time::Duration;

use anyhow::Result;
use container::{Scope, Stop};
use futures_util::FutureExt;
use futures_util::future::join;
use tokio::time::sleep;

use crate::prelude::*;
use crate::support::obedient_task::obeys;
use crate::support::transactions::{Transaction, briefly, stuck, with_pool_of_one};

/// A guard that logs "work dropped", to show when the future that owns the guard is dropped.
struct Work(Log);

impl Drop for Work {
    fn drop(&mut self) {
        self.0.push("work dropped");
    }
}

#[test]
fn every_task_is_asked_to_stop_even_if_earlier_tasks_hang() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| {
            s.register(|| A).singleton().task(obeys(&log, "a"));
            s.register(|_: &A| B).singleton().task(|_, _| pending());
            s.register(|| C).singleton().task(|_, _| pending());
        });
        let error = fails(TimedOut, app.run(async {}).grace(BRIEF).await);
        says(&error, &["task of C", "task of B"]);
        assert!(!error.contains("task of A"), "{error}");
        assert_eq!(log.take(), ["a"]);
    });
}

#[test]
fn spawned_work_that_outlasts_the_grace_period_is_dropped_before_its_rollback() {
    on_tokio(|| async {
        let ways_to_open: [fn(&Container) -> Scope; 3] = [
            |app| app.get::<ScopeFactory>().unwrap().open().unwrap(),
            |app| app.child().build().unwrap().scope(),
            |app| app.scope().scope(),
        ];
        for open_scope in ways_to_open {
            let log = Log::default();
            let begun = Stop::new();
            let app = build(|s| with_pool_of_one(s, &log, briefly));
            let scope = open_scope(&app);
            let work = Work(log.clone());
            let signal = begun.requested();
            let job = tokio::spawn(scope.run_async(|scope| async move {
                let _work = work;
                let _transaction = scope.resolve_async::<Transaction>().await?;
                begun.request();
                pending::<container::Result<()>>().await
            }));
            says(&fails(TimedOut, app.run(signal).grace(BRIEF).await), &["1 open scope"]);
            fails(Closed, job.await.unwrap());
            assert_eq!(log.take(), ["work dropped", "Dropped", "pool closed"]);
        }
    });
}

#[test]
fn a_commit_in_progress_outlasts_the_grace_period_and_ends_before_the_pool_closes() {
    on_tokio(|| async {
        let log = Log::default();
        let app = build(|s| with_pool_of_one(s, &log, || sleep(3 * BRIEF).boxed()));
        let job =
            app.get::<ScopeFactory<Transaction>>().unwrap().run_async(|_| ready(anyhow::Ok(())));
        let (job, run) = join(job, app.run(async {}).grace(Duration::ZERO)).await;
        job.unwrap();
        run.unwrap();
        assert_eq!(log.take(), ["Success", "pool closed"]);
    });
}

#[test]
fn close_within_times_out_and_names_the_unfinished_hooks() {
    everywhere(|| async {
        for is_rollback in [false, true] {
            let app = build(|s| {
                s.register(|| A).singleton().eager().on_dispose(|_| Ok(()));
                let hung = s.register(|_: &A| B).on_dispose_async(|_| pending());
                if is_rollback {
                    hung.scoped();
                } else {
                    hung.singleton();
                }
            });
            app.get::<ScopeFactory<B>>()
                .unwrap()
                .run_async(|_| pending::<Result<()>>())
                .now_or_never();
            let error =
                fails(TimedOut, app.run(async {}).grace(Duration::MAX).close_within(BRIEF).await);
            says(&error, &["40ms", "in progress: the hook of B", "not run: the hook of A"]);
            fails(Closed, app.resolve::<A>());
        }
    });
}

#[test]
fn work_that_is_never_polled_leaves_the_hooks_time_to_run_within_close_within() {
    on_tokio(|| async {
        let log = Log::default();
        let app = build(|s| with_pool_of_one(s, &log, briefly));
        let _stalled = stuck::<Transaction>(&app);
        let run = app.run(async {}).grace(BRIEF).close_within(Duration::from_millis(900));
        let error = run.await.unwrap_err();
        assert!(error.failures().is_empty(), "{error}");
        assert_eq!(log.take(), ["Dropped", "pool closed"]);
    });
}

#[test]
fn a_commit_that_outlasts_close_within_has_an_unknown_outcome() {
    on_tokio(|| async {
        let log = Log::default();
        let may_commit = Stop::new();
        let app = build(|s| {
            let log = log.clone();
            let may_commit = may_commit.clone();
            s.register(|| A).scoped().on_dispose_async(move |_| {
                let log = log.clone();
                may_commit.requested().map(move |()| log.push_ok("committed"))
            });
        });
        let mut job =
            app.get::<ScopeFactory<A>>().unwrap().run_async(|_| ready(anyhow::Ok(()))).boxed();
        assert!((&mut job).now_or_never().is_none());
        let error = fails(TimedOut, app.run(async {}).grace(BRIEF).close_within(BRIEF).await);
        says(&error, &["in progress: the hook of A", "outcome is unknown"]);
        may_commit.request();
        job.await.unwrap();
        assert_eq!(log.take(), ["committed"]);
    });
}
