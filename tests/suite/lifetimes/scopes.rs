//! Tests scoped services, scope inputs, and the errors for captive dependencies on scoped services.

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
fn inputs_are_provided_once_and_only_if_declared() {
    let app = build(|s| {
        s.scope_input::<dyn Word>();
        s.scope_input::<dyn Word>();
        s.register(|word: Option<Arc<dyn Word>>| word.unwrap().text()).scoped();
    });
    let scope = app.scope();
    says(
        &fails(NotProvided, scope.resolve::<String>()),
        &["dyn Word", "needed by String", "provide"],
    );
    scope.provide::<dyn Word>(Arc::new(String::from("first"))).unwrap();
    fails(Duplicate, scope.provide::<dyn Word>(Arc::new(String::from("second"))));
    assert_eq!(*scope.resolve::<String>().unwrap(), "first");

    says(&fails(Missing, scope.provide(Arc::new(A))), &["scope_input::<A>()"]);
    fails(Missing, scope.provide(Arc::new(String::new())));
    fails(ScopeRequired, app.resolve::<dyn Word>());
    scope.close().unwrap();
    fails(Closed, scope.provide::<dyn Word>(Arc::new(String::new())));
}

#[test]
fn a_nested_scope_inherits_outer_inputs_and_may_shadow_an_input() {
    let outer = build(|s| s.scope_input::<u8>()).scope();
    outer.provide(Arc::new(1_u8)).unwrap();
    let seeing = outer.scope().scope();
    let shadowing = outer.scope();
    shadowing.provide(Arc::new(2_u8)).unwrap();
    assert_eq!(
        [&seeing, &shadowing, &outer].map(|scope| *scope.resolve::<u8>().unwrap()),
        [1, 2, 1]
    );
    fails(Duplicate, seeing.provide(Arc::new(3_u8)));

    shadowing.close().unwrap();
    outer.resolve::<u8>().unwrap();
    outer.close().unwrap();
    fails(Closed, seeing.resolve::<u8>());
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

#[test]
fn an_optional_input_is_none_unless_provided() {
    let built = Counter::default();
    let numbers = built.numbers();
    let app = build(|s| {
        s.scope_input::<u8>();
        s.optional_scope_input::<u8>();
        s.decorate(|user: Arc<u8>| Arc::new(*user + 1));
        s.register_async(|| async { anyhow::Ok('x') });
        s.register(|user: Option<Arc<u8>>, all: Vec<Arc<u8>>, awaited: Arc<char>| {
            format!("{user:?} {all:?} {awaited}")
        });
        s.register(move |_: Option<Arc<u8>>| numbers());
    });
    let guest = app.scope();
    let member = app.scope();
    member.provide(Arc::new(1_u8)).unwrap();
    let text = |scope: &container::Scope| {
        futures_executor::block_on(scope.resolve_async::<String>()).unwrap()
    };
    assert_eq!(*text(&guest), "None [] x");
    assert_eq!(*text(&member.scope()), "Some(2) [2] x");
    assert!(guest.get::<Option<Arc<u8>>>().unwrap().is_none());
    assert!(guest.resolve_all::<u8>().unwrap().is_empty());
    fails(NotProvided, guest.resolve::<u8>());
    app.verify().unwrap();
    assert_eq!(built.get(), 1);
}
