//! What must grow no faster than the work does, held by counts of polls. `tests/memory.rs` counts bytes.

use std::future::{pending, poll_fn};

use container::Stop;
use futures_executor::{LocalPool, block_on};
use futures_util::FutureExt;
use futures_util::future::join;
use futures_util::task::LocalSpawnExt;

use crate::prelude::*;
use crate::support::transactions::{Transaction, briefly, stuck, with_pool_of_one};

/// Spawns a future, and counts its polls.
fn spawn_counted(pool: &LocalPool, polls: &Counter, future: impl Future + 'static) {
    let (polls, mut future) = (polls.clone(), Box::pin(future));
    let counted = poll_fn(move |task| (polls.bump(), future.poll_unpin(task)).1.map(drop));
    pool.spawner().spawn_local(counted).unwrap();
}

#[test]
fn a_failing_async_singleton_wakes_a_single_waiter_for_each_attempt() {
    const CALLERS: usize = 3000;
    watchdog(|| {
        let (mut pool, polls, tries) = (LocalPool::new(), Counter::default(), Counter::default());
        let tried = tries.clone();
        let app = build(|s| {
            let connect = move || (tried.bump(), pause()).1.map(|()| Err::<A, _>(std::fmt::Error));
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

#[test]
fn a_woken_waiter_that_is_dropped_wakes_the_next_waiter() {
    let (tries, gate) = (Counter::default(), Stop::new());
    let opened = gate.clone();
    let app = build(|s| {
        let result = move || if tries.bump() == 0 { Err(std::fmt::Error) } else { Ok(A) };
        let connect = move || {
            let result = result();
            opened.requested().map(move |()| result)
        };
        s.register_async(connect).singleton();
    });
    let (mut pool, polls) = (LocalPool::new(), Counter::default());
    let [mut first, mut second] = [(); 2].map(|()| app.resolve_async::<A>());
    assert!((&mut first).now_or_never().is_none() && (&mut second).now_or_never().is_none());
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
        let (mut pool, polls, log) = (LocalPool::new(), Counter::default(), Log::default());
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
    /// Which of `A` and `B` asks for the other in this scope.
    struct AAsksForB(bool);
    type Other<T> = Option<Lazy<T>>;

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
            after_other(order.0.then_some(b), gate).map(|it| it.map(|()| A))
        })
        .scoped();
        s.register_async(|a: Lazy<A>, order: Arc<AAsksForB>, gate| {
            after_other((!order.0).then_some(a), gate).map(|it| it.map(|()| B))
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
    let (((b, a), (other_a, other_b)), ()) =
        block_on(join(join(first, second), async { gate.request() }));
    a.and(b).and(other_a).and(other_b).unwrap();
}
