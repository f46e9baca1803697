//! Failures, panics, unseen cycles and depth, on one thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

use anyhow::Context;
use container::Registration;

use crate::prelude::*;

type Options = fn(Registration<'_, usize>) -> Registration<'_, usize>;

const LIFETIMES: [Options; 6] = [
    |it| it.transient(),
    |it| it.singleton(),
    |it| it.scoped(),
    |it| it.per_thread(),
    |it| it.per_resolve(),
    |it| it.pooled(1),
];

#[test]
fn a_constructors_error_keeps_its_type_and_gains_the_chain_of_dependents() {
    let app = build(|s| {
        s.try_register(|| "x".parse::<u8>().context("reading the port"));
        s.register(|_: Arc<u8>| A);
        s.delegate::<B>(|it| Ok(it.resolve::<A>().map(|_| Arc::new(B))?));
    });
    let error = app.resolve::<B>().err().unwrap();
    assert!(error.downcast_ref::<std::num::ParseIntError>().is_some());
    assert!(error.downcast_ref::<std::fmt::Error>().is_none() && error.failures().is_empty());
    assert_eq!(std::error::Error::source(&error).unwrap().to_string(), "reading the port");
    let text = fails(Failed, Err::<(), _>(error));
    says(
        &text,
        &["failed: u8 (", "cause: reading the port: invalid digit", "needed by B (", ") -> A ("],
    );
    assert_eq!((text.matches("failed").count(), text.matches("u8").count()), (1, 1), "{text}");
}

#[test]
fn a_container_error_keeps_its_kind_and_any_context() {
    let app = build(|s| {
        _ = s.delegate::<A>(|it| it.resolve_named::<A>("x").context("loading a plug-in"))
    });
    says(&fails(Missing, app.resolve::<A>()), &["needed by A (", "context: loading a plug-in"]);
}

#[test]
fn failures_and_panics_are_not_cached_and_poison_nothing() {
    for lifetime in LIFETIMES {
        watchdog(move || {
            let attempt = Counter::default().numbers();
            let scope = build(|s| {
                let flaky = s.try_register(move || match attempt() {
                    0 => anyhow::bail!("first"),
                    1 => panic!("second"),
                    n => Ok(n),
                });
                lifetime(flaky)
                    .on_create(|n| if *n == 2 { anyhow::bail!("third") } else { Ok(()) });
                s.delegate::<Holds<usize>>(|it| Ok(Arc::new(Holds(*it.resolve::<usize>()?))))
                    .scoped();
            })
            .scope();
            let resolve = || scope.resolve::<Holds<usize>>();
            says(&fails(Failed, resolve()), &["first"]);
            assert_eq!(
                catch_unwind(AssertUnwindSafe(resolve)).err().unwrap().downcast_ref(),
                Some(&"second")
            );
            says(&fails(Failed, resolve()), &["create hook", "third"]);
            assert_eq!(resolve().unwrap().0, 3);
        });
    }
}

#[test]
fn a_cycle_through_delegates_is_a_plain_cycle_error_for_every_lifetime() {
    for lifetime in LIFETIMES {
        watchdog(move || {
            let calls = Counter::default();
            let scope = build(|s| {
                for (name, other) in [("a", "b"), ("b", "a")] {
                    let call = calls.numbers();
                    lifetime(
                        s.delegate::<usize>(move |it| Ok((call(), it.resolve_named(other)?).1)),
                    )
                    .named(name);
                }
            })
            .scope();
            for _ in 0..2 {
                let text = fails(Cycle, scope.resolve_named::<usize>("a"));
                assert!(
                    text.starts_with("cycle: usize \"a\" -> usize \"b\" -> usize \"a\"\n"),
                    "{text}"
                );
            }
            assert_eq!(calls.get(), 4);
            fails(Cycle, scope.resolve_all::<usize>());
        });
    }
}

#[test]
fn a_constructor_that_resolves_its_own_service_through_a_handle_or_scope_gets_a_cycle() {
    for lifetime in LIFETIMES {
        watchdog(move || {
            let this = Arc::new(OnceLock::<container::Scope>::new());
            let inner = Arc::downgrade(&this);
            let app = build(|s| {
                lifetime(s.try_register(|it: Lazy<usize>| it.get().map(|n| *n)))
                    .named("lazy")
                    .using_at(0, "lazy");
                lifetime(s.try_register(|it: Factory<usize>| it.create().map(|n| *n)))
                    .named("factory")
                    .using_at(0, "factory");
                lifetime(s.try_register(|it: Named<usize>| it.get("named").map(|n| *n)))
                    .named("named");
                let again = move || {
                    inner
                        .upgrade()
                        .unwrap()
                        .get()
                        .unwrap()
                        .resolve_named::<usize>("scope")
                        .map(|n| *n)
                };
                lifetime(s.try_register(again)).named("scope");
            });
            let scope = this.get_or_init(|| app.scope());
            for name in ["lazy", "factory", "named", "scope"] {
                says(&fails(Cycle, scope.resolve_named::<usize>(name)), &[name, "->", name]);
            }
        });
    }
}

#[test]
fn a_factory_may_recurse_up_to_the_depth_limit() {
    watchdog(|| {
        let app = build(|s| {
            s.try_register_factory(|n: u32, this: Factory<u32, u32>| match n {
                0 => Ok(0),
                _ => this.create_with(n - 1).map(|sum| *sum + n),
            });
        });
        let sums = app.get::<Factory<u32, u32>>().unwrap();
        fails(TooDeep, sums.create_with(256));
        assert_eq!(*sums.create_with(255).unwrap(), 32_640);
    });
}

#[test]
fn chains_of_256_fit_a_small_stack_for_every_lifetime_sync_and_async() {
    for (lifetime, is_decorated) in LIFETIMES.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        watchdog(move || {
            let app = build(|s| {
                chain(s, 256, lifetime);
                s.select::<usize>("256");
                is_decorated.then(|| s.decorate(|inner: Arc<usize>| inner));
            });
            assert_eq!(*app.scope().resolve::<usize>().unwrap(), 256);

            let mut services = app.fork();
            services.register_async(|| async { anyhow::Ok(1_usize) }).named("1").replacing();
            let scope = services.build().unwrap().scope();
            assert_eq!(*futures_executor::block_on(scope.resolve_async::<usize>()).unwrap(), 256);
        });
    }
}

#[test]
fn chains_of_256_wide_constructors_or_awaited_handles_fit_a_small_stack() {
    type Five = (Vec<Arc<A>>, Vec<Arc<A>>, Vec<Arc<A>>, Vec<Arc<A>>, Vec<Arc<A>>);
    for (lifetime, is_wide) in LIFETIMES.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        watchdog(move || {
            let app = build(|s| {
                for n in 2..=256 {
                    let next = if is_wide {
                        s.register(|_: (Five, Five, Five), below: Arc<usize>| *below + 1)
                    } else {
                        s.register_async(|below: Lazy<usize>| async move {
                            below.get_async().await.map(|it| *it + 1)
                        })
                    };
                    lifetime(next).named(n.to_string()).using::<usize>((n - 1).to_string());
                }
                s.register(|| 1_usize).named("1");
                s.select::<usize>("256");
                s.decorate(|inner: Arc<usize>| inner);
            });
            assert_eq!(
                *futures_executor::block_on(app.scope().resolve_async::<usize>()).unwrap(),
                256
            );
        });
    }
}

#[test]
fn longer_chains_are_too_deep_in_build_or_at_run_time() {
    watchdog(|| {
        for length in [257, 20_000] {
            says(
                &problem(TooDeep, |s| chain(s, length, |it| it)),
                &["more than 256", "usize \"257\"", "Lazy"],
            );
        }
        for lifetime in LIFETIMES {
            let scope = build(|s| {
                for n in 2..=257 {
                    let below = (n - 1).to_string();
                    let next = s.delegate::<usize>(move |it| {
                        Ok(Arc::new(*it.resolve_named::<usize>(&below)? + 1))
                    });
                    lifetime(next).named(n.to_string());
                }
                s.register(|| 1_usize).named("1");
                s.decorate(|inner: Arc<usize>| inner);
            })
            .scope();
            fails(TooDeep, scope.resolve_named::<usize>("257"));
            assert_eq!(*scope.resolve_named::<usize>("256").unwrap(), 256);
        }
    });
}

#[test]
fn long_chains_of_scopes_children_and_singletons_drop_without_overflow() {
    struct Link(#[expect(dead_code, reason = "held to be dropped")] Option<Arc<Link>>);
    watchdog(|| {
        let mut app = build(|s| _ = s.register(|| A).singleton());
        let first = Arc::downgrade(&app.resolve::<A>().unwrap());
        let mut scope = app.scope();
        (0..50_000).for_each(|_| scope = scope.scope());
        (0..5_000).for_each(|_| app = app.child().build().unwrap());
        drop((scope, app));
        assert_eq!(first.strong_count(), 0);

        let app = build(|s| {
            for n in 0..30_000_u32 {
                let below = move |it: &container::Resolver| {
                    n.checked_sub(1).map(|n| it.resolve_named(&n.to_string())).transpose()
                };
                s.delegate::<Link>(move |it| Ok(Arc::new(Link(below(it)?))))
                    .singleton()
                    .named(n.to_string());
            }
        });
        app.verify().unwrap();
        let last = Arc::downgrade(&app.resolve_named::<Link>("0").unwrap());
        drop(app);
        assert_eq!(last.strong_count(), 0);
    });
}

#[test]
fn a_chain_through_units_of_work_is_built_or_is_too_deep() {
    for (lifetime, is_awaited) in LIFETIMES.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        watchdog(move || {
            let app = build(|s| {
                for n in 2..=300 {
                    let next = match is_awaited {
                        true => s.register_async(|below: ScopeFactory<usize>| async move {
                            below.run_async(|it| async move { anyhow::Ok(*it + 1) }).await
                        }),
                        false => s.try_register(|below: ScopeFactory<usize>| {
                            below.run(|it| anyhow::Ok(*it + 1))
                        }),
                    };
                    lifetime(next).named(n.to_string()).using::<usize>((n - 1).to_string());
                }
                s.register(|| 1_usize).named("1");
            });
            let scope = app.scope();
            let chain = scope.get::<Named<usize>>().unwrap();
            let resolve = |length: &str| futures_executor::block_on(chain.get_async(length));
            fails(TooDeep, resolve("300"));
            assert!(resolve("200").map_or_else(|it| it.kind() == TooDeep, |it| *it == 200));
            assert_eq!(*resolve("120").unwrap(), 120);
        });
    }
}

#[test]
fn a_long_chain_of_resolved_lazies_drops_without_overflow() {
    struct Page(Lazy<Page>, #[expect(dead_code, reason = "counts the pages")] Arc<A>);
    fn by_hand(count: Arc<A>) -> Page {
        let shared = count.clone();
        Page(Lazy::from_fn(move || Ok(Arc::new(by_hand(shared.clone())))), count)
    }
    watchdog(|| {
        let count = Arc::new(A);
        let app = build(|s| {
            s.instance(count.clone());
            s.register(Page);
        });
        let scope = app.scope();
        for first in
            [app.resolve().unwrap(), scope.resolve().unwrap(), Arc::new(by_hand(count.clone()))]
        {
            let before = Arc::strong_count(&count);
            (0..10_000).fold(first.clone(), |page: Arc<Page>, _| page.0.get().unwrap());
            drop(first);
            assert!(Arc::strong_count(&count) < before);
        }
    });
}
