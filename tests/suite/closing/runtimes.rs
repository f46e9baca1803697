//! Tests that a background rollback runs on the tokio runtime where its work was cancelled, and does
//! not interfere with other work.

use std::cell::RefCell;
use std::future::ready;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use container::Stop;
use futures_executor::block_on;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::runtime::{Builder as RuntimeBuilder, Runtime};
use tokio::time::sleep;

use crate::prelude::*;
use crate::support::transactions::{Transaction, briefly, stuck, with_pool_of_one};

/// Creates a current-thread tokio runtime with timers.
fn current_thread() -> Runtime {
    RuntimeBuilder::new_current_thread().enable_all().build().unwrap()
}

/// Builds a container with a scoped `A` whose async dispose hook is `hook`, and a transient `B` for
/// unrelated work.
fn with_rollback(hook: impl Fn() -> BoxFuture<'static, ()> + Send + Sync + 'static) -> Container {
    build(|s| {
        s.register(|| A).scoped().on_dispose_async(move |_| hook().map(Ok));
        s.register(|| B);
    })
}

/// Runs a short unit of work and an async resolve. Either could wrongly pick up a pending rollback.
async fn unrelated_work(app: &Container) {
    app.scope().run_async(|_| briefly().map(anyhow::Ok)).await.unwrap();
    app.resolve_async::<B>().await.unwrap();
}

#[test]
fn a_rollback_never_reads_the_task_locals_of_another_request() {
    tokio::task_local!(static TENANT: &'static str);
    on_tokio(|| async {
        let log = Log::default();
        let seen = log.clone();
        let app = with_rollback(move || {
            let seen = seen.clone();
            let log_tenant = move || seen.push(TENANT.try_get().unwrap_or("nobody"));
            async move {
                log_tenant();
                briefly().await;
                log_tenant();
            }
            .boxed()
        });
        drop(stuck::<A>(&app));
        TENANT.scope("stranger", unrelated_work(&app)).await;
        TENANT.scope("closer", app.close_async()).await.unwrap();
        assert_eq!(log.take(), ["nobody", "nobody"]);
    });
}

#[test]
fn a_rollback_does_not_move_to_an_unrelated_short_lived_runtime() {
    watchdog(|| {
        let log = Log::default();
        let app = build(|s| {
            with_pool_of_one(s, &log, || async { sleep(Duration::from_millis(20)).await }.boxed());
            s.register(|| B);
        });
        let main = current_thread();
        main.block_on(async { drop(stuck::<Transaction>(&app)) });
        current_thread().block_on(unrelated_work(&app));
        main.block_on(app.close_async()).unwrap();
        assert_eq!(log.take(), ["Dropped", "pool closed"]);
    });
}

/// Two runtimes each start a rollback that waits for the same gate. After the gate opens, only one of
/// the runtimes is driven.
#[test]
fn an_idle_runtime_delays_only_its_own_rollbacks() {
    watchdog(|| {
        let gate = Stop::new();
        let ended = Arc::new(tokio::sync::Semaphore::new(0));
        let opened = gate.clone();
        let count = ended.clone();
        let app = with_rollback(move || {
            let count = count.clone();
            opened.requested().map(move |()| count.add_permits(1)).boxed()
        });
        let live = current_thread();
        let resting = current_thread();
        for runtime in [&live, &resting] {
            runtime.block_on(async {
                drop(stuck::<A>(&app));
                // Let the rollback start on this runtime.
                briefly().await;
                sleep(Duration::from_millis(1)).await;
            });
        }
        gate.request();
        live.block_on(ended.acquire()).unwrap().forget();
        assert_eq!(ended.available_permits(), 0);
        // The close has to wait for the idle runtime's rollback, so the close polls that rollback itself.
        live.block_on(app.close_async()).unwrap();
        assert_eq!(ended.available_permits(), 1);
    });
}

#[test]
fn a_close_that_blocks_the_thread_of_its_own_runtime_still_ends() {
    watchdog(|| {
        let log = Log::default();
        let app = build(|s| with_pool_of_one(s, &log, briefly));
        current_thread().block_on(async {
            drop(stuck::<Transaction>(&app));
            block_on(app.close_async()).unwrap();
        });
        assert_eq!(log.take(), ["Dropped", "pool closed"]);
    });
}

#[test]
fn a_busy_rollback_does_not_use_up_the_tokio_budget_of_other_work() {
    const ROWS: usize = 200_000;
    watchdog(|| {
        let rows = Counter::default();
        let read = rows.clone();
        let app = with_rollback(move || {
            let read = read.clone();
            async move {
                while read.bump() < ROWS {
                    tokio::task::coop::consume_budget().await;
                }
            }
            .boxed()
        });
        current_thread().block_on(async {
            drop(stuck::<A>(&app));
            let unit =
                app.scope().run_async(|_| tokio::task::coop::consume_budget().map(anyhow::Ok));
            unit.await.unwrap();
            let at_signal = Arc::new(AtomicUsize::new(ROWS));
            let seen = rows.clone();
            let noted = at_signal.clone();
            let signal = briefly().then(|()| tokio::task::coop::consume_budget());
            app.run(signal.map(move |()| noted.store(seen.get(), SeqCst))).await.unwrap();
            assert!(at_signal.load(SeqCst) < ROWS / 2, "{at_signal:?}");
            assert!(rows.get() > ROWS);
        });
    });
}

#[test]
fn a_container_can_be_closed_from_a_thread_local_destructor() {
    struct Closes(Container);
    impl Drop for Closes {
        fn drop(&mut self) {
            // Poll by hand, because an executor would need thread-locals of its own.
            let mut close = std::pin::pin!(self.0.close_async());
            (0..100).find_map(|_| close.as_mut().now_or_never()).unwrap().unwrap();
        }
    }
    thread_local!(static AT_THE_END: RefCell<Option<Closes>> = const { RefCell::new(None) });
    watchdog(|| {
        let log = Log::default();
        let app = build(|s| with_pool_of_one(s, &log, || ready(()).boxed()));
        let resting = current_thread();
        let handle = resting.handle().clone();
        let thread = std::thread::spawn(move || {
            // `AT_THE_END` is initialised before tokio's thread-local, and so is destroyed later.
            AT_THE_END.set(Some(Closes(app.clone())));
            let _inside = handle.enter();
            drop(stuck::<Transaction>(&app));
        });
        thread.join().unwrap();
        assert_eq!(log.take(), ["Dropped", "pool closed"]);
    });
}
