//! Tests how `run` shuts down: the signal, and the order in which tasks, jobs and containers end.

use std::future::{pending, ready};
use std::time::Duration;

use anyhow::Result;
use container::Stop;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join};
use tokio::time::sleep;

use crate::prelude::*;
use crate::support::obedient_task::obeys;
use crate::support::transactions::{Transaction, with_pool_of_one};

#[test]
fn a_busy_task_starves_neither_the_signal_nor_other_tasks() {
    type Step = fn(Arc<Holds<ScopeFactory<A>>>) -> BoxFuture<'static, Result<()>>;
    on_tokio(|| async {
        let steps: [Step; 2] = [
            |_| tokio::task::coop::consume_budget().map(Ok).boxed(),
            |worker| worker.0.run_async(|_| ready(Ok(()))).boxed(),
        ];
        for step in steps {
            let (sender, mut receiver) = tokio::sync::mpsc::unbounded_channel();
            let app = build(|s| {
                s.register(|| A).scoped();
                let busy = move |worker: Arc<_>, stop: Stop| async move {
                    while !stop.is_requested() {
                        step(Arc::clone(&worker)).await?;
                    }
                    Ok(())
                };
                s.register(Holds::<ScopeFactory<A>>).singleton().task(busy).task(busy);
                s.register(|| B).singleton().task(move |_, _| {
                    let sender = sender.clone();
                    sleep(Duration::from_millis(10)).map(move |()| Ok(sender.send(())?))
                });
            });
            app.run(async move { receiver.recv().await }).await.unwrap();
        }
    });
}

#[test]
fn tasks_start_dependencies_first() {
    let log = Log::default();
    let client_log = log.clone();
    let worker_log = log.clone();
    let app = build(|s| {
        s.register(|_: Lazy<A>| B)
            .singleton()
            .task(move |_, _| ready(worker_log.push_ok("worker")));
        s.register(|| A).singleton().task(move |_, _| ready(client_log.push_ok("client")));
    });
    app.run(async {}).now_or_never().unwrap().unwrap();
    assert_eq!(log.take(), ["client", "worker"]);
}

#[test]
fn a_job_that_is_spawned_or_cancelled_at_shutdown_ends_before_its_dependencies_stop() {
    on_tokio(|| async {
        for (is_spawned, outcome) in [(true, "Success"), (false, "Dropped")] {
            let log = Log::default();
            let app = build(|s| {
                with_pool_of_one(s, &log, || sleep(BRIEF).boxed());
                s.register(|_: Arc<A>, _: Arc<Transaction>| B);
                s.register(Holds::<ScopeFactory<B>>).singleton().task(
                    move |worker, stop| async move {
                        stop.requested().await;
                        let job = worker.0.run_async(|_| sleep(BRIEF).map(anyhow::Ok));
                        if is_spawned {
                            drop(tokio::spawn(job))
                        } else {
                            drop(job.now_or_never())
                        }
                        Ok(())
                    },
                );
                s.register(|| A).singleton().task(obeys(&log, "client"));
            });
            app.run(async {}).await.unwrap();
            assert_eq!(log.take(), [outcome, "client", "pool closed"]);
        }
    });
}

#[test]
fn a_task_is_stopped_without_waiting_for_unrelated_work_or_for_its_own_scopes() {
    on_tokio(|| async {
        let log = Log::default();
        let unrelated = Stop::new();
        let app = build(|s| {
            s.register(|| C).scoped().on_dispose(log.hook("job"));
            let seen = log.clone();
            // The server's scope is like a stream of events: the scope ends only when the server is
            // asked to stop.
            s.register(Holds::<ScopeFactory>).singleton().task(move |server, stop| {
                let stream = server.0.open().unwrap();
                let log = seen.clone();
                stream.run_async(move |_| stop.requested().map(move |()| log.push_ok("stream")))
            });
            let unrelated = unrelated.clone();
            s.register(|| A).singleton().task(obeys(&log, "worker")).task(move |_, stop| {
                let unrelated = unrelated.clone();
                stop.requested().map(move |()| {
                    unrelated.request();
                    Ok(())
                })
            });
        });
        let job = app
            .get::<ScopeFactory<C>>()
            .unwrap()
            .run_async(|_| unrelated.requested().then(|()| sleep(BRIEF)).map(anyhow::Ok));
        let (job, run) = join(job, app.run(async {})).await;
        job.unwrap();
        run.unwrap();
        assert_eq!(log.take(), ["stream", "worker", "job"]);
    });
}

#[test]
fn stop_concurrently_asks_independent_tasks_to_stop_together() {
    everywhere(|| async {
        let log = Log::default();
        let together = Arc::new(tokio::sync::Barrier::new(4));
        let app = build(|s| {
            for _ in 0..4 {
                let log = log.clone();
                let together = together.clone();
                s.register(|_: &A| B).singleton().task(move |_, stop| {
                    let log = log.clone();
                    let together = together.clone();
                    async move {
                        stop.requested().await;
                        // The barrier opens only if all four tasks are stopping at the same time.
                        together.wait().await;
                        log.push_ok("consumer")
                    }
                });
            }
            s.register(|| A).singleton().task(obeys(&log, "client"));
        });
        app.run(async {}).stop_concurrently().await.unwrap();
        assert_eq!(log.take(), ["consumer", "consumer", "consumer", "consumer", "client"]);
    });
}

#[test]
fn the_run_of_a_child_ends_before_its_parent_closes_by_run_or_by_close_async() {
    on_tokio(|| async {
        for has_parent_a_run in [true, false] {
            let log = Log::default();
            let app =
                build(|s| _ = s.register(|| A).singleton().on_dispose(log.hook("pool closed")));
            let mut services = app.child();
            let worker = services.register(|_: &A| B).singleton().task(obeys(&log, "child's task"));
            worker.on_dispose(log.hook("child closed"));
            let parent = async {
                if has_parent_a_run { app.run(async {}).await } else { app.close_async().await }
            };
            let (child, parent) =
                join(services.build().unwrap().run(pending::<()>()), parent).await;
            child.unwrap();
            parent.unwrap();
            assert_eq!(log.take(), ["child's task", "child closed", "pool closed"]);
        }
    });
}

#[test]
fn closing_the_container_ends_a_run_that_is_not_being_polled() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| _ = s.register(|| A).singleton().task(obeys(&log, "asked")));
        let mut run = app.run(pending::<()>());
        assert!((&mut run).now_or_never().is_none());
        let forgotten = app.get::<ScopeFactory>().unwrap().open().unwrap();
        app.close_async().await.unwrap();
        says(&fails(Closed, run.await), &["closed while work was in progress", "1 open scope"]);
        fails(Closed, forgotten.close());
        assert_eq!(log.take(), ["asked"]);
    });
}

#[test]
fn stop_signal_fails_outside_a_tokio_runtime() {
    says(&fails(Failed, container::stop_signal()), &["listening for signals", "Tokio"]);
}

#[test]
fn a_follow_up_job_that_opens_during_the_shutdown_still_finds_its_mailer() {
    struct Mailer;
    type FollowUp = Holds<Arc<Mailer>>;
    type Job = Holds<ScopeFactory<FollowUp>>;
    on_tokio(|| async {
        let log = Log::default();
        let app = build(|s| {
            s.register(|| Mailer).singleton().task(obeys(&log, "mailer"));
            s.register(Holds::<Arc<Mailer>>).scoped().on_dispose(log.hook("follow-up"));
            s.register(Holds::<ScopeFactory<FollowUp>>).scoped();
        });
        let job = app.get::<ScopeFactory<Job>>().unwrap().run_async(|job| async move {
            sleep(BRIEF).await;
            tokio::spawn(job.0.run_async(|_| sleep(BRIEF).map(anyhow::Ok)));
            anyhow::Ok(())
        });
        let (job, run) = join(job, app.run(async {})).await;
        job.unwrap();
        run.unwrap();
        assert_eq!(log.take(), ["follow-up", "mailer"]);
    });
}

/// Runs the cookbook's worker pool with two workers. When the signal arrives, one worker is in a slow
/// job, which keeps the shutdown waiting. The other worker is free, and must not begin another job.
#[tokio::test]
async fn no_worker_of_a_pool_begins_a_job_after_the_signal() {
    let signal = Stop::new();
    let slow_job_may_end = Stop::new();
    let begun = Counter::default();
    let gate = slow_job_may_end.clone();
    let count = begun.clone();
    let work = move |workers: Arc<Holds<ScopeFactory<A>>>, stop: Stop| {
        let mut running = tokio::task::JoinSet::new();
        for _ in 0..2 {
            let jobs = workers.0.clone();
            let stop = stop.clone();
            let gate = gate.clone();
            let count = count.clone();
            running.spawn(async move {
                while !stop.is_requested() {
                    let job = if count.bump() == 0 {
                        gate.requested().boxed()
                    } else {
                        tokio::task::yield_now().boxed()
                    };
                    jobs.run_async(|_| job.map(anyhow::Ok)).await?;
                }
                anyhow::Ok(())
            });
        }
        running.join_all().map(|ended| ended.into_iter().collect())
    };
    let app = build(|s| {
        s.register(|| A).scoped();
        s.register(Holds::<ScopeFactory<A>>).singleton().task(work);
    });
    let mut run = app.run(signal.requested());
    while begun.get() < 10 {
        assert!(futures_util::poll!(&mut run).is_pending());
        tokio::task::yield_now().await;
    }
    signal.request();
    let at_signal = begun.get();
    for _ in 0..100 {
        assert!(futures_util::poll!(&mut run).is_pending());
        tokio::task::yield_now().await;
    }
    slow_job_may_end.request();
    run.await.unwrap();
    assert_eq!(begun.get(), at_signal);
}
