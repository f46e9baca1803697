//! Tests that with `start_required`, `start` builds only the singletons that the application needs.

use std::future::ready;

use futures_executor::block_on;

use crate::prelude::*;

struct Pool;

/// Starts a container that has an async singleton `Pool`, a sync singleton `A` and the registrations
/// made by `wire`. Returns which of the two singletons were built, as "pool" and "a".
fn started(wire: fn(&mut Builder)) -> Vec<String> {
    let log = Log::default();
    let app = build(|s| {
        s.register_async(|| ready(anyhow::Ok(Pool))).singleton().on_create(log.hook("pool"));
        s.register(|| A).singleton().on_create(log.hook("a"));
        s.start_required();
    });
    let mut services = app.fork();
    wire(&mut services);
    block_on(services.build().unwrap().start()).unwrap();
    log.take()
}

/// Registers and requires a scoped service whose only parameter has the type `D`.
fn required<D: container::LentParameters + Send + Sync>(services: &mut Builder)
where
    fn(D) -> Holds<D>: container::Constructor<(D,), Output = Holds<D>>,
{
    services.register(Holds as fn(D) -> Holds<D>).scoped();
    services.require::<Holds<D>>();
}

#[test]
fn start_builds_the_dependencies_of_requirements_tasks_and_eager_services() {
    assert_eq!(started(|_| {}), [""; 0]);
    assert_eq!(started(required::<(Arc<Pool>, Option<Arc<A>>)>), ["pool", "a"]);
    assert_eq!(started(required::<ScopeFactory<A>>), ["a"]);
    assert_eq!(
        started(|s| _ = s.register(|_: &A| B).singleton().task(|_, _| ready(Ok(())))),
        ["a"]
    );
    assert_eq!(started(|s| _ = s.register(|_: &Pool| B).singleton().eager()), ["pool"]);
    assert_eq!(started(required::<ScopeFactory>), [""; 0]);
}

#[test]
fn start_builds_only_async_singletons_behind_a_handle_or_a_delegate() {
    assert_eq!(started(required::<(Lazy<Pool>, Lazy<A>)>), ["pool"]);
    assert_eq!(started(required::<(Factory<Pool>, Factory<A>)>), ["pool"]);
    assert_eq!(started(|s| _ = s.delegate(|_| Ok(Arc::new(B)))), [""; 0]);
    let reached = |s: &mut Builder| {
        s.delegate(|_| Ok(Arc::new(B)));
        s.require::<B>();
    };
    assert_eq!(started(reached), ["pool"]);
}

#[test]
fn start_skips_a_pool_whose_only_dependent_is_mocked() {
    let mocked = |s: &mut Builder| {
        s.register(|_: &Pool| String::from("real")).implements::<dyn Word>(|it| it).singleton();
        s.require::<dyn Word>();
        s.replace::<dyn Word>(Arc::new(String::from("mock")));
    };
    assert_eq!(started(mocked), [""; 0]);
}

#[test]
fn run_does_not_begin_if_a_sync_singleton_of_a_handler_cannot_be_built() {
    for starts_required in [false, true] {
        let log = Log::default();
        let app = build(|s| {
            s.try_register(|| "eighty".parse::<u16>()).singleton();
            _ = s.handler(|_: container::axum::Inject<u16>| async {});
            let log = log.clone();
            s.register(|| A).singleton().task(move |_, _| ready(log.push_ok("serving")));
            if starts_required {
                s.start_required();
            }
        });
        let has_failed = block_on(app.run(async {})).is_err();
        assert_eq!(has_failed, starts_required);
        assert_eq!(log.take().is_empty(), starts_required);
    }
}
