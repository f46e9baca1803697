//! Tests when dispose hooks run, which outcome they receive, and how their failures are reported.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

use container::{Outcome, Scope};

use crate::prelude::*;

#[test]
fn each_owner_disposes_its_own_instances_once_newest_first() {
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
    scope.resolve::<C>().unwrap();
    scope.resolve::<B>().unwrap();
    scope.close().unwrap();
    scope.close().unwrap();
    drop(scope);
    assert_eq!(log.take(), ["B", "C, first hook", "C, second hook", "B"]);
    app.close().unwrap();
    app.close().unwrap();
    drop(app);
    assert_eq!(log.take(), ["A"]);
}

#[test]
fn hooks_that_fail_or_panic_do_not_stop_the_close_and_are_all_reported() {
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
    assert_eq!(error.failures().len(), 3);
    assert!(error.downcast_ref::<std::fmt::Error>().is_some());
    says(
        &fails(Failed, Err::<(), _>(error)),
        &["3 dispose hooks", "u8 (", "number 7", "C (", "panicked: boom", "B ("],
    );
    app.close().unwrap();
}

#[test]
fn a_hook_receives_the_outcome_of_its_scope() {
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
        |scope| {
            scope.mark_failed();
            scope.close().unwrap();
        },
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
fn the_container_keeps_no_transient_and_refuses_a_transient_with_a_dispose_hook() {
    let built = Counter::default();
    let app = build(|s| {
        s.register(|| A).on_create(|_| Ok(()));
        s.register(built.numbers()).on_dispose(|_| Ok(()));
        s.register(Holds::<Arc<usize>>);
    });
    assert_eq!(Arc::strong_count(&app.resolve::<A>().unwrap()), 1);
    let scope = app.scope();
    assert_eq!(Arc::strong_count(&scope.resolve::<A>().unwrap()), 1);
    drop(scope);
    says(
        &fails(ScopeRequired, app.resolve::<Holds<Arc<usize>>>()),
        &["dispose hook", "needed by Holds", "from a scope"],
    );
    fails(ScopeRequired, app.get::<Lazy<usize>>().unwrap().get());
    assert_eq!(built.get(), 0);
}

#[test]
fn a_singleton_may_have_a_lazy_but_not_a_factory_of_a_disposable_transient() {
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
fn the_transients_of_a_failed_singleton_are_disposed_at_once() {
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

#[test]
fn only_success_means_commit() {
    let all = [Outcome::Success, Outcome::Failed, Outcome::Dropped, Outcome::Panicked];
    assert_eq!(all.map(Outcome::is_success), [true, false, false, false]);
}

#[test]
fn a_hook_may_close_its_own_owner() {
    watchdog(|| {
        let log = Log::default();
        let this = Arc::new(OnceLock::<Container>::new());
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

#[test]
fn sync_verify_skips_services_with_async_dispose_hooks() {
    let begun = Counter::default();
    let log = Log::default();
    let app = build(|s| {
        s.register(begun.numbers()).scoped().on_dispose_async(log.async_hook("rolled back"));
        s.register(Holds::<Arc<usize>>).scoped();
        s.delegate(|resolver| Ok(resolver.resolve::<usize>().map(|_| Arc::new(A))?));
        s.register(|| B).on_dispose_async(log.async_hook("B"));
        s.register(|| C).scoped().on_dispose_with(log.outcome());
    });
    app.verify().unwrap();
    assert_eq!(begun.get(), 0);
    assert_eq!(log.take(), ["Failed"]);
    futures_executor::block_on(app.verify_async()).unwrap();
    assert_eq!(begun.get(), 1);
    assert_eq!(log.take().len(), 3);
}

#[test]
fn a_failed_start_also_reports_the_dispose_hooks_that_failed() {
    let failing = |s: &mut Builder| {
        s.register(|| A).singleton().eager().on_dispose(|_| anyhow::bail!("stuck"));
    };
    let report = wired(|s| {
        failing(s);
        s.try_register(|| Err::<B, _>(anyhow::anyhow!("no route"))).singleton().eager();
    });
    says(&report.build().unwrap_err().to_string(), &["2 problems", "no route", "stuck"]);
    let app = build(|s| {
        failing(s);
        s.register_async(|| async { Err::<B, _>(anyhow::anyhow!("no route")) }).singleton();
    });
    says(&fails(Failed, futures_executor::block_on(app.start())), &["no route", "stuck"]);
}
