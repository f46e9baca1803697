//! Tests which instances a scope caches, and how a scope relates to its container.

use crate::prelude::*;

#[test]
fn each_scope_has_its_own_scoped_instances_and_shares_singletons() {
    let app = build(|s| {
        s.register(Counter::default().numbers()).scoped();
        s.register(Holds::<Arc<usize>>);
        s.register(|| A).singleton();
    });
    let one = app.scope();
    let two = app.scope();
    let nested = one.scope();
    let got = [&one, &two, &nested, &one.clone()]
        .map(|scope| *scope.resolve::<Holds<Arc<usize>>>().unwrap().0);
    assert_eq!(got, [0, 1, 2, 0]);
    assert!(Arc::ptr_eq(&nested.resolve::<A>().unwrap(), &app.resolve::<A>().unwrap()));
    says(
        &fails(ScopeRequired, app.resolve::<Holds<Arc<usize>>>()),
        &["usize", "needed by Holds", "scope()"],
    );
}

#[test]
fn a_scope_caches_any_number_of_instances_until_closed() {
    let next = Counter::default();
    let scope = build(|s| {
        for _ in 0..100 {
            s.register(next.numbers()).scoped();
        }
    })
    .scope();
    let weak: Vec<_> = scope.resolve_all::<usize>().unwrap().iter().map(Arc::downgrade).collect();
    assert!(scope.resolve_all::<usize>().unwrap().iter().map(|number| **number).eq(0..100));
    scope.close().unwrap();
    assert!(weak.iter().all(|instance| instance.strong_count() == 0));
}

#[test]
fn a_singleton_first_built_in_a_scope_does_not_depend_on_that_scope() {
    let log = Log::default();
    let app = build(|s| {
        s.register(|| A).scoped();
        s.register(|| B).on_dispose(log.hook("B"));
        s.register(|| C);
        s.register(|_: Arc<B>, c: Factory<C>| Holds(c)).singleton();
    });
    let request = app.scope();
    let scoped = Arc::downgrade(&request.resolve::<A>().unwrap());
    let singleton = request.resolve::<Holds<Factory<C>>>().unwrap();
    drop(request);
    assert_eq!(scoped.strong_count(), 0);
    assert_eq!(log.take().len(), 0);
    singleton.0.create().unwrap();
    drop(app);
    assert_eq!(log.take(), ["B"]);
}

#[test]
fn a_scope_keeps_its_container_open_unless_the_container_is_closed_explicitly() {
    let log = Log::default();
    let wire = |s: &mut Builder| _ = s.register(|| A).singleton().on_dispose(log.hook("A"));
    let scope = build(wire).scope();
    scope.resolve::<A>().unwrap();
    assert!(log.take().is_empty());
    drop(scope);
    assert_eq!(log.take(), ["A"]);

    let app = build(wire);
    let scope = app.scope();
    scope.resolve::<A>().unwrap();
    app.close().unwrap();
    fails(Closed, scope.resolve::<A>());
    fails(Closed, app.resolve_ref::<A>());
    fails(Closed, app.scope().get::<Vec<Arc<A>>>());
}
