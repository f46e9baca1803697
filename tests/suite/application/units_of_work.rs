//! `Scope::run` and `ScopeFactory`.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;

use anyhow::{Result, anyhow};
use container::{Outcome, Scope};
use futures_util::FutureExt;
use futures_util::future::join;

use crate::prelude::*;

struct Transaction;

/// A transaction that awaits as it begins, and in the middle of its hook.
fn with_transaction(services: &mut Builder, log: &Log) {
    let (begun, ended) = (log.clone(), log.clone());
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

async fn work(scope: Scope, ending: fn() -> Result<()>) -> Result<()> {
    scope.resolve_async::<Transaction>().await?;
    pause().await;
    ending()
}

type Ending = (fn() -> Result<()>, &'static str, Option<bool>);

const ENDINGS: [Ending; 3] = [
    (|| Ok(()), "Success", Some(true)),
    (|| Err(anyhow!("out of stock")), "Failed", Some(false)),
    (|| panic!("in a unit of work"), "Panicked", None),
];

#[test]
fn hooks_receive_the_outcome_of_the_unit_of_work() {
    let log = Log::default();
    let app = build(|s| _ = s.register(|| A).scoped().on_dispose_with(log.outcome()));
    for (ending, outcome, is_ok) in ENDINGS {
        let scope = app.scope();
        let run = || scope.run(|scope| scope.resolve::<A>().map(|_| ending())?);
        assert_eq!(catch_unwind(AssertUnwindSafe(run)).ok().map(|it| it.is_ok()), is_ok);
        assert_eq!(log.take(), [outcome]);
        fails(Closed, scope.resolve::<A>());
    }
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| with_transaction(s, &log));
        for (ending, outcome, is_ok) in ENDINGS {
            let unit = app.scope().run_async(move |scope| work(scope, ending));
            assert_eq!(
                AssertUnwindSafe(unit).catch_unwind().await.ok().map(|it| it.is_ok()),
                is_ok
            );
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
        for ((ending, ..), expected) in ENDINGS.into_iter().zip(["disk full", "out of stock"]) {
            says(&units.run(|_| ending()).unwrap_err().to_string(), &[expected]);
            says(
                &units.run_async(|_| async move { ending() }).await.unwrap_err().to_string(),
                &[expected],
            );
        }
    });
}

#[test]
fn a_unit_cancelled_at_any_await_point_ends_its_transaction_once() {
    everywhere(|| async {
        let expected: [&[&str]; 4] =
            [&[], &[], &["begin", "Dropped", "ended"], &["begin", "Failed", "ended"]];
        for (polls, expected) in expected.into_iter().enumerate() {
            for next_chance in 0..3 {
                let log = Log::default();
                let app = build(|s| {
                    with_transaction(s, &log);
                    s.register_async(|| async { anyhow::Ok(A) });
                });
                let mut unit = Box::pin(app.scope().run_async(|it| work(it, ENDINGS[1].0)));
                (0..polls).for_each(|_| assert!(unit.as_mut().now_or_never().is_none()));
                drop(unit);
                // Those who take over may be cancelled too.
                app.scope().run_async(|_| async { anyhow::Ok(()) }).now_or_never();
                // Inside a runtime the rollback has a task of its own, which other work does not wait for.
                let is_in_runtime = tokio::runtime::Handle::try_current().is_ok();
                match next_chance {
                    _ if is_in_runtime => app.close_async().await.unwrap(),
                    0 => app.close_async().await.unwrap(),
                    1 => app
                        .scope()
                        .run_async(|_| pause().then(|()| pause()).map(anyhow::Ok))
                        .await
                        .unwrap(),
                    _ => drop(app.resolve_async::<A>().await.unwrap()),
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
            let begin =
                |it: Arc<Connection>| it.lock_owned().map(|it| anyhow::Ok(Held(Some(it).into())));
            let end = |it: Arc<Held>| pause().map(move |()| anyhow::Ok(_ = it.0.lock().take()));
            s.register_async(begin).scoped().on_dispose_async(end);
        });
        let units = app.get::<ScopeFactory<Held>>().unwrap();
        let mut stuck = Box::pin(units.run_async(|_| std::future::pending::<Result<()>>()));
        assert!(stuck.as_mut().now_or_never().is_none());
        let waiting = units.run_async(|_| async { anyhow::Ok(7) });
        assert_eq!(join(waiting, async { drop(stuck) }).await.0.unwrap(), 7);
    });
}

#[test]
fn the_hooks_of_a_cancelled_unit_can_use_handles_and_run_units() {
    type Holder = Holds<(Lazy<A>, ScopeFactory<A>)>;
    everywhere(|| async {
        let log = Log::default();
        let seen = log.clone();
        let hook = move |it: Arc<Holder>| {
            let log = seen.clone();
            async move {
                let (lazy, units) = &it.0;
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
    let (log, token) = (Log::default(), Arc::new(A));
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
    assert_eq!((log.take(), Arc::strong_count(&token)), (vec!["sync".to_owned()], 1));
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
    let with_event = consumers.iter().map(|it| it.with(Arc::new('a')).with(Arc::new('b')));
    assert!(
        with_event
            .map(|it| it.run(|text| anyhow::Ok(text.to_string())).unwrap())
            .eq(["mail b0", "bill b1"])
    );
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
