//! Tests the error for a captive dependency: a long-lived service that would keep a shorter-lived service.

use crate::prelude::*;

/// Asserts that `build()` reports `Captive` for a singleton, per-thread or pooled service that depends
/// indirectly on the scoped `C` through a parameter of type `D`.
fn captive<D: container::Dependency>() {
    type Options = fn(container::Registration<'_, A>);
    let holders: [(Options, &str); 3] = [
        (|service| _ = service.singleton(), "singleton A"),
        (|service| _ = service.per_thread(), "per-thread A"),
        (|service| _ = service.pooled(1), "pooled(1) A"),
    ];
    for (lifetime, holder) in holders {
        let text = problem(Captive, |s| {
            s.register(|| C).scoped().named("c");
            s.register(|_: D| B).per_resolve();
            lifetime(s.register(|_: Arc<B>, _: Lazy<B>| A));
            s.register(Holds::<Factory<A>>).singleton();
        });
        says(
            &text,
            &[holder, "would keep scoped C", "A (", "-> B (", "-> C \"c\" (", "make A .scoped()"],
        );
    }
}

#[test]
fn every_kind_of_dependency_on_a_scoped_service_is_captive() {
    captive::<Arc<C>>();
    captive::<Option<Arc<C>>>();
    captive::<Vec<Arc<C>>>();
    captive::<Lazy<C>>();
    captive::<Factory<C>>();
    captive::<Named<C>>();
    problem(Captive, |s| {
        s.scope_input::<C>();
        s.register(Holds::<Arc<C>>).singleton();
    });
}

#[test]
fn a_captive_dependency_of_a_delegate_is_reported_when_the_delegate_runs() {
    let app = build(|s| {
        s.register(|| A).scoped();
        s.register(|| B).per_thread();
        s.delegate::<A>(|resolver| Ok(resolver.resolve()?)).singleton().named("kept");
        s.delegate::<B>(|resolver| Ok(resolver.resolve()?)).singleton().named("kept");
    });
    says(
        &fails(Captive, app.scope().resolve_named::<A>("kept")),
        &["singleton A \"kept\" would keep scoped A"],
    );
    says(&fails(Captive, app.resolve_named::<B>("kept")), &["would keep per-thread B"]);
    assert_eq!(app.verify().unwrap_err().problems().len(), 2);
}
