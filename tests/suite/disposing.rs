use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

use container::{Outcome, Scope};

use crate::prelude::*;

#[test]
fn each_owner_disposes_what_it_built_once_newest_first() {
    let log = Log::default();
    let app = build(|s| {
        s.register(|_: Arc<B>| C)
            .scoped()
            .on_dispose(log.hook("C, first hook"))
            .on_dispose(log.hook("C, second hook"));
        s.register(|_: Arc<A>| B).on_dispose(log.hook("B"));
        s.register(|| A).singleton().on_dispose(log.hook("A"));
        s.register(|| 0_u8).singleton().on_dispose(log.hook("never built"));
    });
    let scope = app.scope();
    scope.resolve::<C>().and(scope.resolve::<B>()).unwrap();
    scope.close().and(scope.close()).unwrap();
    drop(scope);
    assert_eq!(log.take(), ["B", "C, first hook", "C, second hook", "B"]);
    app.close().and(app.close()).unwrap();
    drop(app);
    assert_eq!(log.take(), ["A"]);
}

#[test]
fn hooks_that_fail_or_panic_stop_nothing_and_are_all_returned() {
    let log = Log::default();
    let app = build(|s| {
        s.register(|| A).singleton().eager().on_dispose_with(log.outcome());
        s.register(|| B).singleton().eager().on_dispose(|_| Err(std::fmt::Error.into()));
        s.register(|| C).singleton().eager().on_dispose(|_| panic!("boom"));
        s.register(|| 7_u8).singleton().eager().on_dispose(|n| panic!("number {n}"));
        s.register(|| 0_u16).singleton().eager().on_dispose_with(log.outcome());
    });
    let error = app.close().unwrap_err();
    assert_eq!(log.take(), ["Success", "Failed"]);
    assert!(error.failures().len() == 3 && error.downcast_ref::<std::fmt::Error>().is_some());
    says(
        &fails(Failed, Err::<(), _>(error)),
        &["3 dispose hooks", "u8 (", "number 7", "C (", "panicked: boom", "B ("],
    );
    app.close().unwrap();
}

#[test]
fn a_hook_learns_how_its_scope_ended() {
    let log = Log::default();
    let app = build(|s| _ = s.register(|| A).scoped().on_dispose_with(log.outcome()));
    struct ClosesOnDrop(Scope);
    impl Drop for ClosesOnDrop {
        fn drop(&mut self) {
            self.0.close().unwrap();
        }
    }
    let endings: [fn(Scope); 6] = [
        |scope| scope.close().unwrap(),
        |scope| (scope.mark_failed(), scope.close().unwrap()).1,
        |scope| scope.mark_failed(),
        drop,
        |_scope| panic!("in a request"),
        |scope| {
            let _guard = ClosesOnDrop(scope);
            panic!("in a request")
        },
    ];
    for end in endings {
        let scope = app.scope();
        scope.resolve::<A>().unwrap();
        drop(catch_unwind(AssertUnwindSafe(|| end(scope))));
    }
    assert_eq!(log.take(), ["Success", "Failed", "Failed", "Dropped", "Panicked", "Panicked"]);
}

#[test]
fn the_root_keeps_no_transient_and_refuses_a_disposable_one() {
    let built = Counter::default();
    let app = build(|s| {
        s.register(|| A).on_create(|_| Ok(()));
        s.register(built.numbers()).on_dispose(|_| Ok(()));
        s.register(Holds::<Arc<usize>>);
    });
    assert_eq!(
        [app.resolve::<A>(), app.scope().resolve::<A>()].map(|it| Arc::strong_count(&it.unwrap())),
        [1, 1]
    );
    says(
        &fails(ScopeRequired, app.resolve::<Holds<Arc<usize>>>()),
        &["dispose hook", "needed by Holds", "from a scope"],
    );
    fails(ScopeRequired, app.get::<Lazy<usize>>().unwrap().get());
    assert_eq!(built.get(), 0);
}

#[test]
fn the_root_owns_a_disposable_that_a_singleton_holds_but_no_endless_supply() {
    let log = Log::default();
    let disposable = |s: &mut Builder| _ = s.register(|| A).named("a").on_dispose(log.hook("A"));
    let app = build(|s| {
        disposable(s);
        s.register(Holds::<Lazy<A>>).singleton();
        s.register(Holds::<Factory<A>>).scoped();
        s.register(|| B).singleton().on_dispose(|_| Ok(()));
        s.register(Holds::<Factory<B>>).singleton();
    });
    app.resolve::<Holds<Lazy<A>>>().unwrap().0.get().unwrap();
    assert!(log.take().is_empty());
    drop(app);
    assert_eq!(log.take(), ["A"]);

    let text = problem(ScopeRequired, |s| {
        disposable(s);
        s.register(|_: Factory<A>, _: Named<A>| B).singleton();
    });
    says(&text, &["singleton B would create A \"a\"", "no scope"]);
    let text = problem(ScopeRequired, |s| {
        disposable(s);
        s.register(|_: Arc<A>| C).named("c");
        s.register(Holds::<Named<C>>);
        s.register(|_: Arc<Holds<Named<C>>>| B).singleton();
    });
    let chain = text.lines().nth(1).unwrap();
    assert!(chain.rsplit(" -> ").next().unwrap().starts_with("Holds<Named<C>>"), "{text}");
}

#[test]
fn what_a_failed_singleton_had_gathered_is_disposed_at_once() {
    let log = Log::default();
    let app = build(|s| {
        s.register(|| A).on_dispose_with(log.outcome());
        s.try_register(|_: Arc<A>| Err::<B, _>(std::fmt::Error)).singleton();
    });
    fails(Failed, app.resolve::<B>());
    assert_eq!(log.take(), ["Failed"]);
    app.close().unwrap();
    assert!(log.take().is_empty());
}

#[test]
fn a_failing_eager_singleton_leaks_nothing() {
    let log = Log::default();
    let text = problem(Failed, |s| {
        s.register(|| A).singleton().eager().on_dispose_with(log.outcome());
        s.try_register(|| Err::<B, _>(anyhow::anyhow!("no route"))).singleton();
        s.register(|_: Arc<B>| C).singleton().eager();
        s.register(|_: Arc<B>| 0_u8).singleton().eager();
    });
    says(&text, &["failed: B", "no route"]);
    assert_eq!(log.take(), ["Failed"]);
}

fn with_ready_instances(log: &Log) -> Container {
    build(|s| {
        s.instance(Arc::new(A)).on_dispose(log.hook("disposed"));
        s.instance(Arc::new(B)).on_create(log.hook("created"));
    })
}

#[test]
fn a_ready_instance_is_disposed_by_its_first_container_alone() {
    let log = Log::default();
    let app = with_ready_instances(&log);
    for other in [app.fork(), app.child()] {
        other.build().unwrap().verify().unwrap();
    }
    assert_eq!(log.take(), ["created"]);
    drop(app);
    assert_eq!(log.take(), ["disposed"]);
}

#[test]
fn a_ready_instance_has_its_hooks_run_though_nobody_resolves_it() {
    let log = Log::default();
    let app = with_ready_instances(&log);
    assert_eq!(log.take(), ["created"]);
    app.close().unwrap();
    assert_eq!(log.take(), ["disposed"]);
}

#[test]
fn only_success_means_commit() {
    let all = [Outcome::Success, Outcome::Failed, Outcome::Dropped, Outcome::Panicked];
    assert_eq!(all.map(Outcome::is_success), [true, false, false, false]);
}

#[test]
fn a_hook_may_close_its_own_owner() {
    watchdog(|| {
        let (log, this) = (Log::default(), Arc::new(OnceLock::<Container>::new()));
        let inner = Arc::downgrade(&this);
        let app = this.get_or_init(|| {
            build(|s| {
                s.register(|| A).singleton().eager().on_dispose_with(log.outcome());
                s.register(|| B)
                    .singleton()
                    .eager()
                    .on_dispose(move |_| Ok(inner.upgrade().unwrap().get().unwrap().close()?));
            })
        });
        app.close().unwrap();
        assert_eq!(log.take(), ["Success"]);
    });
}
