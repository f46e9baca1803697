//! Removing registrations and decorators with `remove` and `remove_decorators`.

use crate::prelude::*;

/// A `dyn Word` with a type of its own, so that a test can remove only this implementation.
struct Noisy;

impl Word for Noisy {
    fn text(&self) -> String {
        "noisy".into()
    }
}

#[test]
fn remove_drops_an_eager_member_of_a_collection_with_its_task() {
    let log = Log::default();
    let app = build(|services| {
        word(services, "quiet");
        let noisy = services.register(|| Noisy).implements::<dyn Word>(|it| it).singleton();
        noisy.eager().on_create(log.hook("built")).task(|_, _| async { anyhow::bail!("it ran") });
    });
    assert_eq!(log.take(), ["built"]);
    for mut services in [app.fork(), app.child()] {
        services.remove::<Noisy>();
        let changed = services.build().unwrap();
        assert_eq!(words(&changed), ["quiet"]);
        assert!(changed.graph().nodes().iter().all(|node| !node.has_task));
        assert_eq!(words(&changed.fork().build().unwrap()), ["quiet"]);
    }
    assert!(log.take().is_empty());
    assert_eq!(words(&app), ["quiet", "noisy"]);
}

#[test]
fn removing_a_trait_drops_earlier_registrations_and_keeps_later_registrations() {
    let app = build(|services| {
        word(services, "one").as_self();
        word(services, "two").named("two");
        services.register_factory(|_: u8| Noisy).implements::<dyn Word>(|it| it);
        services.select::<dyn Word>("two");
        services.remove::<dyn Word>();
        word(services, "three").if_absent();
    });
    assert_eq!(words(&app), ["three"]);
    assert_eq!(default_word(&app), "three");
    assert!(!app.contains::<String>());
    fails(Missing, app.get::<Factory<dyn Word, u8>>());
}

#[test]
fn removing_an_unregistered_service_or_a_dependency_is_reported_as_missing() {
    let text = problem(Missing, |services| {
        services.remove::<A>();
        services.register(|| A);
    });
    says(&text, &["A", "registered before", "removing.rs:", "call remove after"]);
    problem(Missing, |services| {
        services.register(|| A);
        services.remove::<A>();
        services.remove::<A>();
    });
    let text = problem(Missing, |services| {
        services.register(|| A);
        services.register(|_: &A| B);
        services.remove::<A>();
    });
    says(&text, &["needed by B"]);
}

#[test]
fn the_decorators_and_provide_calls_of_removed_services_need_no_change() {
    let app = build(|services| {
        services.register(|| A);
        services.decorate(|inner: Arc<A>| inner);
        services.scope_input::<B>();
    });
    let mut services = app.fork();
    services.remove::<A>();
    services.remove::<B>();
    let scope = services.build().unwrap().scope();
    scope.provide(Arc::new(B)).unwrap();
    assert!(!scope.contains::<A>() && !scope.contains::<B>());
}

#[test]
fn a_child_rebuilds_the_singleton_whose_collection_lost_a_member() {
    let app = build(|services| {
        word(services, "quiet");
        services.register(|| Noisy).implements::<dyn Word>(|it| it);
        services.register(|all: Vec<Arc<dyn Word>>| all.len()).singleton();
    });
    assert_eq!(*app.resolve::<usize>().unwrap(), 2);
    let mut services = app.child();
    services.remove::<Noisy>();
    assert_eq!(*services.build().unwrap().resolve::<usize>().unwrap(), 1);
}

#[test]
fn a_fork_or_child_can_remove_earlier_decorators() {
    fn wrap(services: &mut Builder, mark: &'static str) {
        services.decorate(move |inner: Arc<dyn Word>, _: Arc<A>| -> Arc<dyn Word> {
            Arc::new(inner.text() + mark)
        });
    }
    let app = build(|s| {
        word(s, "real").singleton().as_self();
        s.register(|| A).singleton();
        wrap(s, " cached");
        wrap(s, " retried");
    });
    for mut services in [app.fork(), app.child()] {
        services.remove_decorators::<dyn Word>();
        wrap(&mut services, " logged");
        assert_eq!(default_word(&services.build().unwrap()), "real logged");
    }
    let mut services = app.child();
    services.remove_decorators::<dyn Word>();
    services.remove::<A>();
    let child = services.build().unwrap();
    assert_eq!([default_word(&child), default_word(&app)], ["real", "real cached retried"]);
    assert!(Arc::ptr_eq(&child.resolve::<String>().unwrap(), &app.resolve().unwrap()));
    assert_eq!(child.graph().nodes().len(), 1);

    let mut again = child.fork();
    again.remove_decorators::<dyn Word>();
    let report = again.build().unwrap_err();
    says(
        &report.to_string(),
        &["1 problem", "missing: a decorator of dyn Word", "removing.rs", "help: "],
    );
}
