//! Tests overrides of the locator, and the locator during `build()`. No test here installs a container,
//! because several tests rely on none being installed. `locator_install.rs` tests installing.

#[path = "suite/support/locator.rs"]
mod fixtures;

use std::sync::{Arc, Barrier};

use container::{Builder, Container, ErrorKind, locator};
use fixtures::{mocked, number, seen_by_eager_service, with_number};
use tests::{Log, build, fails, says, watchdog, wired};

#[test]
fn during_build_the_locator_uses_the_new_container_only_if_derived_from_the_current() {
    let app = with_number(1);
    locator::with(&app, || {
        let ways = [Container::fork, Container::child];
        for first in ways {
            assert_eq!(seen_by_eager_service(mocked(first(&app))), 9);
            for second in ways {
                let services = second(&first(&app).build().unwrap());
                assert_eq!(seen_by_eager_service(mocked(services)), 9);
            }
        }
        assert_eq!(seen_by_eager_service(mocked(with_number(2).fork())), 1);
        assert_eq!(number(), 1);
    });
}

/// Four threads each read the locator while all four are inside their own override.
#[test]
fn parallel_overrides_do_not_see_each_other() {
    watchdog(|| {
        let all_inside = &Barrier::new(4);
        std::thread::scope(|s| {
            for n in 10..14 {
                let look = move || {
                    all_inside.wait();
                    let seen = number();
                    all_inside.wait();
                    seen
                };
                s.spawn(move || assert_eq!(locator::with(&with_number(n), look), n));
            }
        });
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn an_override_follows_its_future_and_no_other() {
    let tasks = (10..60).map(|n| {
        tokio::spawn(locator::with_async(&with_number(n), async move {
            for _ in 0..20 {
                tokio::task::yield_now().await;
                assert_eq!(number(), n);
            }
        }))
    });
    futures_util::future::try_join_all(tasks).await.unwrap();
}

#[test]
fn the_services_of_a_parent_never_see_the_override_of_its_child() {
    struct Seen(Vec<u8>);
    struct Part(u8);
    type SetLifetime = fn(container::Registration<'_, Seen>) -> container::Registration<'_, Seen>;
    let lifetimes: [SetLifetime; 3] = [
        |service| service.singleton(),
        |service| service.pooled(1),
        |service| service.per_thread(),
    ];
    for (index, set_lifetime) in lifetimes.into_iter().enumerate() {
        for is_async in [false, true] {
            let app = build(|s| {
                s.instance(Arc::new(1_u8));
                s.register(|| Part(number()));
                let registration = if is_async {
                    s.register_async(|part: Arc<Part>| async move {
                        tokio::task::yield_now().await;
                        anyhow::Ok(Seen(vec![part.0, number()]))
                    })
                } else {
                    s.register(|part: Arc<Part>| Seen(vec![part.0, number()]))
                };
                set_lifetime(registration);
                s.register(|lazy: container::Lazy<Part>| lazy).singleton();
            });
            let mut services = app.child();
            services.replace(Arc::new(9_u8));
            let child = services.build().unwrap();
            // A child shares only its parent's singletons, so the other lifetimes are resolved from the parent.
            let asked = if index == 0 { &child } else { &app };
            let seen = futures_executor::block_on(locator::with_async(
                &child,
                asked.resolve_async::<Seen>(),
            ));
            assert_eq!(seen.unwrap().0, [1, 1]);
            locator::with(&child, || {
                let kept_by_parent =
                    child.resolve::<container::Lazy<Part>>().unwrap().get().unwrap();
                assert_eq!(kept_by_parent.0, 1);
                assert_eq!(child.resolve::<Part>().unwrap().0, 9);
                assert_eq!(number(), 9);
            });
        }
    }
}

#[test]
fn an_eager_replacement_wraps_the_service_of_the_original_container() {
    struct Db(String);
    struct Warmup(Arc<Db>);
    let wrap = || Db(format!("logged {}", locator::resolve::<Db>().unwrap().0));
    for derive in [Container::fork, Container::child] {
        for is_singleton in [true, false] {
            let app = build(|s| _ = s.register(|| Db("real".into())).singleton());
            let mut services = derive(&app);
            let replacement = services.register(wrap).replacing();
            if is_singleton {
                replacement.singleton().eager();
            }
            services.register(Warmup).singleton().eager();
            let derived = locator::with(&app, || services.build()).unwrap();
            assert_eq!(derived.resolve::<Warmup>().unwrap().0.0, "logged real");
            assert_eq!(app.resolve::<Db>().unwrap().0, "real");
        }
    }
}

#[test]
fn during_build_a_failed_call_falls_back_to_the_original_container() {
    let app = build(|s| _ = s.register_async(|| async { anyhow::Ok(1_u8) }).singleton());
    futures_executor::block_on(app.start()).unwrap();
    locator::with(&app, || {
        // The fork has not started its own async singleton.
        assert_eq!(seen_by_eager_service(app.fork()), 1);

        let mut services = app.fork();
        services.remove::<u8>();
        assert_eq!(seen_by_eager_service(services), 1);

        // The replacement depends on itself through another service.
        let mut services = app.fork();
        services.register(|number: Arc<u8>| u32::from(*number));
        let through_other = || locator::resolve::<u32>().map(|number| *number as u8);
        services.try_register(through_other).replacing().singleton().eager();
        let report = services.build().unwrap_err();
        assert_eq!(report.problems()[0].kind(), ErrorKind::Cycle, "the original has no u32");
    });
}

#[test]
fn a_replacement_may_wrap_the_original_through_current() {
    let app = with_number(1);
    let mut services = app.fork();
    let add_one = || anyhow::Ok(*locator::current()?.resolve::<u8>()? + 1);
    services.try_register(add_one).replacing().singleton().eager();
    let fork = locator::with(&app, || services.build()).unwrap();
    assert_eq!(*fork.resolve::<u8>().unwrap(), 2);
}

#[test]
fn during_build_current_returns_the_new_container() {
    let app = with_number(1);
    let mut services = mocked(app.fork());
    let through_current = || u16::from(*locator::current().unwrap().resolve::<u8>().unwrap());
    services.register(through_current).singleton().eager();
    let fork = locator::with(&app, || services.build()).unwrap();
    assert_eq!(*fork.resolve::<u16>().unwrap(), 9);
}

#[test]
fn a_mock_of_a_container_being_built_never_stays_in_another_container() {
    struct Seen(u8);
    struct Warmup(u8);
    let wiring = || {
        build(|s| {
            s.instance(Arc::new(1_u8));
            s.register(|| Seen(number())).singleton();
        })
    };
    for derive in [Container::fork, Container::child] {
        for is_unrelated in [false, true] {
            let app = wiring();
            let captured = if is_unrelated { wiring() } else { app.clone() };
            let mut services = mocked(derive(&app));
            let other = captured.clone();
            let warm_up = move || {
                other.resolve::<Seen>().unwrap();
                Warmup(number())
            };
            services.register(warm_up).singleton().eager();
            let derived = locator::with(&app, || services.build()).unwrap();
            assert_eq!(captured.resolve::<Seen>().unwrap().0, 1);
            assert_eq!(derived.resolve::<Warmup>().unwrap().0, 9);
        }
    }
}

#[test]
fn an_eager_service_may_build_a_fork_of_the_current_container() {
    struct Sandbox(u8);
    watchdog(|| {
        for derive in [Container::fork, Container::child] {
            let app = with_number(1);
            let mut services = mocked(app.fork());
            let open_sandbox = move || {
                let sandbox = derive(&locator::current()?).build()?;
                anyhow::Ok(Sandbox(*sandbox.resolve::<u8>()?))
            };
            services.try_register(open_sandbox).singleton().eager();
            let fork = locator::with(&app, || services.build()).unwrap();
            assert_eq!(fork.resolve::<Sandbox>().unwrap().0, 1);
        }
    });
}

#[test]
fn an_eager_service_that_always_builds_itself_is_reported() {
    struct Sandbox;
    /// Returns a builder with an eager `Sandbox`, whose constructor builds a fork of the current container.
    fn wiring(remove_from_fork: bool) -> Builder {
        let open_sandbox = move || {
            let mut services = locator::current()?.fork();
            if remove_from_fork {
                services.remove::<Sandbox>();
            }
            services.build()?;
            anyhow::Ok(Sandbox)
        };
        wired(|s| _ = s.try_register(open_sandbox).singleton().eager())
    }
    watchdog(|| {
        let report = wiring(false).build().unwrap_err();
        says(&report.to_string(), &["cycle: an eager service builds a fork", "remove::<T>()"]);
        wiring(true).build().unwrap();
    });
}

#[test]
fn a_failed_build_closes_a_container_that_an_eager_service_has_kept() {
    struct KeepsContainer(#[expect(dead_code, reason = "keeps the container open")] Container);
    struct Pool;
    struct Broken;
    for (panics, has_async_hook) in [(false, false), (false, true), (true, false), (true, true)] {
        let log = Log::default();
        let mut services = Container::builder();
        if has_async_hook {
            services.register(|| Pool).singleton().eager().on_dispose_async(log.async_hook("pool"));
        }
        let keep_current = || locator::current().map(KeepsContainer);
        services.try_register(keep_current).singleton().eager().on_dispose_with(log.outcome());
        let fail = move |_: Arc<KeepsContainer>| -> anyhow::Result<Broken> {
            assert!(!panics, "the constructor panics");
            anyhow::bail!("the constructor fails")
        };
        services.try_register(fail).singleton().eager();

        let built = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| services.build()));
        assert_eq!(built.is_err(), panics);
        assert_eq!(log.take(), [if panics { "Panicked" } else { "Failed" }]);
    }
}

#[test]
fn the_hints_for_a_missing_override_lead_to_a_fix() {
    async fn read() -> container::Result<Arc<u8>> {
        locator::resolve::<u8>()
    }
    let app = with_number(1);
    let text = fails(ErrorKind::Missing, futures_executor::block_on(locator::with(&app, read)));
    says(&text, &["wrap a future in locator::with_async"]);
    assert_eq!(*futures_executor::block_on(locator::with_async(&app, read())).unwrap(), 1);

    let on_thread = locator::with(&app, || watchdog(locator::resolve::<u8>));
    says(&fails(ErrorKind::Missing, on_thread), &["spawned thread", "call locator::with"]);
    assert_eq!(watchdog(move || locator::with(&app, number)), 1);
}

#[test]
fn the_hint_for_a_scoped_service_leads_to_a_constructor_parameter() {
    struct Session;
    struct Handler;
    let app = build(|s| {
        s.register(|| Session).scoped();
        s.try_register(|| locator::resolve::<Session>().map(|_| Handler)).named("locator");
        s.register(|_: Arc<Session>| Handler).named("parameter");
    });
    locator::with(&app, || {
        let scope = app.scope();
        let text = fails(ErrorKind::ScopeRequired, scope.resolve_named::<Handler>("locator"));
        says(&text, &["already runs in a scope", "constructor parameter", "locator"]);
        scope.resolve_named::<Handler>("parameter").unwrap();
    });
}

#[tokio::test]
async fn a_failed_build_disposes_a_pool_after_the_async_hook_that_needs_the_pool() {
    struct Pool;
    struct Connection;
    let log = Log::default();
    let pool_closed = container::Stop::new();
    let mut services = Container::builder();
    let closed = pool_closed.clone();
    services.register(|| Pool).singleton().on_dispose(log.hook("pool")).on_dispose(move |_| {
        closed.request();
        Ok(())
    });
    services.register(|_: Arc<Pool>| Connection).on_dispose_async(log.async_hook("connection"));
    services.try_register(|_: Arc<Connection>| "broken".parse::<u8>()).singleton().eager();
    services.build().unwrap_err();
    let limit = std::time::Duration::from_secs(60);
    tokio::time::timeout(limit, pool_closed.requested()).await.unwrap();
    assert_eq!(log.take(), ["connection", "pool"]);
}
