//! What a dispose hook can reach while its owner closes.

use std::sync::OnceLock;

use container::{Registration, Result, Scope};
use futures_executor::block_on;
use futures_util::FutureExt;

use crate::prelude::*;

struct Db;
struct Outbox(Lazy<Db>);

fn answer<T>(result: Result<T>) -> String {
    result.map_or_else(|error| error.kind().to_string(), |_| "reached".into())
}

fn flush(log: &Log) -> impl Fn(&Outbox) -> anyhow::Result<()> + use<> {
    let log = log.clone();
    move |outbox| {
        log.push_ok(answer(outbox.0.get().and(outbox.0.get_async().now_or_never().unwrap())))
    }
}

#[test]
fn a_hook_resolves_existing_instances_but_builds_none_however_its_owner_closes() {
    type Life<T> = fn(Registration<'_, T>) -> Registration<'_, T>;
    let lives: [(Life<Outbox>, Life<Db>); 7] = [
        (|it| it.singleton(), |it| it.singleton()),
        (|it| it.singleton(), |it| it.transient()),
        (|it| it.singleton(), |it| it.pooled(1)),
        (|it| it.per_thread(), |it| it.per_thread()),
        (|it| it.scoped(), |it| it.scoped()),
        (|it| it.scoped(), |it| it.singleton()),
        (|it| it.transient(), |it| it.transient()),
    ];
    let endings: [fn(Scope, Container); 3] = [
        |scope, app| scope.close().and(app.close()).unwrap(),
        |scope, app| block_on(scope.close_async()).and(block_on(app.close_async())).unwrap(),
        |scope, app| drop((scope, app)),
    ];
    for ((holder, dependency), end) in lives.iter().flat_map(|it| endings.map(|end| (it, end))) {
        for (is_used, expected) in [(true, &["reached", "db"][..]), (false, &["closed"])] {
            let log = Log::default();
            let app = build(|s| {
                holder(s.register(Outbox)).on_dispose(flush(&log));
                dependency(s.register(|| Db)).on_dispose(log.hook("db"));
            });
            let scope = app.scope();
            let outbox = scope.resolve::<Outbox>().unwrap();
            assert!(!is_used || outbox.0.get().is_ok());
            end(scope, app);
            assert_eq!(log.take(), expected);
            fails(Closed, outbox.0.get());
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
        let work =
            move || assert!(app.resolve::<Outbox>().is_ok_and(|it| !is_used || it.0.get().is_ok()));
        std::thread::spawn(work).join().unwrap();
        assert_eq!(log.take(), expected);
    }
}

#[test]
fn a_hook_resolves_through_every_handle_and_through_the_container() {
    type Handles = Holds<(Factory<A>, Named<A>, Factory<B>)>;
    let (log, this) = (Log::default(), Arc::new(OnceLock::<Container>::new()));
    let (seen, inner) = (log.clone(), Arc::downgrade(&this));
    let hook = move |Holds((factory, named, transients)): &Handles| {
        let app = inner.upgrade().unwrap().get().unwrap().clone();
        factory.create().and(named.get("a")).and(app.resolve::<A>()).and(app.get::<Arc<A>>())?;
        app.resolve_ref::<A>().and(block_on(app.resolve_async::<A>()))?;
        assert_eq!(app.resolve_all::<A>()?.len(), 1);
        let stranger = std::thread::spawn(move || answer(app.resolve::<A>())).join().unwrap();
        seen.push_ok([answer(transients.create()), stranger].join(", "))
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
