//! `flatten`: a constructor returns an `Arc<T>`, and its registration provides `T`.

use container::Registration;
use futures_executor::block_on;

use crate::prelude::*;

/// A function that registers a constructor of `Arc<dyn Word>` with one of the builder's methods.
type Form = fn(&mut Builder) -> Registration<'_, Arc<dyn Word>>;
/// A function that sets the lifetime of a flattened registration.
type SetLifetime = fn(Registration<'_, dyn Word>) -> Registration<'_, dyn Word>;

/// Constructs a service that is already in an `Arc`.
fn pick() -> Arc<dyn Word> {
    Arc::new(String::from("picked"))
}

/// The sync, fallible, async and delegate ways to register `pick`.
const FORMS: [Form; 4] = [
    |services| services.register(pick),
    |services| services.try_register(|| anyhow::Ok(pick())),
    |services| services.register_async(|| async { anyhow::Ok(pick()) }),
    |services| services.delegate(|_| Ok(Arc::new(pick()))),
];

#[test]
fn every_form_and_lifetime_flattens_and_keeps_its_hooks() {
    let lifetimes: [(SetLifetime, bool); 6] = [
        (|registration| registration.transient(), false),
        (|registration| registration.per_resolve(), false),
        (|registration| registration.pooled(2), false),
        (|registration| registration.scoped(), true),
        (|registration| registration.per_thread(), true),
        (|registration| registration.singleton(), true),
    ];
    for form in FORMS {
        for (lifetime, is_shared) in lifetimes {
            let log = Log::default();
            let app = build(|services| {
                let flat = form(services).on_create(log.hook("before")).flatten();
                lifetime(flat).on_create(log.hook("after")).on_dispose_async(log.async_hook("end"));
            });
            let scope = app.scope();
            let first = block_on(scope.resolve_async::<dyn Word>()).unwrap();
            let second = block_on(scope.resolve_async::<dyn Word>()).unwrap();
            assert_eq!(first.text(), "picked");
            assert_eq!(Arc::ptr_eq(&first, &second), is_shared);
            assert!(!app.contains::<Arc<dyn Word>>());

            block_on(scope.close_async()).unwrap();
            block_on(app.close_async()).unwrap();
            let built = if is_shared { 1 } else { 2 };
            assert_eq!(
                log.take(),
                [["before", "after"].repeat(built), ["end"].repeat(built)].concat()
            );
        }
    }
}

#[test]
fn a_pool_reuses_a_flattened_instance_after_its_release() {
    for form in FORMS {
        let log = Log::default();
        let app = build(|s| _ = form(s).flatten().pooled(1).on_recycle(log.hook("recycled")));
        let resolve = || block_on(app.resolve_async::<dyn Word>()).unwrap();
        drop(resolve());
        let _reused = resolve();
        let _newly_built = resolve();
        assert_eq!(log.take(), ["recycled"]);
    }
}

#[test]
fn factories_instances_and_mocks_flatten() {
    let app = build(|services| {
        services.register_factory(|n: u8| Arc::new(n.to_string()) as Arc<dyn Word>).flatten();
        services.instance(Arc::new(pick())).flatten();
        services
            .register(|| Arc::new(String::from("sized")))
            .flatten()
            .named("sized")
            .as_self()
            .implements::<dyn Word>(|it| it);
        services.decorate(|inner: Arc<dyn Word>| -> Arc<dyn Word> { Arc::new(inner.text() + "!") });
    });
    assert_eq!(words(&app), ["picked!", "sized!"]);
    assert_eq!(*app.resolve::<String>().unwrap(), "sized");
    assert_eq!(app.get::<Factory<dyn Word, u8>>().unwrap().create_with(7).unwrap().text(), "7!");

    let mut services = app.fork();
    services.register(|| Arc::new(String::from("mock")) as Arc<dyn Word>).flatten().replacing();
    assert_eq!(default_word(&services.build().unwrap()), "mock!");
}

#[test]
fn the_dependencies_of_a_flattened_constructor_are_checked() {
    let text = problem(Missing, |s| _ = s.register(|_: Arc<A>| pick()).flatten());
    says(&text, &["needed by dyn Word"]);
}

#[test]
fn two_arcs_flatten_and_three_are_refused() {
    let app = build(|s| _ = s.register(|| Arc::new(pick())).flatten().flatten());
    assert_eq!(default_word(&app), "picked");
    let thrice = |s: &mut Builder| {
        s.register(|| Arc::new(Arc::new(pick()))).flatten().flatten().flatten();
    };
    says(&problem(InvalidOption, thrice), &["too many Arcs"]);
}
