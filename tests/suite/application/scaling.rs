//! Tests futures that wait inside the container, mainly that the number of polls grows only linearly
//! with the number of waiters. `tests/memory.rs` has similar tests that count bytes.

use std::future::{pending, poll_fn};

use container::Stop;
use futures_executor::{LocalPool, block_on};
use futures_util::FutureExt;
use futures_util::future::join;
use futures_util::task::LocalSpawnExt;

use crate::prelude::*;
use crate::support::transactions::{Transaction, briefly, stuck, with_pool_of_one};

/// Spawns `future` on `pool`, and increments `polls` each time the future is polled.
fn spawn_counted(pool: &LocalPool, polls: &Counter, future: impl Future + 'static) {
    let polls = polls.clone();
    let mut future = Box::pin(future);
    let counted = poll_fn(move |context| {
        polls.bump();
        future.poll_unpin(context).map(drop)
    });
    pool.spawner().spawn_local(counted).unwrap();
}

#[test]
fn a_failing_async_singleton_wakes_a_single_waiter_for_each_attempt() {
    const CALLERS: usize = 3000;
    watchdog(|| {
        let mut pool = LocalPool::new();
        let polls = Counter::default();
        let tries = Counter::default();
        let tried = tries.clone();
        let app = build(|s| {
            let connect = move || {
                tried.bump();
                pause().map(|()| Err::<A, _>(std::fmt::Error))
            };
            s.register_async(connect).singleton();
        });
        for app in vec![app; CALLERS] {
            spawn_counted(
                &pool,
                &polls,
                async move { fails(Failed, app.resolve_async::<A>().await) },
            );
        }
        pool.run();
        assert_eq!(tries.get(), CALLERS);
        assert!(polls.get() <= 3 * CALLERS, "{} polls", polls.get());
    });
}

/// The first caller runs the constructor while two others wait. The constructor fails, which wakes the
/// second caller. The second caller is dropped without being polled, so the third must be woken.
#[test]
fn a_woken_waiter_that_is_dropped_wakes_the_next_waiter() {
    let tries = Counter::default();
    let gate = Stop::new();
    let opened = gate.clone();
    let app = build(|s| {
        let result = move || if tries.bump() == 0 { Err(std::fmt::Error) } else { Ok(A) };
        let connect = move || {
            let result = result();
            opened.requested().map(move |()| result)
        };
        s.register_async(connect).singleton();
    });
    let mut pool = LocalPool::new();
    let polls = Counter::default();
    let mut first = app.resolve_async::<A>();
    let mut second = app.resolve_async::<A>();
    assert!((&mut first).now_or_never().is_none());
    assert!((&mut second).now_or_never().is_none());
    let third = app.clone();
    spawn_counted(&pool, &polls, async move { third.resolve_async::<A>().await.unwrap() });
    pool.run_until_stalled();
    gate.request();
    fails(Failed, block_on(first));
    drop(second);
    assert!(pool.try_run_one());
}

#[test]
fn a_cancellation_does_not_wake_every_idle_run() {
    const CHILDREN: usize = 1000;
    watchdog(|| {
        let mut pool = LocalPool::new();
        let polls = Counter::default();
        let log = Log::default();
        let app = build(|s| with_pool_of_one(s, &log, briefly));
        for _ in 0..CHILDREN {
            spawn_counted(&pool, &polls, app.child().build().unwrap().run(pending::<()>()));
        }
        pool.run_until_stalled();
        for _ in 0..100 {
            drop(stuck::<Transaction>(&app));
            pool.run_until_stalled();
        }
        assert_eq!(log.take().len(), 100);
        assert!(polls.get() <= CHILDREN + 300, "{} polls", polls.get());
    });
}

#[test]
fn two_requests_that_wait_for_the_same_services_in_opposite_orders_are_no_cycle() {
    /// A scope input that is `true` if `A` resolves `B` in the scope, and `false` if `B` resolves `A`.
    struct AAsksForB(bool);
    type Other<T> = Option<Lazy<T>>;

    /// Waits for the other service if there is a handle to resolve, and otherwise for `gate`.
    async fn after_other<T: container::Service>(
        other: Other<T>,
        gate: Arc<Stop>,
    ) -> anyhow::Result<()> {
        match other {
            Some(other) => Ok(other.get_async().await.map(drop)?),
            None => gate.requested().map(Ok).await,
        }
    }
    let gate = Arc::new(Stop::new());
    let app = build(|s| {
        s.instance(gate.clone());
        s.scope_input::<AAsksForB>();
        s.register_async(|b: Lazy<B>, order: Arc<AAsksForB>, gate| {
            after_other(order.0.then_some(b), gate).map(|result| result.map(|()| A))
        })
        .scoped();
        s.register_async(|a: Lazy<A>, order: Arc<AAsksForB>, gate| {
            after_other((!order.0).then_some(a), gate).map(|result| result.map(|()| B))
        })
        .scoped();
    });
    let [first, second] = [true, false].map(|order| {
        let scope = app.scope();
        scope.provide(Arc::new(AAsksForB(order))).unwrap();
        scope
    });
    let first = join(first.resolve_async::<B>(), first.resolve_async::<A>());
    let second = join(second.resolve_async::<A>(), second.resolve_async::<B>());
    // Open the gate only after all four resolves have been polled and are waiting.
    let (requests, ()) = block_on(join(join(first, second), async { gate.request() }));
    let ((first_b, first_a), (second_a, second_b)) = requests;
    first_a.unwrap();
    first_b.unwrap();
    second_a.unwrap();
    second_b.unwrap();
}
