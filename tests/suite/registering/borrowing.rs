//! Constructors that borrow their dependencies, and generic helpers that forward constructors.

use container::{Constructor, Dependency, LentParameters, Parameters, Service};

use crate::prelude::*;
use crate::support::lifetimes::SetLifetime;

#[test]
fn a_reference_borrows_a_service_of_any_lifetime() {
    let lifetimes: [(SetLifetime, _); 6] = [
        (|registration| registration.transient(), ["0 1", "2 3"]),
        (|registration| registration.per_resolve(), ["0 0", "1 1"]),
        (|registration| registration.pooled(2), ["0 1", "0 1"]),
        (|registration| registration.scoped(), ["0 0", "0 0"]),
        (|registration| registration.per_thread(), ["0 0", "0 0"]),
        (|registration| registration.singleton(), ["0 0", "0 0"]),
    ];
    for (lifetime, expected) in lifetimes {
        let scope = build(|services| {
            lifetime(services.register(Counter::default().numbers()));
            services.register(|a: &usize, b: &usize| format!("{} {}", a.min(b), a.max(b)));
        })
        .scope();
        let first = scope.resolve::<String>().unwrap().to_string();
        let second = scope.resolve::<String>().unwrap().to_string();
        assert_eq!([first, second], expected);
    }
}

#[test]
fn borrowing_a_built_singleton_does_not_change_its_reference_count() {
    struct Config(std::sync::Weak<Config>);
    let config = Arc::new_cyclic(|weak| Config(weak.clone()));
    let app = build(|services| {
        services.instance(config.clone());
        services.register(|config: &Config| config.0.strong_count());
    });
    app.resolve::<usize>().unwrap();
    assert_eq!(*app.resolve::<usize>().unwrap(), Arc::strong_count(&config));
}

#[test]
fn references_take_names_and_mix_with_other_forms_in_tuples() {
    fn sentence(first: &dyn Word, (second, all): (&dyn Word, Vec<Arc<dyn Word>>)) -> Holds<String> {
        Holds(format!("{} {} {}", first.text(), second.text(), all.len()))
    }
    let app = build(|services| {
        word(services, "one").named("a");
        word(services, "two").named("b").singleton();
        services.register(sentence).using::<dyn Word>("b").using_at(1, "a");
    });
    assert_eq!(app.resolve::<Holds<String>>().unwrap().0, "two one 2");
    assert!(app.graph().to_string().contains("borrows: String"), "{}", app.graph());
}

#[test]
fn factories_and_decorators_borrow_too() {
    let app = build(|services| {
        services.instance(Arc::new('!'));
        services.try_register(|mark: &char| anyhow::Ok(mark.len_utf8()));
        services.register_factory(|n: u8, mark: &char| format!("{n}{mark}"));
        services.try_register_factory(|n: u16, size: &usize| anyhow::Ok(format!("{n}x{size}")));
        services.decorate(|inner: Arc<String>, mark: &char| Arc::new(format!("{mark}{inner}")));
    });
    for _cold_then_warm in 0..2 {
        assert_eq!(*app.get::<Factory<String, u8>>().unwrap().create_with(7).unwrap(), "!7!");
        assert_eq!(*app.get::<Factory<String, u16>>().unwrap().create_with(7).unwrap(), "!7x1");
    }
}

#[test]
fn a_sync_constructor_borrows_async_services() {
    let app = build(|services| {
        services.register(|| 'x').singleton();
        services.register_async(|| async { anyhow::Ok(1_u8) });
        services.register_async(|| async { anyhow::Ok(2_u16) }).singleton();
        services.register(|a: &char, b: &u16, c: &u8, d: &char| format!("{a}{b}{c}{d}"));
    });
    for _cold_then_warm in 0..2 {
        assert_eq!(*futures_executor::block_on(app.resolve_async::<String>()).unwrap(), "x21x");
    }
}

#[test]
fn a_reference_is_checked_like_an_arc() {
    says(&problem(Missing, |services| _ = services.register(|_: &A| B)), &["A", "needed by B"]);
    problem(Cycle, |services| _ = services.register(|_: &A| A));
    problem(Captive, |services| {
        services.register(|| A).scoped();
        services.register(|_: &A| B).singleton();
    });
}

#[test]
fn generic_helpers_can_forward_constructors_with_each_public_bound() {
    fn lent<P: LentParameters, T: Service>(
        services: &mut Builder,
        new: impl Constructor<P, Output = T>,
    ) {
        services.register(new);
    }
    fn owned<P: Parameters, T: Service>(
        services: &mut Builder,
        new: impl Constructor<P, Output = T>,
    ) {
        services.register(new);
    }
    fn function<D: Dependency, T: Service>(services: &mut Builder, new: impl Fn(D) -> T + Service) {
        services.register(new);
    }
    fn borrowing<D: Service, T: Service>(services: &mut Builder, new: impl Fn(&D) -> T + Service) {
        services.register(new);
    }
    fn closure<P: Parameters + Service>(services: &mut Builder) {
        services.register(|parameters: P| Holds(parameters));
    }
    let app = build(|services| {
        services.instance(Arc::new(1_u8));
        lent(services, |n: &u8| u16::from(*n) + 1);
        owned(services, |n: Arc<u16>| u32::from(*n) + 1);
        function(services, |n: Arc<u32>| u64::from(*n) + 1);
        borrowing(services, |n: &u64| u128::from(*n) + 1);
        closure::<(Arc<u128>,)>(services);
    });
    assert_eq!(*app.resolve::<Holds<(Arc<u128>,)>>().unwrap().0.0, 5);
}
