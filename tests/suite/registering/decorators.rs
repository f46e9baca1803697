//! Decorators: their order, lifetimes, dependencies, conditions and failures.

use crate::prelude::*;

/// Returns a decorator that puts `mark` before the text of a `dyn Word`.
fn wrap(mark: char) -> impl Fn(Arc<dyn Word>) -> Arc<dyn Word> {
    move |inner| Arc::new(format!("{mark}{}", inner.text()))
}

#[test]
fn every_registration_is_wrapped_once_with_the_last_decorator_outermost() {
    let app = build(|s| {
        s.decorate(wrap('1'));
        word(s, "a").as_self();
        s.instance::<dyn Word>(Arc::new(String::from("b"))).named("b");
        s.register_factory(|n: u8| n.to_string()).implements::<dyn Word>(|it| it);
        s.instance(Arc::new('2'));
        s.decorate(|inner: Arc<dyn Word>, mark: Arc<char>| wrap(*mark)(inner));
    });
    for app in [app.fork().build().unwrap(), app.child().build().unwrap(), app] {
        assert_eq!(words(&app), ["21a", "21b"]);
        assert_eq!(
            app.get::<Factory<dyn Word, u8>>().unwrap().create_with(7).unwrap().text(),
            "217"
        );
        assert_eq!(*app.resolve::<String>().unwrap(), "a");
    }
}

#[test]
fn a_decorator_has_the_lifetime_of_the_wrapped_service() {
    let app = build(|s| {
        word(s, "").named("transient");
        word(s, "").named("scoped").scoped();
        word(s, "").named("singleton").singleton();
        s.decorate(wrap('!'));
    });
    let first_scope = app.scope();
    let second_scope = app.scope();
    let cases = [("transient", false, false), ("scoped", true, false), ("singleton", true, true)];
    for (name, is_shared_in_scope, is_shared_across_scopes) in cases {
        let instance = first_scope.resolve_named::<dyn Word>(name).unwrap();
        let from_same_scope = first_scope.resolve_named::<dyn Word>(name).unwrap();
        let from_other_scope = second_scope.resolve_named::<dyn Word>(name).unwrap();
        assert_eq!(Arc::ptr_eq(&instance, &from_same_scope), is_shared_in_scope, "{name}");
        assert_eq!(Arc::ptr_eq(&instance, &from_other_scope), is_shared_across_scopes, "{name}");
    }
}

#[test]
fn a_decorated_pooled_instance_stays_in_use_while_its_wrapper_lives() {
    let app = build(|s| {
        s.register(Counter::default().numbers())
            .pooled(2)
            .implements::<dyn ToString + Send + Sync>(|it| it);
        s.decorate(|inner: Arc<dyn ToString + Send + Sync>| -> Arc<dyn ToString + Send + Sync> {
            Arc::new(Shown(inner))
        });
    });
    struct Shown(Arc<dyn ToString + Send + Sync>);
    impl std::fmt::Display for Shown {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            write!(f, "#{}", self.0.as_ref().to_string())
        }
    }
    let get = || app.resolve::<dyn ToString + Send + Sync>().unwrap();
    let in_use = get();
    assert_eq!([in_use.to_string(), get().to_string()], ["#0", "#1"]);
    assert_eq!(get().to_string(), "#1");
}

#[test]
fn decorators_are_checked_like_constructors() {
    let text = problem(Missing, |s| {
        word(s, "a");
        word(s, "b");
        s.decorate(|inner: Arc<dyn Word>, _: Arc<A>| inner);
    });
    says(&text, &["missing: A", "needed by decorated dyn Word (", "decorators.rs"]);
    says(&problem(Missing, |s| s.decorate(wrap('!'))), &["dyn Word", "nothing to wrap"]);
    problem(Cycle, |s| {
        word(s, "a");
        s.decorate(|inner: Arc<dyn Word>, _: Arc<dyn Word>| inner);
    });
    problem(Captive, |s| {
        word(s, "a").singleton();
        s.register(|| A).scoped();
        s.decorate(|inner: Arc<dyn Word>, _: Arc<A>| inner);
    });
}

#[test]
fn a_ready_instance_is_decorated_on_first_use() {
    for has_hook in [false, true] {
        let wrapped = Counter::default();
        let app = build(|s| {
            let registration = s.instance(Arc::new(A));
            if has_hook {
                registration.on_dispose(|_| Ok(()));
            }
            let wrapped = wrapped.clone();
            s.decorate(move |inner: Arc<A>| {
                wrapped.bump();
                inner
            });
        });
        assert_eq!(wrapped.get(), 0, "with a hook: {has_hook}");
        app.resolve::<A>().unwrap();
        app.resolve::<A>().unwrap();
        assert_eq!(wrapped.get(), 1);
    }
}

#[test]
fn the_return_type_of_a_decorator_is_inferred_from_its_first_parameter() {
    let app = build(|s| {
        s.register(|| 1_u8);
        s.decorate(|inner: Arc<u8>| (*inner + 1).into());
    });
    assert_eq!(*app.resolve::<u8>().unwrap(), 2);
}

/// Decorates a `dyn Word` so that its text is in upper case.
fn shout(inner: Arc<dyn Word>) -> Arc<dyn Word> {
    Arc::new(inner.text().to_uppercase())
}

/// Registers two named words, and an unnamed default word that combines their texts.
fn composite(services: &mut Builder) {
    word(services, "disk").named("local").singleton();
    word(services, "cloud").named("remote").singleton();
    let join = |all: Vec<Arc<dyn Word>>| format!("both {} {}", all[0].text(), all[1].text());
    services.register(join).implements::<dyn Word>(|it| it);
}

#[test]
fn a_condition_chooses_which_registrations_are_wrapped() {
    type Condition = fn(&container::DecoratorTarget<'_>) -> bool;
    let cases: [(Condition, &str); 3] = [
        (|target| target.name() == Some("remote"), "both disk CLOUD"),
        (|target| !target.is_default(), "both DISK CLOUD"),
        (|target| target.is_default(), "BOTH DISK CLOUD"),
    ];
    for (condition, expected) in cases {
        let app = build(|services| {
            services.decorator(shout).when(condition);
            composite(services);
        });
        assert_eq!(default_word(&app), expected);
    }
    let app = build(|services| {
        composite(services);
        services
            .decorator(shout)
            .when(|target| target.name().is_some())
            .when(|target| target.name() != Some("remote"));
    });
    assert_eq!(words(&app), ["DISK", "cloud", "both DISK cloud"]);
}

#[test]
fn a_child_evaluates_conditions_again_and_does_not_reuse_outdated_wrappers() {
    let app = build(|services| {
        word(services, "disk").named("local").singleton().as_default();
        word(services, "cloud").named("remote").singleton();
        services.decorator(shout).when(|target| target.is_default());
        services
            .decorator(|inner: Arc<dyn Word>| -> Arc<dyn Word> { Arc::new(inner.text() + "?") })
            .when(|target| !target.is_default());
    });
    assert_eq!(words(&app), ["DISK", "cloud?"]);
    let mut services = app.child();
    services.select::<dyn Word>("remote");
    assert_eq!(words(&services.build().unwrap()), ["disk?", "CLOUD"]);
}

#[test]
fn a_decorator_with_nothing_to_wrap_is_a_problem_unless_marked_if_present() {
    let text = problem(Missing, |services| {
        composite(services);
        services.decorator(shout).when(|target| target.name() == Some("remot"));
    });
    says(&text, &["nothing to wrap", "refuses String \"local\"", "\"remote\"", ".if_present()"]);
    says(&problem(Missing, |s| s.decorate(shout)), &["nothing to wrap", ".if_present()"]);

    let app = build(|s| _ = s.decorator(|inner: Arc<dyn Word>, _: &A| shout(inner)).if_present());
    assert!(words(&app).is_empty());
    let mut services = app.fork();
    services.register(|| A);
    word(&mut services, "plug-in");
    assert_eq!(words(&services.build().unwrap()), ["PLUG-IN"]);
}

#[test]
fn a_decorator_that_fails_is_tried_again() {
    let tries = Counter::default();
    let app = build(|services| {
        word(services, "late").singleton();
        services.try_decorator(move |inner: Arc<dyn Word>| {
            anyhow::ensure!(tries.bump() > 0, "not yet");
            Ok(shout(inner))
        });
    });
    says(&fails(Failed, app.resolve::<dyn Word>()), &["decorated dyn Word", "not yet"]);
    assert_eq!(default_word(&app), "LATE");
}
