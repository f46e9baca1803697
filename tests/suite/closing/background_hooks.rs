//! Tests dispose hooks that no caller awaits: the hooks of cancelled or panicked work, of exiting
//! threads, and of instances whose construction finished after their scope had closed.

use std::future::{pending, poll_fn, ready};
use std::pin::pin;
use std::time::Duration;

use anyhow::Result;
use container::{Outcome, Stop, locator};
use futures_executor::block_on;
use futures_util::FutureExt;
use futures_util::future::join;
use tokio::sync::Semaphore;

use crate::prelude::*;
use crate::support::transactions::{Transaction, briefly, stuck, with_pool_of_one};

#[tokio::test]
async fn a_runtime_runs_a_rollback_at_once_even_if_the_container_is_dropped() {
    let log = Log::default();
    let done = Stop::new();
    let app = build(|s| {
        with_pool_of_one(s, &log, || tokio::time::sleep(Duration::from_millis(1)).boxed());
        let done = done.clone();
        s.register(|| A).singleton().eager().on_dispose(move |_| {
            done.request();
            Ok(())
        });
    });
    drop(stuck::<Transaction>(&app));
    drop(app);
    tokio::time::timeout(Duration::from_secs(60), done.requested()).await.unwrap();
    assert_eq!(log.take(), ["Dropped", "pool closed"]);
}

#[test]
fn close_async_finishes_a_rollback_whose_runtime_was_dropped() {
    watchdog(|| {
        let log = Log::default();
        let app = build(|s| with_pool_of_one(s, &log, briefly));
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        runtime.block_on(async { drop(stuck::<Transaction>(&app)) });
        drop(runtime);
        block_on(app.close_async()).unwrap();
        assert_eq!(log.take(), ["Dropped", "pool closed"]);
    });
}

#[test]
fn a_background_hook_sees_the_locator_and_may_run_a_unit_of_work_that_sleeps() {
    /// Returns a future that another thread wakes after 5 ms, so that no runtime timer is needed.
    fn sleep() -> impl Future<Output = ()> {
        let woken = Stop::new();
        let waker = woken.clone();
        std::thread::spawn(move || {
            std::thread::sleep(Duration::from_millis(5));
            waker.request();
        });
        woken.requested()
    }
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| {
            s.register(|| A).scoped().on_dispose_with(log.outcome());
            s.register(Holds::<ScopeFactory<A>>).scoped().on_dispose_async(|holder| async move {
                locator::current()?;
                holder.0.run_async(|_| sleep().map(Ok)).await
            });
        });
        locator::with(&app, || drop(stuck::<Holds<ScopeFactory<A>>>(&app)));
        app.close_async().await.unwrap();
        assert_eq!(log.take(), ["Success"]);
    });
}

#[test]
fn an_outer_scope_commits_after_the_inner_has_rolled_back() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| {
            with_pool_of_one(s, &log, briefly);
            s.register(|| A).scoped().on_dispose_with(log.outcome());
        });
        let outer = app.scope().run_async(|outer| async move {
            let inner = outer.scope().scope().run_async(|inner| async move {
                inner.resolve_async::<Transaction>().await?;
                pending::<Result<()>>().await
            });
            // `now_or_never` polls the inner unit once and then drops the future, which cancels the unit.
            assert!(inner.now_or_never().is_none());
            outer.resolve::<A>()
        });
        outer.await.unwrap();
        assert_eq!(log.take(), ["Dropped", "Success"]);
    });
}

#[test]
fn a_rollback_that_hangs_does_not_delay_unrelated_work() {
    everywhere(|| async {
        let app = build(|s| {
            s.register(|| A).scoped().on_dispose_async(|_| pending());
            s.register_async(|| pause().map(|()| anyhow::Ok(B)));
        });
        drop(stuck::<A>(&app));
        app.resolve_async::<B>().await.unwrap();
        app.get::<ScopeFactory<B>>().unwrap().run_async(|_| pause().map(anyhow::Ok)).await.unwrap();
        assert!(app.close_async().now_or_never().is_none());
    });
}

#[test]
fn a_rollback_does_not_wake_every_idle_unit_of_work() {
    use futures_util::stream::{FuturesUnordered, StreamExt};
    everywhere(|| async {
        let log = Log::default();
        let polls = Counter::default();
        let app = build(|s| with_pool_of_one(s, &log, briefly));
        let idle = |_| {
            let polls = polls.clone();
            let mut unit = app.scope().run_async(|_| pending::<Result<()>>()).boxed();
            poll_fn(move |context| {
                polls.bump();
                unit.poll_unpin(context)
            })
        };
        let mut idle: FuturesUnordered<_> = (0..1000).map(idle).collect();
        let mut until = async |is_done: &(dyn Fn() -> bool + Sync)| {
            while !is_done() {
                assert!(futures_util::poll!(idle.next()).is_pending());
                tokio::task::yield_now().await;
            }
        };
        until(&|| polls.get() >= 1000).await;
        // Every idle unit has been polled once. Each rollback may now wake at most one idle unit.
        for _ in 0..20 {
            let pool = app.resolve::<Semaphore>().unwrap();
            drop(stuck::<Transaction>(&app));
            until(&|| pool.available_permits() == 1).await;
        }
        assert!(polls.get() <= 1000 + 20, "{} polls", polls.get());
    });
}

#[test]
fn a_waiting_unit_is_woken_for_each_background_hook_through_its_latest_waker() {
    use std::task::{Context, Wake, Waker};

    /// A waker that logs its name when woken.
    struct Logging {
        log: Log,
        name: &'static str,
    }

    impl Wake for Logging {
        fn wake(self: Arc<Self>) {
            self.log.push(self.name);
        }
    }

    let log = Log::default();
    let app = build(|s| {
        s.register(|| A);
        let log = log.clone();
        s.register(|| B).scoped().on_dispose_async(move |_| {
            let log = log.clone();
            poll_fn(move |_| std::task::Poll::Ready(log.push_ok("hook")))
        });
    });
    // There is no runtime here, so the waiting unit has to run the hooks of the cancelled units.
    let mut waiting = stuck::<A>(&app);
    let scopes = [app.scope(), app.scope(), app.scope()];
    let first = Waker::from(Arc::new(Logging { log: log.clone(), name: "first" }));
    let second = Waker::from(Arc::new(Logging { log: log.clone(), name: "second" }));
    let units = scopes.map(|scope| {
        scope.resolve::<B>().unwrap();
        scope.run_async(|_| pending::<Result<()>>())
    });
    // The second round reuses a waker that has already been woken. The third round changes the waker.
    let rounds = [(&first, "first"), (&first, "first"), (&second, "second")];
    for (unit, (waker, name)) in units.into_iter().zip(rounds) {
        let mut context = Context::from_waker(waker);
        assert!(waiting.poll_unpin(&mut context).is_pending());
        assert!(waiting.poll_unpin(&mut context).is_pending());
        drop(unit);
        assert_eq!(log.take(), [name]);
        assert!(waiting.poll_unpin(&mut context).is_pending());
        assert_eq!(log.take(), ["hook"]);
    }
}

#[test]
fn a_cancelled_unit_releases_its_connection_even_if_its_child_container_is_dropped() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| with_pool_of_one(s, &log, briefly));
        let child = app.child().build().unwrap();
        let sibling = app.child().build().unwrap();
        let holder = stuck::<Transaction>(&child);
        let request = sibling.scope();
        // `join` polls the request first, so the request is already waiting for the connection when the
        // holder is cancelled.
        let cancel_holder = async {
            drop(holder);
            drop(child);
        };
        let (transaction, ()) = join(request.resolve_async::<Transaction>(), cancel_holder).await;
        transaction.unwrap();
        request.close_async().await.unwrap();

        let child = app.child().build().unwrap();
        drop(stuck::<Transaction>(&child));
        drop(child);
        app.close_async().await.unwrap();
        assert_eq!(log.take(), ["Dropped", "Success", "Dropped", "pool closed"]);
    });
}

#[test]
fn a_panicking_drop_during_a_background_close_does_not_reach_other_work() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("in a drop");
        }
    }
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| {
            s.register(|| Bomb).scoped();
            s.register(|| Bomb).scoped();
            s.register(|_: Vec<Arc<Bomb>>| A).scoped().on_dispose_async(log.async_hook("ended"));
        });
        drop(stuck::<A>(&app));
        app.scope().run_async(|_| pause().map(anyhow::Ok)).await.unwrap();
        app.close_async().await.unwrap();
        assert_eq!(log.take(), ["ended"]);
    });
}

#[test]
fn a_background_hook_can_use_a_lazy_while_the_caller_still_has_the_scope() {
    everywhere(|| async {
        let log = Log::default();
        let seen = log.clone();
        let app = build(|s| {
            s.register(|| A).scoped();
            let hook = move |holder: Arc<Holds<Lazy<A>>>| {
                let elsewhere = std::thread::spawn(move || holder.0.get().is_ok());
                ready(seen.push_ok(elsewhere.join().unwrap()))
            };
            s.register(|_: &A, lazy: Lazy<A>| Holds(lazy)).scoped().on_dispose_async(hook);
        });
        let scope = app.scope();
        scope.resolve::<Holds<Lazy<A>>>().unwrap();
        drop(scope.run_async(|_| pending::<Result<()>>()));
        app.close_async().await.unwrap();
        assert_eq!(log.take(), ["true"]);
        fails(Closed, scope.close());
    });
}

/// A second thread is inside the constructor of `A` when the test cancels the scope. The instance is
/// therefore finished after the scope has closed.
#[test]
fn an_instance_that_another_thread_finishes_after_the_cancellation_is_disposed() {
    everywhere(|| async {
        let log = Log::default();
        let gate = Arc::new(Barrier::new(2));
        let inside = gate.clone();
        let app = build(|s| {
            let slow = move || {
                inside.wait(); // Tells the test that the constructor has begun.
                inside.wait(); // Waits until the test has cancelled the scope.
                A
            };
            s.register(slow).scoped().on_dispose_async(log.async_hook("disposed"));
        });
        let scope = app.scope();
        let unit = scope.run_async(|_| pending::<Result<()>>());
        let builder = std::thread::spawn(move || scope.resolve::<A>());
        gate.wait();
        drop(unit);
        gate.wait();
        fails(Closed, builder.join().unwrap());
        app.close_async().await.unwrap();
        assert_eq!(log.take(), ["disposed"]);
    });
}

#[test]
fn the_hook_of_a_job_that_panicked_commits_a_unit_of_its_own() {
    let log = Log::default();
    let app = build(|s| {
        s.register(|| A).scoped().on_dispose_with(log.outcome());
        let job = s.register(Holds::<ScopeFactory<A>>).scoped().on_dispose_with(log.outcome());
        job.on_dispose(|holder| holder.0.run(|_| Ok(())));
    });
    let jobs = app.get::<ScopeFactory<Holds<ScopeFactory<A>>>>().unwrap();
    let job = std::panic::AssertUnwindSafe(|| jobs.run(|_| -> Result<()> { panic!("bug") }));
    std::panic::catch_unwind(job).unwrap_err();
    assert_eq!(log.take(), ["Panicked", "Success"]);
}

#[test]
fn a_close_waits_for_a_commit_in_progress_and_rolls_back_later_work() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| {
            with_pool_of_one(s, &log, briefly);
            let seen = log.clone();
            s.register(|| A).scoped().on_dispose_with(move |_, outcome: Outcome| {
                seen.push_ok(format!("late {outcome:?}"))
            });
        });
        let late = app.child().build().unwrap().scope();
        late.resolve::<A>().unwrap();
        let units = app.get::<ScopeFactory<Transaction>>().unwrap();
        let mut committing = pin!(units.run_async(|_| ready(anyhow::Ok(()))));
        assert!(committing.as_mut().now_or_never().is_none());
        fails(AsyncRequired, app.close());
        let (closed, committed) = join(app.close_async(), committing).await;
        committed.unwrap();
        closed.unwrap();
        says(&fails(Closed, late.run(|_| Ok(()))), &["container closed before", "rolled back"]);
        assert_eq!(log.take(), ["Success", "pool closed", "late Failed"]);
    });
}

/// A thread exits and runs the hook of its per-thread `B`. The hook does not return until the test's
/// thread is blocked in `close`.
#[test]
fn a_close_waits_for_the_hook_of_an_exiting_thread_and_reports_its_failure() {
    watchdog(|| {
        let log = Log::default();
        let gate = Arc::new(Barrier::new(2));
        let closer = Blocked::default();
        let seen = log.clone();
        let inside = gate.clone();
        let blocked = closer.clone();
        let app = build(|s| {
            s.register(|| A).singleton().on_dispose(log.hook("pool closed"));
            s.register(|_: &A| B).per_thread().on_dispose(move |_| {
                inside.wait();
                blocked.wait();
                seen.push("flushed");
                anyhow::bail!("disk full")
            });
        });
        let other = app.clone();
        std::thread::spawn(move || drop(other.resolve::<B>()));
        gate.wait();
        says(&fails(Failed, closer.during(|| app.close())), &["B (", "disk full"]);
        assert_eq!(log.take(), ["flushed", "pool closed"]);
    });
}
