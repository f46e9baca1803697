//! Closes that meet other work, or a cancellation, half way.

use std::future::pending;
use std::pin::pin;

use container::{Registration, Stop};
use futures_executor::block_on;
use futures_util::FutureExt;

use crate::prelude::*;

#[test]
fn a_handle_that_was_made_by_hand_is_no_dispose_hook() {
    let (log, seen) = (Log::default(), Log::default());
    let (entered, release) = (Stop::new(), Stop::new());
    let (inside, gate) = (entered.clone(), release.clone());
    let app = build(|s| {
        s.register(|| A).scoped().on_dispose(log.hook("job"));
        s.register(|| B).scoped().on_dispose_async(move |_| {
            inside.request();
            gate.requested().map(Ok)
        });
    });
    // The container's close waits for this scope, and stays open meanwhile.
    let closing = app.scope();
    closing.resolve::<B>().unwrap();
    let mut close = pin!(closing.close_async());
    assert!(close.as_mut().now_or_never().is_none());
    let mut run = pin!(app.run(async {}));
    assert!(run.as_mut().now_or_never().is_none());

    let (jobs, results) = (app.get::<ScopeFactory<A>>().unwrap(), seen.clone());
    let by_hand = Factory::from_fn(move || {
        results.push(format!("{:?}", jobs.open().map(drop).map_err(|it| it.kind())));
        Ok(Arc::new(C))
    });
    by_hand.create().unwrap();
    assert_eq!(seen.take(), ["Err(Closed)"]);
    release.request();
    block_on(close).and(block_on(run)).unwrap();
}

#[test]
fn a_failed_commit_is_reported_by_the_close_that_follows_a_cancelled_one() {
    let wire = |s: &mut Builder, life: fn(Registration<'_, u8>) -> Registration<'_, u8>| {
        life(s.register(|| 1_u8).named("next")).on_dispose_async(|_| pending());
        life(s.register(|| 2_u8)).on_dispose(|_| anyhow::bail!("the commit failed"));
    };
    let app = build(|s| wire(s, |it| it.scoped()));
    let scope = app.scope();
    scope.resolve_all::<u8>().unwrap();
    assert!(scope.close_async().now_or_never().is_none());
    says(&fails(Failed, block_on(scope.close_async())), &["the commit failed"]);
    block_on(scope.close_async()).unwrap();

    let late = app.scope();
    late.resolve_named::<u8>("next").unwrap();
    app.close().unwrap();
    assert!(late.close_async().now_or_never().is_none());
    says(&fails(Closed, block_on(late.close_async())), &["rolled back"]);

    let app = build(|s| wire(s, |it| it.singleton().eager()));
    assert!(app.close_async().now_or_never().is_none());
    says(&fails(Failed, app.close()), &["the commit failed"]);
}

#[test]
fn members_that_were_disposed_while_a_later_one_was_awaited_are_not_handed_out() {
    for is_parameter in [false, true] {
        let log = Log::default();
        let app = build(|s| {
            s.register(|| 1_u8).on_dispose(log.hook("disposed"));
            s.register_async(|| pause().map(|()| anyhow::Ok(2_u8)));
            s.register(|_: Vec<Arc<u8>>| A);
        });
        let scope = app.scope();
        let mut getting = match is_parameter {
            true => scope.resolve_async::<A>().map(|it| it.map(drop)).boxed(),
            false => scope.get_async::<Vec<Arc<u8>>>().map(|it| it.map(drop)).boxed(),
        };
        assert!(getting.as_mut().now_or_never().is_none());
        scope.close().unwrap();
        assert_eq!(log.take(), ["disposed"]);
        fails(Closed, block_on(getting));
    }
}

#[test]
fn what_a_hook_builds_through_a_lazy_is_disposed_with_its_instance() {
    type Holder = Holds<Lazy<A>>;
    fn holder<'a>(s: &'a mut Builder, log: &Log) -> Registration<'a, Holder> {
        s.register(|| A).on_dispose(log.hook("transient"));
        s.register(Holds::<Lazy<A>>).on_dispose(|it| Ok(it.0.get().map(drop)?))
    }
    let log = Log::default();
    let app = build(|s| _ = holder(s, &log).pooled(1));
    let _on_loan = app.resolve::<Holder>().unwrap();
    (0..100).for_each(|_| drop(app.resolve::<Holder>().unwrap()));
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
