//! Tests scope inputs: the values that a caller provides to a scope at run time.

use crate::prelude::*;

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
