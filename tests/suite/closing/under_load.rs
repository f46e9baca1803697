//! Tests shutting down under load, with seeded random units of work on real tokio worker threads.

use std::future::pending;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use anyhow::Result;
use futures_util::FutureExt;
use tokio::runtime::{Builder as RuntimeBuilder, Runtime};
use tokio::time::{sleep, timeout};

use crate::prelude::*;

/// Creates a multi-thread tokio runtime with timers and `count` worker threads.
fn with_workers(count: usize) -> Runtime {
    RuntimeBuilder::new_multi_thread().worker_threads(count).enable_all().build().unwrap()
}

/// The counts that the dispose hooks use to check that each owner closes after its nested scopes.
#[derive(Default)]
struct Ledger {
    /// The number of `Entry` instances that are built and not yet disposed.
    open: AtomicUsize,
    /// The number of `Entry` instances that are disposed.
    ended: AtomicUsize,
    /// A message for each hook that ran too early.
    violations: Log,
}

/// A scoped service that counts itself as open, both in the ledger and in the enclosing scope's `Entry`.
struct Entry {
    ledger: Arc<Ledger>,
    /// The enclosing scope's count of open nested entries, if there is an enclosing scope.
    outer: Option<Arc<AtomicUsize>>,
    /// The number of open entries in the scopes nested directly in this entry's scope.
    inner: Arc<AtomicUsize>,
}

/// Builds a container with a scoped `Entry`, whose hooks record violations of the close order in `ledger`.
fn checked_container(ledger: &Arc<Ledger>) -> Container {
    build(|s| {
        s.instance(ledger.clone()).on_dispose(|ledger| {
            if ledger.open.load(SeqCst) > 0 {
                ledger.violations.push("the container ended first");
            }
            Ok(())
        });
        s.optional_scope_input::<AtomicUsize>();
        let begin = |ledger: Arc<Ledger>, outer: Option<Arc<AtomicUsize>>| {
            if let Some(outer) = &outer {
                outer.fetch_add(1, SeqCst);
            }
            ledger.open.fetch_add(1, SeqCst);
            Entry { ledger, outer, inner: Arc::default() }
        };
        s.register(begin).scoped().on_dispose_async(|entry| async move {
            if entry.inner.load(SeqCst) > 0 {
                entry.ledger.violations.push("an outer scope ended first");
            }
            sleep(Duration::from_micros(100)).await;
            if let Some(outer) = &entry.outer {
                outer.fetch_sub(1, SeqCst);
            }
            entry.ledger.open.fetch_sub(1, SeqCst);
            entry.ledger.ended.fetch_add(1, SeqCst);
            Ok(())
        });
    })
}

/// Runs a unit of work with `depth` further units nested inside. Each unit randomly succeeds, fails,
/// times out or hangs.
async fn random_unit(scope: container::Scope, mut rng: fastrand::Rng, depth: u8) {
    let limit = Duration::from_millis(if rng.bool() { rng.u64(..4) } else { 60_000 });
    let unit = scope.run_async(|scope| async move {
        let entry = scope.resolve::<Entry>()?;
        if depth > 0 {
            let inner = scope.scope();
            inner.provide(entry.inner.clone())?;
            Box::pin(random_unit(inner, rng.fork(), depth - 1)).await;
        }
        match rng.u8(..8) {
            0 => pending().await,
            1 => anyhow::bail!("by chance"),
            _ => sleep(Duration::from_millis(rng.u64(..3))).map(Result::Ok).await,
        }
    });
    _ = timeout(limit, unit).await;
}

/// Spawns 200 random units of work on `runtimes`, and shuts the container down as soon as all have
/// started. The end of a short grace period then races with their commits, failures and timeouts.
fn shut_down_under_load(seed: u64, runtimes: &[Runtime]) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let ledger = Arc::<Ledger>::default();
    let app = checked_container(&ledger);
    let child = app.child().build().unwrap();
    let begun = Arc::new(tokio::sync::Semaphore::new(0));
    let units: Vec<_> = (0..200)
        .map(|_| {
            let scope = if rng.bool() { app.scope() } else { child.scope() };
            let begun = begun.clone();
            let unit = random_unit(scope, rng.fork(), rng.u8(..3));
            let unit = futures_util::future::join(unit, async move { begun.add_permits(1) });
            runtimes[rng.usize(..runtimes.len())].spawn(unit)
        })
        .collect();
    runtimes[0].block_on(async {
        let signal = begun.acquire_many_owned(200);
        _ = app.run(signal).grace(Duration::from_millis(rng.u64(..10))).await;
        for unit in units {
            unit.await.unwrap();
        }
    });
    assert_eq!(ledger.violations.take(), [""; 0], "seed {seed}");
    assert_eq!(ledger.open.load(SeqCst), 0, "seed {seed}");
    assert!(ledger.ended.load(SeqCst) >= 200, "seed {seed}");
}

#[test]
fn random_units_on_a_multi_thread_runtime_close_in_order_and_lose_no_hook() {
    watchdog(|| {
        let runtimes = [with_workers(4)];
        for seed in 0..15 {
            shut_down_under_load(seed, &runtimes);
        }
    });
}

#[test]
fn random_units_on_two_runtimes_close_in_order_and_lose_no_hook() {
    watchdog(|| {
        let runtimes = [with_workers(2), with_workers(2)];
        for seed in 0..15 {
            shut_down_under_load(seed, &runtimes);
        }
    });
}
