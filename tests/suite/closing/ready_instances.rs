//! Tests the hooks of ready instances, which are registered with `instance` and shared with forks.

use crate::prelude::*;

/// Builds a container with two ready instances: an `A` whose dispose hook logs "disposed", and a `B`
/// whose create hook logs "created".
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
fn the_hooks_of_a_ready_instance_run_even_if_the_instance_is_never_resolved() {
    let log = Log::default();
    let app = with_ready_instances(&log);
    assert_eq!(log.take(), ["created"]);
    app.close().unwrap();
    assert_eq!(log.take(), ["disposed"]);
}

#[test]
fn a_ready_instance_outlives_its_dropped_container_while_a_fork_provides_the_instance() {
    let log = Log::default();
    let source = || build(|s| _ = s.instance(Arc::new(A)).on_dispose(log.hook("disposed")));
    let services = source().fork();
    let first = services.build().unwrap();
    let second = first.child().build().unwrap().fork().build().unwrap();
    first.resolve_ref::<A>().unwrap();
    first.close().unwrap();
    second.resolve::<A>().unwrap();
    assert!(log.take().is_empty());
    second.close().unwrap();
    assert_eq!(log.take(), ["disposed"]);
    drop(first);
    drop(second);
    assert!(log.take().is_empty());

    let mut services = source().fork();
    services.replace(Arc::new(A));
    let _fork_with_replacement = services.build().unwrap();
    let never_built = source().fork();
    assert_eq!(log.take(), ["disposed"]);
    drop(never_built);
    assert_eq!(log.take(), ["disposed"]);
}

#[test]
fn the_last_fork_runs_a_ready_instances_async_hook_after_its_dependents() {
    let log = Log::default();
    let source = build(|s| {
        s.instance(Arc::new(A)).on_dispose_async(log.async_hook("A"));
        s.register(|_: Arc<A>| B).singleton().on_dispose(log.hook("B"));
    });
    let first = source.fork().build().unwrap();
    let last = source.fork().build().unwrap();
    drop(source);
    first.close().unwrap();
    last.resolve::<B>().unwrap();
    fails(AsyncRequired, last.close());
    futures_executor::block_on(last.close_async()).unwrap();
    assert_eq!(log.take(), ["B", "A"]);
}

#[test]
fn a_fork_does_not_return_a_ready_instance_whose_source_was_closed() {
    let log = Log::default();
    let source = build(|s| {
        s.instance(Arc::new(A)).on_dispose(log.hook("disposed"));
        s.register(Holds::<Arc<A>>);
    });
    let earlier = source.fork().build().unwrap();
    earlier.resolve_ref::<A>().unwrap();
    source.close().unwrap();
    for fork in [earlier, source.fork().build().unwrap()] {
        says(&fails(Closed, fork.resolve::<A>()), &["was disposed", "forked from"]);
        fails(Closed, fork.resolve_ref::<A>());
        fails(Closed, futures_executor::block_on(fork.resolve_async::<Holds<Arc<A>>>()));
    }
    drop(source);
    assert_eq!(log.take(), ["disposed"]);
}
