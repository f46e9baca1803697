//! Constructors that fail or panic, and cycles that only appear at run time, on a single thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

use anyhow::Context;

use crate::prelude::*;
use crate::support::lifetimes::LIFETIMES;

#[test]
fn a_constructors_error_keeps_its_type_and_gains_the_chain_of_dependents() {
    let app = build(|s| {
        s.try_register(|| "x".parse::<u8>().context("reading the port"));
        s.register(|_: Arc<u8>| A);
        s.delegate::<B>(|resolver| Ok(resolver.resolve::<A>().map(|_| Arc::new(B))?));
    });
    let error = app.resolve::<B>().err().unwrap();
    assert!(error.downcast_ref::<std::num::ParseIntError>().is_some());
    assert!(error.downcast_ref::<std::fmt::Error>().is_none());
    assert!(error.failures().is_empty());
    assert_eq!(std::error::Error::source(&error).unwrap().to_string(), "reading the port");
    let text = fails(Failed, Err::<(), _>(error));
    says(
        &text,
        &["failed: u8 (", "cause: reading the port: invalid digit", "needed by B (", ") -> A ("],
    );
    assert_eq!(text.matches("failed").count(), 1, "{text}");
    assert_eq!(text.matches("u8").count(), 1, "{text}");
}

#[test]
fn a_container_error_keeps_its_kind_and_any_context() {
    let app = build(|s| {
        s.delegate::<A>(|resolver| resolver.resolve_named::<A>("x").context("loading a plug-in"));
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
                s.delegate::<Holds<usize>>(|resolver| {
                    Ok(Arc::new(Holds(*resolver.resolve::<usize>()?)))
                })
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
                    let registration = s.delegate::<usize>(move |resolver| {
                        call();
                        Ok(resolver.resolve_named(other)?)
                    });
                    lifetime(registration).named(name);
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
            let scope_cell = Arc::new(OnceLock::<container::Scope>::new());
            let weak_cell = Arc::downgrade(&scope_cell);
            let app = build(|s| {
                lifetime(s.try_register(|handle: Lazy<usize>| handle.get().map(|n| *n)))
                    .named("lazy")
                    .using_at(0, "lazy");
                lifetime(s.try_register(|handle: Factory<usize>| handle.create().map(|n| *n)))
                    .named("factory")
                    .using_at(0, "factory");
                lifetime(s.try_register(|handle: Named<usize>| handle.get("named").map(|n| *n)))
                    .named("named");
                let resolve_from_scope = move || {
                    let scope_cell = weak_cell.upgrade().unwrap();
                    let scope = scope_cell.get().unwrap();
                    scope.resolve_named::<usize>("scope").map(|n| *n)
                };
                lifetime(s.try_register(resolve_from_scope)).named("scope");
            });
            let scope = scope_cell.get_or_init(|| app.scope());
            for name in ["lazy", "factory", "named", "scope"] {
                says(&fails(Cycle, scope.resolve_named::<usize>(name)), &[name, "->", name]);
            }
        });
    }
}
