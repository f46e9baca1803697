//! Replacing a registration with a mock, in a builder, a fork or a child.

use crate::prelude::*;

fn mock(text: &str) -> Arc<dyn Word> {
    Arc::new(text.to_owned())
}

#[test]
fn a_fork_has_the_registrations_and_none_of_the_instances() {
    let app = build(|s| _ = s.register(Counter::default().numbers()).singleton());
    assert_eq!(*app.resolve::<usize>().unwrap(), 0);
    assert_eq!(*app.fork().build().unwrap().resolve::<usize>().unwrap(), 1);
    assert_eq!(*app.resolve::<usize>().unwrap(), 0);
}

#[test]
fn a_replacement_takes_the_name_position_and_decorators_of_the_default() {
    let app = build(|s| {
        word(s, "a").named("a");
        word(s, "b").named("b").as_default();
        word(s, "c").named("c");
        s.decorate(|inner: Arc<dyn Word>| mock(&inner.text().to_uppercase()));
    });
    let mut services = app.fork();
    services.replace(mock("first"));
    services.replace(mock("mock"));
    services.replace(mock("other")).named("a");
    let test = services.build().unwrap();
    assert_eq!(words(&test), ["OTHER", "MOCK", "C"]);
    assert_eq!(
        [default_word(&test), test.resolve_named::<dyn Word>("b").unwrap().text()],
        ["MOCK", "MOCK"]
    );
    assert_eq!(words(&app), ["A", "B", "C"]);
}

#[test]
fn a_later_selection_does_not_move_an_earlier_replacement() {
    let app = build(|s| {
        s.replace(mock("mock"));
        word(s, "a").named("a");
        word(s, "b").named("b");
        s.select::<dyn Word>("a");
    });
    let mut services = app.fork();
    services.select::<dyn Word>("b");
    let test = services.build().unwrap();
    assert_eq!(default_word(&test), "b");
    assert_eq!(words(&test), ["mock", "b"]);
}

#[test]
fn a_mock_may_have_dependencies_and_provide_its_own_type() {
    let app = build(|s| {
        word(s, "real");
        s.instance(Arc::new(7_u8));
    });
    let mut services = app.fork();
    services
        .register(|n: Arc<u8>| n.to_string())
        .implements::<dyn Word>(|it| it)
        .as_self()
        .replacing();
    let test = services.build().unwrap();
    assert_eq!([default_word(&test), test.resolve::<String>().unwrap().text()], ["7", "7"]);
}

#[test]
fn a_registration_is_dropped_only_when_all_of_its_types_are_replaced() {
    // The real service is eager and depends on `A`, which is missing. The build therefore succeeds
    // only if the real registration is dropped.
    let wire = |s: &mut Builder, as_self| {
        let real = s
            .register(|_: Arc<A>| String::new())
            .implements::<dyn Word>(|it| it)
            .singleton()
            .eager();
        if as_self {
            real.as_self();
        }
        s.replace(mock("mock"));
    };
    assert_eq!(words(&build(|s| wire(s, false))), ["mock"]);
    says(&problem(Missing, |s| wire(s, true)), &["missing: A"]);
}

#[test]
fn a_replacement_that_matches_no_registration_or_several_is_a_problem() {
    let text = problem(Missing, |s| {
        word(s, "real");
        s.replace(Arc::new(String::from("concrete, by mistake")));
    });
    says(&text, &["missing: String", "nothing to replace", "replace::<dyn Trait>"]);
    let text = problem(Missing, |s| _ = s.replace(mock("")).named("sword"));
    says(&text, &["nothing to replace", "replace::<dyn Trait>"]);
    let text = problem(Missing, |s| {
        word(s, "real").named("sword");
        s.replace(mock("")).named("swrod");
    });
    says(&text, &["known names: \"sword\"\n", "did you mean \"sword\""]);
    let text = problem(Ambiguous, |s| {
        word(s, "a");
        word(s, "b");
        s.replace(mock(""));
    });
    says(&text, &["could replace any", ".named(name)"]);
}

#[test]
fn a_decorator_with_a_scoped_dependency_wraps_a_ready_mock_in_each_scope() {
    for is_scoped in [true, false] {
        let app = build(|s| {
            s.scope_input::<u8>();
            let real = word(s, "real");
            if is_scoped {
                real.scoped();
            }
            s.decorate(|inner: Arc<dyn Word>, user: Arc<u8>| -> Arc<dyn Word> {
                Arc::new(format!("{} for {user}", inner.text()))
            });
            s.replace::<dyn Word>(Arc::new(String::from("first mock")));
        });
        let mut services = app.fork();
        services.replace::<dyn Word>(Arc::new(String::from("mock")));
        let test = services.build().unwrap();
        for user in [1_u8, 2] {
            let scope = test.scope();
            scope.provide(Arc::new(user)).unwrap();
            let first = scope.resolve::<dyn Word>().unwrap();
            let second = scope.resolve::<dyn Word>().unwrap();
            assert_eq!(first.text(), format!("mock for {user}"));
            assert_eq!(Arc::ptr_eq(&first, &second), is_scoped);
        }
    }
}

#[test]
fn the_replacement_of_a_scope_input_wins_over_the_provided_value() {
    let app = build(|s| {
        s.scope_input::<u8>();
        s.replace(Arc::new(7_u8));
    });
    for app in [app.fork().build().unwrap(), app] {
        let scope = app.scope();
        scope.provide(Arc::new(1_u8)).unwrap();
        assert_eq!(*scope.resolve::<u8>().unwrap(), 7);
        fails(Missing, scope.provide(Arc::new(1_u16)));
    }
}

#[test]
fn an_overridden_fallback_does_not_affect_a_replacement() {
    let wirings: [fn(&mut Builder); 2] = [
        |services| {
            word(services, "fallback").if_absent();
            word(services, "real");
        },
        |services| {
            word(services, "real").if_absent();
            word(services, "second fallback").if_absent();
        },
    ];
    for wire in wirings {
        let mut services = wired(wire);
        services.replace(mock("mock"));
        assert!(services.graph().problems().is_empty());
        assert_eq!(words(&services.build().unwrap()), ["mock"]);

        let mut services = wired(wire);
        services.register(|| A);
        services.replace(Arc::new(A));
        assert_eq!(words(&services.build().unwrap()), ["real"]);
    }
}

#[test]
fn a_fork_or_child_overrides_a_fallback_and_replaces_another_service() {
    let app = build(|services| {
        word(services, "fallback").if_absent();
        services.register(|| 1_u8);
    });
    for mut services in [app.fork(), app.child()] {
        word(&mut services, "real");
        services.replace(Arc::new(2_u8));
        let changed = services.build().unwrap();
        assert_eq!(words(&changed), ["real"]);
        assert_eq!(*changed.resolve::<u8>().unwrap(), 2);
    }
}
