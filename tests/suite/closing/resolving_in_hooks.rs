//! Tests which services a dispose hook can resolve or build.

use std::sync::OnceLock;

use container::{Registration, Result, Scope};
use futures_executor::block_on;
use futures_util::FutureExt;

use crate::prelude::*;

struct Db;
struct Outbox(Lazy<Db>);

/// Returns "reached" if a resolve succeeded, and otherwise the kind of the error, such as "closed".
fn describe<T>(result: Result<T>) -> String {
    match result {
        Ok(_) => "reached".into(),
        Err(error) => error.kind().to_string(),
    }
}

/// Returns a dispose hook that logs whether the outbox can still resolve its `Db`, with both `get`
/// and `get_async`.
fn flush(log: &Log) -> impl Fn(&Outbox) -> anyhow::Result<()> + use<> {
    let log = log.clone();
    move |outbox| {
        let by_get = outbox.0.get();
        let by_get_async = outbox.0.get_async().now_or_never().unwrap();
        log.push_ok(describe(by_get.and(by_get_async)))
    }
}

#[test]
fn a_hook_resolves_existing_instances_but_builds_none_however_its_owner_closes() {
    type SetLifetime<T> = fn(Registration<'_, T>) -> Registration<'_, T>;
    let lifetimes: [(SetLifetime<Outbox>, SetLifetime<Db>); 7] = [
        (|service| service.singleton(), |service| service.singleton()),
        (|service| service.singleton(), |service| service.transient()),
        (|service| service.singleton(), |service| service.pooled(1)),
        (|service| service.per_thread(), |service| service.per_thread()),
        (|service| service.scoped(), |service| service.scoped()),
        (|service| service.scoped(), |service| service.singleton()),
        (|service| service.transient(), |service| service.transient()),
    ];
    let endings: [fn(Scope, Container); 3] = [
        |scope, app| {
            scope.close().unwrap();
            app.close().unwrap();
        },
        |scope, app| {
            block_on(scope.close_async()).unwrap();
            block_on(app.close_async()).unwrap();
        },
        |scope, app| {
            drop(scope);
            drop(app);
        },
    ];
    for (holder, dependency) in lifetimes {
        for end in endings {
            for (is_used, expected) in [(true, &["reached", "db"][..]), (false, &["closed"])] {
                let log = Log::default();
                let app = build(|s| {
                    holder(s.register(Outbox)).on_dispose(flush(&log));
                    dependency(s.register(|| Db)).on_dispose(log.hook("db"));
                });
                let scope = app.scope();
                let outbox = scope.resolve::<Outbox>().unwrap();
                if is_used {
                    assert!(outbox.0.get().is_ok());
                }
                end(scope, app);
                assert_eq!(log.take(), expected);
                fails(Closed, outbox.0.get());
            }
        }
    }
}

#[test]
fn a_hook_cannot_resolve_a_disposed_instance() {
    let log = Log::default();
    let app = build(|s| {
        s.register(Outbox).singleton().on_dispose(flush(&log));
        s.register(|_: Arc<Outbox>| Db).singleton().on_dispose(log.hook("db"));
        s.decorate(|inner: Arc<Db>| inner);
    });
    app.resolve::<Db>().unwrap();
    app.close().unwrap();
    assert_eq!(log.take(), ["db", "closed"]);
}

#[test]
fn the_hook_of_an_exiting_thread_resolves_the_instances_of_that_thread() {
    let log = Log::default();
    let app = build(|s| {
        s.register(Outbox).per_thread().on_dispose(flush(&log));
        s.register(|| Db).per_thread().on_dispose(log.hook("db"));
    });
    for (is_used, expected) in [(true, &["reached", "db"][..]), (false, &["closed"])] {
        let app = app.clone();
        let work = move || {
            let outbox = app.resolve::<Outbox>().unwrap();
            if is_used {
                assert!(outbox.0.get().is_ok());
            }
        };
        std::thread::spawn(work).join().unwrap();
        assert_eq!(log.take(), expected);
    }
}

#[test]
fn a_hook_resolves_through_every_handle_and_through_the_container() {
    type Handles = Holds<(Factory<A>, Named<A>, Factory<B>)>;
    let log = Log::default();
    let this = Arc::new(OnceLock::<Container>::new());
    let seen = log.clone();
    let inner = Arc::downgrade(&this);
    let hook = move |Holds((factory, named, transients)): &Handles| {
        let app = inner.upgrade().unwrap().get().unwrap().clone();
        factory.create()?;
        named.get("a")?;
        app.resolve::<A>()?;
        app.get::<Arc<A>>()?;
        app.resolve_ref::<A>()?;
        block_on(app.resolve_async::<A>())?;
        assert_eq!(app.resolve_all::<A>()?.len(), 1);
        // Only the hook's own thread may still resolve, and even that thread cannot build a transient.
        let on_other_thread =
            std::thread::spawn(move || describe(app.resolve::<A>())).join().unwrap();
        seen.push_ok([describe(transients.create()), on_other_thread].join(", "))
    };
    let app = this.get_or_init(|| {
        build(|s| {
            s.register(Holds::<(Factory<A>, Named<A>, Factory<B>)>)
                .singleton()
                .eager()
                .on_dispose(hook);
            s.register(|| A).named("a").singleton().eager();
            s.register(|| B);
        })
    });
    app.close().unwrap();
    assert_eq!(log.take(), ["closed, closed"]);
}

#[test]
fn a_transient_that_a_hook_builds_through_a_lazy_is_disposed_too() {
    type Holder = Holds<Lazy<A>>;
    /// Registers a `Holder` whose dispose hook builds a transient `A`, which logs its own disposal.
    fn holder<'a>(s: &'a mut Builder, log: &Log) -> Registration<'a, Holder> {
        s.register(|| A).on_dispose(log.hook("transient"));
        s.register(Holds::<Lazy<A>>).on_dispose(|holder| Ok(holder.0.get().map(drop)?))
    }
    let log = Log::default();
    let app = build(|s| _ = holder(s, &log).pooled(1));
    let _on_loan = app.resolve::<Holder>().unwrap();
    for _ in 0..100 {
        drop(app.resolve::<Holder>().unwrap());
    }
    // Each resolve disposes the surplus instance that the previous resolve created.
    assert_eq!(log.take().len(), 99);

    let app = build(|s| _ = holder(s, &log).per_thread());
    let other = app.clone();
    std::thread::spawn(move || drop(other.resolve::<Holder>())).join().unwrap();
    assert_eq!(log.take(), ["transient"]);

    let app = build(|s| {
        holder(s, &log);
        s.try_register(|_: Arc<Holder>| "x".parse::<u8>()).singleton();
    });
    fails(Failed, app.resolve::<u8>());
    assert_eq!(log.take(), ["transient"]);
}

#[test]
fn a_close_ends_even_if_each_hook_builds_two_more_instances() {
    struct Hydra([Lazy<Hydra>; 2]);
    let log = Log::default();
    let app = build(|s| {
        let build_both = |hydra: &Hydra| {
            for head in &hydra.0 {
                drop(head.get());
            }
            Ok(())
        };
        s.register(|left, right| Hydra([left, right]))
            .on_dispose(log.hook("head"))
            .on_dispose(build_both);
        s.try_register(|_: Arc<Hydra>| "x".parse::<u8>()).singleton();
    });
    fails(Failed, app.resolve::<u8>());
    // The failed attempt disposes its own head, and then two rounds follow.
    assert_eq!(log.take().len(), 1 + 2 + 4);
    app.close().unwrap();
    assert_eq!(log.take().len(), 8);
}

#[test]
fn a_chain_of_hooks_that_each_build_the_next_service_is_disposed_whole() {
    type Middle = Holds<Lazy<A>>;
    type Top = Holds<Lazy<Middle>>;
    let log = Log::default();
    let app = build(|s| {
        s.register(|| A).on_dispose(log.hook("last"));
        s.register(Holds::<Lazy<A>>).on_dispose(|middle| Ok(middle.0.get().map(drop)?));
        s.register(Holds::<Lazy<Middle>>).on_dispose(|top| Ok(top.0.get().map(drop)?));
        s.try_register(|_: Arc<Top>| "x".parse::<u8>()).singleton();
    });
    fails(Failed, app.resolve::<u8>());
    assert_eq!(log.take(), ["last"]);
}
