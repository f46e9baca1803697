//! Tests the order of dispose hooks when a service resolves its dependencies late, through a handle
//! such as `Lazy` or through a delegate.

use container::Registration;

use crate::prelude::*;

struct Db;
struct Outbox(Lazy<Db>);

/// A function that sets the lifetime of a registration.
type SetLifetime<T> = fn(Registration<'_, T>) -> Registration<'_, T>;

#[test]
fn a_service_is_disposed_before_the_dependency_that_its_lazy_built_later() {
    let holders: [SetLifetime<Outbox>; 6] = [
        |service| service.singleton(),
        |service| service.per_thread(),
        |service| service.pooled(1),
        |service| service.scoped(),
        |service| service.per_resolve(),
        |service| service.transient(),
    ];
    let dependencies: [SetLifetime<Db>; 5] = [
        |service| service.singleton(),
        |service| service.per_thread(),
        |service| service.pooled(1),
        |service| service.per_resolve(),
        |service| service.transient(),
    ];
    for holder in holders {
        for dependency in dependencies {
            let log = Log::default();
            let app = build(|s| {
                holder(s.register(Outbox)).on_dispose(log.hook("outbox"));
                dependency(s.register(|| Db)).on_dispose(log.hook("db"));
            });
            let scope = app.scope();
            scope.resolve::<Outbox>().unwrap().0.get().unwrap();
            scope.close().unwrap();
            app.close().unwrap();
            assert_eq!(log.take(), ["outbox", "db"]);
        }
    }
}

#[test]
fn dispose_order_follows_handles_at_any_depth_and_is_otherwise_newest_first() {
    type Middle = Holds<(Factory<B>, Named<C>)>;
    let log = Log::default();
    let app = build(|s| {
        s.register(Holds::<Arc<Middle>>).scoped().on_dispose(log.hook("top"));
        s.register(Holds::<(Factory<B>, Named<C>)>);
        s.register(|_: Arc<A>| B).on_dispose(log.hook("B"));
        s.register(|| A).scoped().on_dispose(log.hook("A"));
        s.register(|| C).named("c").scoped().on_dispose(log.hook("C"));
        s.register(|| Db).scoped().on_dispose(log.hook("unrelated"));
    });
    let scope = app.scope();
    let top = scope.resolve::<Holds<Arc<Middle>>>().unwrap();
    scope.resolve::<Db>().unwrap();
    let (factory, named) = &top.0.0;
    named.get("c").unwrap();
    factory.create().unwrap();
    scope.close().unwrap();
    assert_eq!(log.take(), ["unrelated", "top", "B", "A", "C"]);
}

#[test]
fn in_a_cycle_the_service_with_the_direct_dependency_is_disposed_first() {
    struct Parent(Lazy<Child>, Lazy<Db>);
    struct Child;
    let log = Log::default();
    let app = build(|s| {
        s.register(Parent).singleton().on_dispose(log.hook("parent"));
        s.register(|_: Arc<Parent>| Child).singleton().on_dispose(log.hook("child"));
        s.register(|| Db).singleton().on_dispose(log.hook("db"));
    });
    let parent = app.resolve::<Parent>().unwrap();
    parent.0.get().unwrap();
    parent.1.get().unwrap();
    app.close().unwrap();
    assert_eq!(log.take(), ["child", "parent", "db"]);
}

#[test]
fn dispose_order_follows_the_dependencies_that_delegates_resolved() {
    let log = Log::default();
    let app = build(|s| {
        s.delegate(|resolver| Ok(Arc::new(Outbox(resolver.get()?))))
            .singleton()
            .on_dispose(log.hook("outbox"));
        s.delegate(|resolver| Ok(resolver.resolve::<A>().map(|_| Arc::new(Db))?))
            .singleton()
            .on_dispose(log.hook("db"));
        s.register(|| A).singleton().on_dispose(log.hook("A"));
    });
    app.resolve::<Outbox>().unwrap().0.get().unwrap();
    app.close().unwrap();
    assert_eq!(log.take(), ["outbox", "db", "A"]);
}

#[test]
fn dispose_order_is_kept_when_a_thread_exits_or_a_pool_disposes_its_surplus() {
    let log = Log::default();
    let wire = |holder: SetLifetime<Outbox>, dependency: SetLifetime<Db>| {
        build(|s| {
            holder(s.register(Outbox)).on_dispose(log.hook("outbox"));
            dependency(s.register(|| Db)).on_dispose(log.hook("db"));
        })
    };
    let app = wire(|service| service.per_thread(), |service| service.per_thread());
    let other = app.clone();
    let thread = std::thread::spawn(move || {
        other.resolve::<Outbox>().unwrap().0.get().unwrap();
    });
    thread.join().unwrap();
    assert_eq!(log.take(), ["outbox", "db"]);

    let app = wire(|service| service.pooled(1), |service| service);
    // The first instance fills the pool, so the second is surplus. The third resolve disposes the second.
    let _kept = app.resolve::<Outbox>().unwrap();
    app.resolve::<Outbox>().unwrap().0.get().unwrap();
    app.resolve::<Outbox>().unwrap();
    assert_eq!(log.take(), ["outbox", "db"]);
}

#[test]
fn a_long_chain_of_lazies_closes_on_a_small_stack() {
    struct Link(usize, Lazy<Link>);
    const LENGTH: usize = 20_000;
    watchdog(|| {
        let log = Log::default();
        let app = build(|s| {
            for n in 0..LENGTH {
                let log = log.clone();
                let next = (n + 1).min(LENGTH - 1).to_string();
                let link = s.register(move |next| Link(n, next)).singleton().eager();
                link.named(n.to_string())
                    .using::<Link>(next)
                    .on_dispose(move |link| log.push_ok(link.0));
            }
        });
        assert_eq!(app.resolve_named::<Link>("0").unwrap().1.get().unwrap().0, 1);
        app.close().unwrap();
        assert!(log.take().into_iter().eq((0..LENGTH).map(|n| n.to_string())));
    });
}
