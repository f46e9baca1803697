//! Tests units of work, which `Scope::run` and `ScopeFactory` start: their outcomes, their
//! cancellation and their inputs.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;

use anyhow::{Result, anyhow};
use container::{Outcome, Scope};
use futures_util::FutureExt;
use futures_util::future::join;

use crate::prelude::*;

struct Transaction;

/// Registers a scoped `Transaction` whose constructor and dispose hook each yield once. The constructor
/// logs "begin". The hook logs the outcome before yielding, and "ended" afterwards.
fn with_transaction(services: &mut Builder, log: &Log) {
    let begun = log.clone();
    let ended = log.clone();
    let begin = move || {
        let log = begun.clone();
        pause().map(move |()| log.push_ok("begin").map(|()| Transaction))
    };
    services.register_async(begin).scoped().on_dispose_async_with(move |_, outcome| {
        let log = ended.clone();
        log.push(format!("{outcome:?}"));
        pause().map(move |()| log.push_ok("ended"))
    });
}

/// Begins the scope's transaction, yields once, and returns the result of `ending`.
async fn work(scope: Scope, ending: fn() -> Result<()>) -> Result<()> {
    scope.resolve_async::<Transaction>().await?;
    pause().await;
    ending()
}

/// A way for a unit of work to end, with the expected results.
struct Ending {
    /// The last step of the work.
    finish: fn() -> Result<()>,
    /// The name of the outcome that the dispose hooks receive.
    outcome: &'static str,
    /// Whether the unit returns `Ok`, or `None` if the unit panics.
    is_ok: Option<bool>,
}

const SUCCEEDS: Ending = Ending { finish: || Ok(()), outcome: "Success", is_ok: Some(true) };
const FAILS: Ending =
    Ending { finish: || Err(anyhow!("out of stock")), outcome: "Failed", is_ok: Some(false) };
const PANICS: Ending =
    Ending { finish: || panic!("in a unit of work"), outcome: "Panicked", is_ok: None };

#[test]
fn hooks_receive_the_outcome_of_the_unit_of_work() {
    let log = Log::default();
    let app = build(|s| _ = s.register(|| A).scoped().on_dispose_with(log.outcome()));
    for Ending { finish, outcome, is_ok } in [SUCCEEDS, FAILS, PANICS] {
        let scope = app.scope();
        let run = || {
            scope.run(|scope| {
                scope.resolve::<A>()?;
                finish()
            })
        };
        let returned = catch_unwind(AssertUnwindSafe(run)).ok();
        assert_eq!(returned.map(|result| result.is_ok()), is_ok);
        assert_eq!(log.take(), [outcome]);
        fails(Closed, scope.resolve::<A>());
    }
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| with_transaction(s, &log));
        for Ending { finish, outcome, is_ok } in [SUCCEEDS, FAILS, PANICS] {
            let unit = app.scope().run_async(move |scope| work(scope, finish));
            let returned = AssertUnwindSafe(unit).catch_unwind().await.ok();
            assert_eq!(returned.map(|result| result.is_ok()), is_ok);
            assert_eq!(log.take(), ["begin", outcome, "ended"]);
        }
    });
}

#[test]
fn a_failed_commit_is_returned_unless_the_work_failed_first() {
    everywhere(|| async {
        let app =
            build(|s| _ = s.register(|| A).scoped().on_dispose(|_| Err(anyhow!("disk full"))));
        let units = app.get::<ScopeFactory<A>>().unwrap();
        for (finish, expected) in [(SUCCEEDS.finish, "disk full"), (FAILS.finish, "out of stock")] {
            let error = units.run(|_| finish()).unwrap_err();
            says(&error.to_string(), &[expected]);
            let error = units.run_async(|_| async move { finish() }).await.unwrap_err();
            says(&error.to_string(), &[expected]);
        }
    });
}

#[test]
fn a_unit_cancelled_at_any_await_point_ends_its_transaction_once() {
    /// The call that gets the next chance to finish a pending rollback.
    enum NextCall {
        Close,
        UnitOfWork,
        Resolve,
    }

    everywhere(|| async {
        // The expected log, indexed by the number of polls before the unit is dropped.
        let expected: [&[&str]; 4] =
            [&[], &[], &["begin", "Dropped", "ended"], &["begin", "Failed", "ended"]];
        for (polls, expected) in expected.into_iter().enumerate() {
            for next_call in [NextCall::Close, NextCall::UnitOfWork, NextCall::Resolve] {
                let log = Log::default();
                let app = build(|s| {
                    with_transaction(s, &log);
                    s.register_async(|| async { anyhow::Ok(A) });
                });
                let mut unit = Box::pin(app.scope().run_async(|scope| work(scope, FAILS.finish)));
                for _ in 0..polls {
                    assert!(unit.as_mut().now_or_never().is_none());
                }
                drop(unit);
                // A unit that takes over the pending rollback may itself be cancelled.
                app.scope().run_async(|_| async { anyhow::Ok(()) }).now_or_never();
                // Inside a runtime the rollback has a task of its own, which other work does not wait for.
                let is_in_runtime = tokio::runtime::Handle::try_current().is_ok();
                let next_call = if is_in_runtime { NextCall::Close } else { next_call };
                match next_call {
                    NextCall::Close => app.close_async().await.unwrap(),
                    NextCall::UnitOfWork => {
                        let work = |_| pause().then(|()| pause()).map(anyhow::Ok);
                        app.scope().run_async(work).await.unwrap();
                    }
                    NextCall::Resolve => {
                        app.resolve_async::<A>().await.unwrap();
                    }
                }
                assert_eq!(log.take(), expected);
                app.close().unwrap();
            }
        }
    });
}

#[test]
fn a_waiting_unit_receives_the_connection_of_a_cancelled_unit() {
    type Connection = tokio::sync::Mutex<()>;
    struct Held(parking_lot::Mutex<Option<tokio::sync::OwnedMutexGuard<()>>>);
    everywhere(|| async {
        let app = build(|s| {
            s.register(Connection::default).singleton();
            let begin = |connection: Arc<Connection>| async move {
                let guard = connection.lock_owned().await;
                anyhow::Ok(Held(Some(guard).into()))
            };
            let end = |held: Arc<Held>| async move {
                pause().await;
                drop(held.0.lock().take());
                anyhow::Ok(())
            };
            s.register_async(begin).scoped().on_dispose_async(end);
        });
        let units = app.get::<ScopeFactory<Held>>().unwrap();
        let mut stuck = Box::pin(units.run_async(|_| std::future::pending::<Result<()>>()));
        assert!(stuck.as_mut().now_or_never().is_none());
        let waiting = units.run_async(|_| async { anyhow::Ok(7) });
        // `join` polls `waiting` first, so that unit is waiting for the connection when `stuck` is cancelled.
        let (result, ()) = join(waiting, async { drop(stuck) }).await;
        assert_eq!(result.unwrap(), 7);
    });
}

#[test]
fn the_hooks_of_a_cancelled_unit_can_use_handles_and_run_units() {
    type Holder = Holds<(Lazy<A>, ScopeFactory<A>)>;
    everywhere(|| async {
        let log = Log::default();
        let seen = log.clone();
        let hook = move |holder: Arc<Holder>| {
            let log = seen.clone();
            async move {
                let (lazy, units) = &holder.0;
                units.run_async(|_| pause().map(anyhow::Ok)).await?;
                log.push_ok(lazy.get().is_ok())
            }
        };
        let app = build(|s| {
            s.register(|| A).scoped();
            s.register(|_: Arc<A>, handles: (Lazy<A>, ScopeFactory<A>)| Holds(handles))
                .scoped()
                .on_dispose_async(hook);
        });
        let units = app.get::<ScopeFactory<Holder>>().unwrap();
        assert!(units.run_async(|_| std::future::pending::<Result<()>>()).now_or_never().is_none());
        fails(AsyncRequired, app.close());
        app.close_async().await.unwrap();
        assert_eq!(log.take(), ["true"]);
    });
}

#[test]
fn a_sync_unit_with_an_async_hook_fails_and_is_rolled_back_later() {
    let log = Log::default();
    let seen = log.clone();
    let hook = move |_, outcome: Outcome| std::future::ready(seen.push_ok(format!("{outcome:?}")));
    let app = build(|s| _ = s.register(|| A).scoped().on_dispose_async_with(hook));
    says(&fails(AsyncRequired, app.scope().run(|scope| scope.resolve::<A>())), &["run_async"]);
    futures_executor::block_on(app.close_async()).unwrap();
    assert_eq!(log.take(), ["Failed"]);
}

#[test]
fn dropping_the_container_frees_the_instances_of_cancelled_units() {
    let log = Log::default();
    let token = Arc::new(A);
    let app = build(|s| {
        s.instance(token.clone());
        let holder = s.register(Holds::<Arc<A>>).scoped();
        holder.on_dispose_async(log.async_hook("async")).on_dispose(log.hook("sync"));
    });
    let units = app.get::<ScopeFactory<Holds<Arc<A>>>>().unwrap();
    assert!(
        pin!(units.run_async(|_| std::future::pending::<Result<()>>())).now_or_never().is_none()
    );
    drop(app);
    assert_eq!(log.take(), ["sync"]);
    assert_eq!(Arc::strong_count(&token), 1);
    fails(Closed, units.open());
}

#[test]
fn a_singleton_opens_a_scope_with_inputs_for_each_consumer() {
    type Bus = Holds<Vec<ScopeFactory<String>>>;
    let built = Counter::default();
    let app = build(|s| {
        s.scope_input::<char>();
        s.register(built.numbers()).scoped();
        s.register(|event: Arc<char>, transaction: Arc<usize>| {
            format!("mail {event}{transaction}")
        });
        s.register(|event: Arc<char>, transaction: Arc<usize>| {
            format!("bill {event}{transaction}")
        });
        s.register(Holds::<Vec<ScopeFactory<String>>>).singleton();
    });
    let consumers = &app.resolve_ref::<Bus>().unwrap().0;
    let mut texts = Vec::new();
    for consumer in consumers {
        // The later input replaces the earlier input of the same type.
        let with_event = consumer.with(Arc::new('a')).with(Arc::new('b'));
        texts.push(with_event.run(|text| anyhow::Ok(text.to_string())).unwrap());
    }
    assert_eq!(texts, ["mail b0", "bill b1"]);
    says(
        &fails(NotProvided, consumers[0].run(Ok)),
        &["see no inputs of the request", ".with(value)"],
    );
    fails(Missing, consumers[0].with(Arc::new(A)).open());
    says(&app.graph().to_string(), &["╌ scope factory: String"]);
    says(&problem(Missing, |s| _ = s.register(|_: ScopeFactory<A>| B)), &["A", "needed by B"]);
}

#[test]
fn a_scope_factory_outlives_its_scope_and_closes_with_the_container() {
    let app = build(|s| {
        s.optional_scope_input::<u8>();
        s.register(Holds::<ScopeFactory>).scoped();
    });
    let request = app.scope();
    request.provide(Arc::new(1_u8)).unwrap();
    let scopes = request.resolve::<Holds<ScopeFactory>>().unwrap().0.clone();
    request.close().unwrap();
    assert!(scopes.open().unwrap().get::<Option<Arc<u8>>>().unwrap().is_none());
    says(&app.graph().to_string(), &["[scoped, needs unseen]"]);
    app.close().unwrap();
    fails(Closed, scopes.open());
}

#[test]
fn the_worker_of_a_fork_or_child_uses_its_mocks() {
    let app = build(|s| {
        word(s, "real").scoped();
        s.register(Holds::<ScopeFactory<dyn Word>>).singleton().eager();
        s.register(Holds::<ScopeFactory>).singleton().eager();
    });
    for mut services in [app.fork(), app.child()] {
        services.replace::<dyn Word>(Arc::new(String::from("mock")));
        let test = services.build().unwrap();
        let typed = test.resolve::<Holds<ScopeFactory<dyn Word>>>().unwrap().0.run(anyhow::Ok);
        let untyped =
            test.resolve::<Holds<ScopeFactory>>().unwrap().0.open().unwrap().resolve::<dyn Word>();
        assert_eq!([typed.unwrap().text(), untyped.unwrap().text()], ["mock"; 2]);
    }
}

#[test]
fn a_scope_factory_can_be_made_by_hand() {
    let built = Counter::default();
    let jobs = ScopeFactory::from_fn(move || Ok(Arc::new(built.bump()))).with(Arc::new(A));
    assert_eq!([0; 2].map(|_| *jobs.run(anyhow::Ok).unwrap()), [0, 1]);
    assert_eq!(*ScopeFactory::from_value(Arc::new(7)).open().unwrap().resolve::<i32>().unwrap(), 7);
    let scopes = ScopeFactory::from_container(build(|s| _ = s.register(|| A).scoped()));
    scopes.open().unwrap().resolve::<A>().unwrap();
}
