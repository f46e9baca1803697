//! Constructors that return an `Arc`, offered as what is in it.

use container::Registration;
use futures_executor::block_on;

use crate::prelude::*;

type Form = fn(&mut Builder) -> Registration<'_, Arc<dyn Word>>;
type Options = fn(Registration<'_, dyn Word>) -> Registration<'_, dyn Word>;

fn pick() -> Arc<dyn Word> {
    Arc::new(String::from("picked"))
}

const FORMS: [Form; 4] = [
    |services| services.register(pick),
    |services| services.try_register(|| anyhow::Ok(pick())),
    |services| services.register_async(|| async { anyhow::Ok(pick()) }),
    |services| services.delegate(|_| Ok(Arc::new(pick()))),
];

#[test]
fn every_form_and_lifetime_flattens_and_keeps_its_hooks() {
    let lifetimes: [(Options, bool); 6] = [
        (|it| it.transient(), false),
        (|it| it.per_resolve(), false),
        (|it| it.pooled(2), false),
        (|it| it.scoped(), true),
        (|it| it.per_thread(), true),
        (|it| it.singleton(), true),
    ];
    for (form, (lifetime, is_shared)) in FORMS.into_iter().flat_map(|f| lifetimes.map(|l| (f, l))) {
        let log = Log::default();
        let app = build(|services| {
            let flat = form(services).on_create(log.hook("before")).flatten();
            lifetime(flat).on_create(log.hook("after")).on_dispose_async(log.async_hook("end"));
        });
        let scope = app.scope();
        let [one, two] = [(); 2].map(|()| block_on(scope.resolve_async::<dyn Word>()).unwrap());
        assert_eq!((one.text().as_str(), Arc::ptr_eq(&one, &two)), ("picked", is_shared));
        assert!(!app.contains::<Arc<dyn Word>>());

        block_on(scope.close_async()).and(block_on(app.close_async())).unwrap();
        let built = if is_shared { 1 } else { 2 };
        assert_eq!(log.take(), [["before", "after"].repeat(built), ["end"].repeat(built)].concat());
    }
}

#[test]
fn a_pool_reuses_a_flattened_instance_after_its_release() {
    for form in FORMS {
        let log = Log::default();
        let app = build(|s| _ = form(s).flatten().pooled(1).on_recycle(log.hook("recycled")));
        let resolve = || block_on(app.resolve_async::<dyn Word>()).unwrap();
        drop(resolve());
        let (_held, _other) = (resolve(), resolve());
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
        services.decorate(|it: Arc<dyn Word>| -> Arc<dyn Word> { Arc::new(it.text() + "!") });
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
