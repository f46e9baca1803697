//! Long chains of services. A chain of up to 256 services resolves on the 2 MiB stack that
//! `watchdog` provides, a longer chain is a `TooDeep` error, and dropping a chain never overflows
//! the stack.

use crate::prelude::*;
use crate::support::lifetimes::LIFETIMES;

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
    for lifetime in LIFETIMES {
        for is_decorated in [false, true] {
            watchdog(move || {
                let app = build(|s| {
                    chain(s, 256, lifetime);
                    s.select::<usize>("256");
                    if is_decorated {
                        s.decorate(|inner: Arc<usize>| inner);
                    }
                });
                assert_eq!(*app.scope().resolve::<usize>().unwrap(), 256);

                let mut services = app.fork();
                services.register_async(|| async { anyhow::Ok(1_usize) }).named("1").replacing();
                let scope = services.build().unwrap().scope();
                assert_eq!(
                    *futures_executor::block_on(scope.resolve_async::<usize>()).unwrap(),
                    256
                );
            });
        }
    }
}

#[test]
fn chains_of_256_wide_constructors_or_awaited_handles_fit_a_small_stack() {
    type Five = (Vec<Arc<A>>, Vec<Arc<A>>, Vec<Arc<A>>, Vec<Arc<A>>, Vec<Arc<A>>);
    for lifetime in LIFETIMES {
        for is_wide in [false, true] {
            watchdog(move || {
                let app = build(|s| {
                    for n in 2..=256 {
                        let next = if is_wide {
                            s.register(|_: (Five, Five, Five), below: Arc<usize>| *below + 1)
                        } else {
                            s.register_async(|below: Lazy<usize>| async move {
                                below.get_async().await.map(|number| *number + 1)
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
}

#[test]
fn longer_chains_are_too_deep_in_build_or_at_run_time() {
    watchdog(|| {
        for length in [257, 20_000] {
            says(
                &problem(TooDeep, |s| chain(s, length, |registration| registration)),
                &["more than 256", "usize \"257\"", "Lazy"],
            );
        }
        for lifetime in LIFETIMES {
            let scope = build(|s| {
                for n in 2..=257 {
                    let below = (n - 1).to_string();
                    let next = s.delegate::<usize>(move |resolver| {
                        Ok(Arc::new(*resolver.resolve_named::<usize>(&below)? + 1))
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
    struct Link(
        #[expect(dead_code, reason = "the field exists only to be dropped")] Option<Arc<Link>>,
    );
    watchdog(|| {
        let mut app = build(|s| _ = s.register(|| A).singleton());
        let first = Arc::downgrade(&app.resolve::<A>().unwrap());
        let mut scope = app.scope();
        for _ in 0..50_000 {
            scope = scope.scope();
        }
        for _ in 0..5_000 {
            app = app.child().build().unwrap();
        }
        drop(scope);
        drop(app);
        assert_eq!(first.strong_count(), 0);

        let app = build(|s| {
            for n in 0..30_000_u32 {
                s.delegate::<Link>(move |resolver| {
                    let below = match n.checked_sub(1) {
                        Some(previous) => Some(resolver.resolve_named(&previous.to_string())?),
                        None => None,
                    };
                    Ok(Arc::new(Link(below)))
                })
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
    for lifetime in LIFETIMES {
        for is_awaited in [false, true] {
            watchdog(move || {
                let app = build(|s| {
                    for n in 2..=300 {
                        let next = if is_awaited {
                            s.register_async(|below: ScopeFactory<usize>| async move {
                                below
                                    .run_async(|number| async move { anyhow::Ok(*number + 1) })
                                    .await
                            })
                        } else {
                            s.try_register(|below: ScopeFactory<usize>| {
                                below.run(|number| anyhow::Ok(*number + 1))
                            })
                        };
                        lifetime(next).named(n.to_string()).using::<usize>((n - 1).to_string());
                    }
                    s.register(|| 1_usize).named("1");
                });
                let scope = app.scope();
                let chain = scope.get::<Named<usize>>().unwrap();
                let resolve = |length: &str| futures_executor::block_on(chain.get_async(length));
                fails(TooDeep, resolve("300"));
                // Either result is acceptable at this length, as long as the stack does not
                // overflow.
                match resolve("200") {
                    Ok(number) => assert_eq!(*number, 200),
                    Err(error) => assert_eq!(error.kind(), TooDeep),
                }
                assert_eq!(*resolve("120").unwrap(), 120);
            });
        }
    }
}

#[test]
fn a_long_chain_of_resolved_lazies_drops_without_overflow() {
    struct Page(Lazy<Page>, #[expect(dead_code, reason = "counts the pages")] Arc<A>);
    /// Creates the first `Page` of an endless chain without a container.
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
            let mut page: Arc<Page> = first.clone();
            for _ in 0..10_000 {
                page = page.0.get().unwrap();
            }
            drop(page);
            drop(first);
            assert!(Arc::strong_count(&count) < before);
        }
    });
}
