//! Tests allocation counts and memory growth. The counting allocator is global, so this program has no
//! test harness, whose threads would be counted too.

use std::alloc::System;
use std::pin::pin;
use std::sync::Arc;

use container::proxy::{AsyncCall, Call, Interceptor};
use container::{Container, Factory, Lazy, ScopeFactory};
use futures_util::FutureExt;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};
use tests::build;

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

trait Service: Send + Sync {}
impl<T: Send + Sync> Service for T {}

struct Singleton;
struct Leaf;
struct Root;
struct Session;
struct Disposable;
struct PerThread;
struct Pooled;
struct Parent(Lazy<Child>);
struct Child(#[expect(dead_code, reason = "closes the loop")] Arc<Parent>);

/// Calls `work` twice, and returns the number of allocations in the second call. The first call fills
/// any caches.
fn allocations<R>(work: impl Fn() -> R) -> usize {
    work();
    let region = Region::new(ALLOCATOR);
    std::hint::black_box(work());
    region.change().allocations + region.change().reallocations
}

/// Returns by how many bytes the live memory grows during `rounds` calls of `work`, after 100 calls to
/// warm up.
fn growth(rounds: usize, work: impl Fn()) -> isize {
    for _ in 0..100 {
        work();
    }
    let region = Region::new(ALLOCATOR);
    for _ in 0..rounds {
        work();
    }
    region.change().bytes_allocated.cast_signed() - region.change().bytes_deallocated.cast_signed()
}

/// Builds a container with services of most lifetimes, a `Lazy` cycle, and a `u8` singleton that always fails.
fn app() -> Container {
    build(|s| {
        s.register(|| Singleton)
            .singleton()
            .named("one")
            .implements::<dyn Service>(|it| it)
            .as_self();
        s.register(|_: Arc<dyn Service>| Leaf);
        s.register(|_: Arc<Leaf>, _: Option<Arc<Leaf>>, _: Arc<Singleton>, _: Factory<Leaf>| Root);
        s.register(|_: Arc<Singleton>| Session).scoped();
        s.register(|| Disposable).on_dispose(|_| Ok(()));
        s.register(|_: Arc<Disposable>| PerThread).per_thread();
        s.register(|_: Arc<Disposable>| Pooled).pooled(1).on_dispose(|_| Ok(()));
        s.register(Parent).scoped();
        s.register(Child);
        s.try_register(|_: Arc<Disposable>| Err::<u8, _>(std::fmt::Error)).singleton();
        s.scope_input::<u16>();
    })
}

fn a_resolve_allocates_only_the_services() {
    let app = app();
    let scope = app.scope();
    let factory = app.get::<Factory<Leaf>>().unwrap();
    assert_eq!(allocations(|| app.resolve::<dyn Service>().unwrap()), 0);
    assert_eq!(allocations(|| app.resolve_named::<dyn Service>("one").unwrap()), 0);
    assert_eq!(allocations(|| app.resolve_ref::<dyn Service>().unwrap()), 0);
    assert_eq!(
        allocations(|| app.resolve_async::<dyn Service>().now_or_never().unwrap().unwrap()),
        0
    );
    assert_eq!(allocations(|| scope.resolve::<Session>().unwrap()), 0);
    assert_eq!(allocations(|| app.resolve::<Leaf>().unwrap()), 1);
    assert_eq!(allocations(|| factory.create().unwrap()), 1);
    assert_eq!(allocations(|| app.resolve::<Root>().unwrap()), 3);
    assert_eq!(
        allocations(|| app.scope().resolve::<Session>().unwrap()),
        2,
        "the scope and the service"
    );
}

fn a_sync_call_through_an_interceptor_allocates_nothing() {
    #[container::proxy]
    trait Measure: Send + Sync {
        fn length(&self, text: &str) -> anyhow::Result<usize>;
    }

    impl Measure for Leaf {
        fn length(&self, text: &str) -> anyhow::Result<usize> {
            Ok(text.len())
        }
    }

    struct Counting(tests::Counter);

    impl Interceptor for Counting {
        fn intercept<C: Call>(&self, call: C) -> C::Reply {
            self.0.bump();
            call.proceed()
        }

        async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
            call.proceed().await
        }
    }

    let calls = tests::Counter::default();
    let app = build(|s| {
        s.instance(Arc::new(Counting(calls.clone())));
        s.register(|| Leaf).implements::<dyn Measure>(|it| it);
        s.intercept::<dyn Measure, Counting>();
    });
    let measure = app.resolve::<dyn Measure>().unwrap();
    assert_eq!(allocations(|| measure.length("four").unwrap()), 0);
    assert_eq!(calls.get(), 2);
}

fn a_million_scopes_leave_memory_flat() {
    let app = app();
    let grown = growth(1_000_000, || {
        let scope = app.scope();
        scope.provide(Arc::new(0_u16)).unwrap();
        scope.resolve::<Disposable>().unwrap();
        scope.resolve::<Parent>().unwrap().0.get().unwrap();
    });
    assert_eq!(grown, 0);
}

fn a_million_jobs_leave_memory_flat_though_some_fail_and_some_are_cancelled() {
    let rollbacks = tests::Counter::default();
    let app = build(|s| {
        let rollbacks = rollbacks.clone();
        s.scope_input::<u16>();
        s.register(|_: Arc<u16>| Session).scoped().on_dispose_async_with(move |_, outcome| {
            if !outcome.is_success() {
                rollbacks.bump();
            }
            async { Ok(()) }
        });
    });
    let jobs = app.get::<ScopeFactory<Session>>().unwrap();
    let grown = growth(333_334, || {
        let jobs = jobs.with(Arc::new(0_u16));
        let cancelled = jobs.run_async(|_| std::future::pending::<anyhow::Result<()>>());
        assert!(cancelled.now_or_never().is_none());
        for result in [Ok(()), Err(anyhow::anyhow!("refused"))] {
            let is_ok = result.is_ok();
            assert_eq!(jobs.run_async(|_| async { result }).now_or_never().unwrap().is_ok(), is_ok);
        }
    });
    assert_eq!(grown, 0);
    assert_eq!(rollbacks.get(), 2 * (333_334 + 100));
}

fn ten_thousand_forks_and_children_leave_memory_flat() {
    let app = app();
    let grown = growth(10_000, || {
        for mut services in [app.fork(), app.child()] {
            services.register(|| Leaf).replacing();
            let other = services.build().unwrap();
            other.resolve::<Root>().unwrap();
            other.resolve::<PerThread>().unwrap();
        }
    });
    // A thread removes its records of dropped containers in batches, so a few records may remain.
    assert!(grown < 4096, "{grown} bytes");
}

fn a_chain_of_live_forks_allocates_in_proportion_to_its_length() {
    let bytes_for = |length: usize| {
        bytes(|| {
            let mut forks = vec![build(|_| {})];
            for _ in 0..length {
                let fork = forks.last().unwrap().fork().build().unwrap();
                forks.push(fork);
            }
        })
    };
    let short = bytes_for(1_000);
    let long = bytes_for(10_000);
    assert!(long < 11 * short, "{short} bytes, and {long} for ten times the forks");
}

fn replacing_a_container_with_its_fork_leaves_memory_flat() {
    let current = std::cell::RefCell::new(build(|_| {}));
    let replace_with_fork = || {
        let fork = current.borrow().fork().build().unwrap();
        current.replace(fork);
    };
    // The list of a container's ancestors keeps up to eight dropped containers, of about 2 KB each.
    assert!(growth(10_000, replace_with_fork) < 32_000);
}

fn errors_for_singletons_that_were_not_started_allocate_in_proportion_to_their_number() {
    let bytes_for = |count: usize| {
        let app = build(|s| {
            s.start_required();
            for number in 0..count {
                s.register_async(|| async { anyhow::Ok(Leaf) })
                    .singleton()
                    .named(number.to_string());
            }
        });
        bytes(|| {
            for number in 0..count {
                let error = app.resolve_named::<Leaf>(&number.to_string()).err().unwrap();
                assert_eq!(error.kind(), container::ErrorKind::AsyncRequired);
            }
        })
    };
    let few = bytes_for(100);
    let many = bytes_for(1_000);
    assert!(many < 12 * few, "{few} bytes, and {many} for ten times the errors");
}

fn repeated_resolves_from_the_container_leave_memory_flat() {
    let app = app();
    let grown = growth(2_000, || {
        drop([0; 3].map(|_| app.resolve::<Pooled>().unwrap()));
        app.get::<Lazy<Leaf>>().unwrap().get().unwrap();
        app.resolve::<u8>().unwrap_err();
        let other = app.clone();
        std::thread::spawn(move || other.resolve::<PerThread>().map(drop)).join().unwrap().unwrap();
    });
    assert_eq!(grown, 0);
}

fn cancelled_waits_for_an_async_constructor_leave_memory_flat() {
    let app = build(|s| {
        s.register_async(std::future::pending::<anyhow::Result<Session>>).scoped();
        s.register(|_: Arc<Session>| Leaf);
    });
    let grown = growth(2_000, || {
        let scope = app.scope();
        let mut builder = pin!(scope.resolve_async::<Session>());
        assert!(builder.as_mut().now_or_never().is_none());
        assert!(scope.resolve_async::<Leaf>().now_or_never().is_none());
    });
    assert_eq!(grown, 0);
}

fn a_shutdown_that_outlasts_its_grace_allocates_in_proportion_to_tasks_plus_units() {
    let bytes = |tasks: usize, units: usize| {
        let app = build(|s| {
            for _ in 0..tasks {
                s.register(|| Singleton).singleton().task(|_, _| std::future::pending());
            }
            s.register(|_: Vec<Arc<Singleton>>| Session).scoped();
        });
        let typed = app.get::<ScopeFactory<Session>>().unwrap();
        let plain = app.get::<ScopeFactory>().unwrap();
        let _open: Vec<_> = (0..units / 2).flat_map(|_| [typed.open(), plain.open()]).collect();
        let region = Region::new(ALLOCATOR);
        let run = app.run(async {}).stop_concurrently().grace(std::time::Duration::from_millis(20));
        futures_executor::block_on(run).unwrap_err();
        region.change().bytes_allocated
    };
    let small = bytes(100, 1_000);
    let large = bytes(1_000, 10_000);
    assert!(large < 20 * small && large < 100 << 20, "{small} and {large} bytes");
}

/// Returns the total number of bytes that `work` allocates, including bytes that are freed again.
fn bytes(work: impl FnOnce()) -> usize {
    let region = Region::new(ALLOCATOR);
    work();
    region.change().bytes_allocated
}

fn a_shutdown_allocates_in_proportion_to_idle_scopes_plus_follow_up_jobs() {
    let shutdown = |size: usize| {
        let app = build(|s| _ = s.register(|| Session).scoped());
        let jobs = app.get::<ScopeFactory>().unwrap();
        let _idle: Vec<_> = (0..size).map(|_| app.scope()).collect();
        let mut job = jobs.open().unwrap();
        let mut run = pin!(app.run(async {}));
        bytes(|| {
            for _ in 0..size {
                assert!(run.as_mut().now_or_never().is_none());
                // Open the next job before closing the current job, so that the shutdown keeps waiting.
                let next_job = jobs.open().unwrap();
                job.close().unwrap();
                job = next_job;
            }
            job.close().unwrap();
            futures_executor::block_on(run).unwrap();
        })
    };
    let small = shutdown(200);
    let large = shutdown(2000);
    assert!(large < 13 * small, "{small} and {large} bytes");
}

fn cancelling_nested_units_is_at_most_quadratic_in_their_depth() {
    for is_outermost_dropped_first in [true, false] {
        let cancel = |depth: usize| {
            let app = build(|s| {
                s.register(|| Singleton).singleton();
                s.register(|| Session).scoped().on_dispose_async(|_| async { Ok(()) });
            });
            let mut scope = app.scope();
            let mut units = Vec::new();
            for _ in 0..depth {
                scope.resolve::<Session>().unwrap();
                let mut unit =
                    scope.run_async(|_| std::future::pending::<anyhow::Result<()>>()).boxed();
                assert!(unit.as_mut().now_or_never().is_none());
                units.push(unit);
                scope = scope.scope();
            }
            if !is_outermost_dropped_first {
                units.reverse();
            }
            bytes(|| {
                for unit in units {
                    drop(unit);
                    // An async resolve polls the pending rollbacks, so that each begins to wait for its inner scopes.
                    app.resolve_async::<Singleton>().now_or_never().unwrap().unwrap();
                }
                futures_executor::block_on(app.close_async()).unwrap();
            })
        };
        let small = cancel(30);
        let large = cancel(120);
        assert!(large < 20 * small, "{small} and {large} bytes");
    }
}

fn main() {
    let tests = [
        a_resolve_allocates_only_the_services,
        a_sync_call_through_an_interceptor_allocates_nothing,
        a_million_scopes_leave_memory_flat,
        a_million_jobs_leave_memory_flat_though_some_fail_and_some_are_cancelled,
        ten_thousand_forks_and_children_leave_memory_flat,
        a_chain_of_live_forks_allocates_in_proportion_to_its_length,
        replacing_a_container_with_its_fork_leaves_memory_flat,
        errors_for_singletons_that_were_not_started_allocate_in_proportion_to_their_number,
        repeated_resolves_from_the_container_leave_memory_flat,
        cancelled_waits_for_an_async_constructor_leave_memory_flat,
        a_shutdown_that_outlasts_its_grace_allocates_in_proportion_to_tasks_plus_units,
        a_shutdown_allocates_in_proportion_to_idle_scopes_plus_follow_up_jobs,
        cancelling_nested_units_is_at_most_quadratic_in_their_depth,
    ];
    for test in tests {
        test();
    }
    println!("memory: {} passed, 0 failed", tests.len());
}
