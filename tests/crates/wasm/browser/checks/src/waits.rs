//! Checks that the container's waits let JavaScript timers fire, and report no false errors.

use std::future::pending;
use std::sync::{Arc, Mutex};

use container::{BuildError, Container, Lazy, Outcome, ScopeFactory, Stop};
use futures_util::FutureExt;
use futures_util::future::join;
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::spawn_local;

use crate::sleep;

/// The events of one check, in the order in which they happened.
#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    fn push(&self, event: impl Into<String>) {
        self.0.lock().unwrap().push(event.into());
    }

    fn events(&self) -> Vec<String> {
        self.0.lock().unwrap().clone()
    }
}

/// A scoped service whose dispose hook awaits a timer, and then logs its outcome.
struct Transaction(Arc<Log>);

impl Transaction {
    async fn end(self: Arc<Self>, outcome: Outcome) -> anyhow::Result<()> {
        sleep(10).await;
        self.0.push(format!("{outcome:?}"));
        Ok(())
    }
}

fn app_with_transactions(log: &Log) -> Result<Container, BuildError> {
    let mut services = Container::builder();
    services.instance(Arc::new(log.clone()));
    services.register(Transaction).scoped().on_dispose_async_with(Transaction::end);
    services.build()
}

/// Logs when the future that owns it is dropped.
struct LogsDrop(Log);

impl Drop for LogsDrop {
    fn drop(&mut self) {
        self.0.push("work dropped");
    }
}

#[wasm_bindgen]
pub async fn a_task_given_a_lazy_waits_for_a_constructor_that_awaits_a_timer() -> Result<(), JsError>
{
    async fn construct(itself: Lazy<u8>, log: Arc<Log>, ended: Arc<Stop>) -> anyhow::Result<u8> {
        spawn_local(async move {
            let result = itself.get_async().await;
            log.push(format!("{:?}", result.map_err(|error| error.kind())));
            ended.request();
        });
        sleep(10).await;
        Ok(7)
    }

    let log = Log::default();
    let task_ended = Stop::new();
    let mut services = Container::builder();
    services.instance(Arc::new(log.clone()));
    services.instance(Arc::new(task_ended.clone()));
    services.register_async(construct).singleton();
    let app = services.build()?;
    app.resolve_async::<u8>().await?;
    task_ended.requested().await;
    assert_eq!(log.events(), ["Ok(7)"]);
    Ok(())
}

#[wasm_bindgen]
pub async fn two_callers_share_a_constructor_that_awaits_a_timer() -> Result<(), JsError> {
    let mut services = Container::builder();
    services.register_async(|| sleep(10).map(|()| anyhow::Ok(7_u8))).singleton();
    services.register(|number: Arc<u8>| u16::from(*number));
    let app = services.build()?;
    let (number, wider) = join(app.resolve_async::<u8>(), app.resolve_async::<u16>()).await;
    assert_eq!(*number?, 7);
    assert_eq!(*wider?, 7);
    Ok(())
}

#[wasm_bindgen]
pub async fn a_close_waits_for_a_commit_that_awaits_a_timer() -> Result<(), JsError> {
    let log = Log::default();
    let app = app_with_transactions(&log)?;
    let units = app.get::<ScopeFactory<Transaction>>()?;
    let commit = units.run_async(async |_| anyhow::Ok(()));
    let close = async {
        let closed = app.close_async().await;
        log.push("closed");
        closed
    };
    let (committed, closed) = join(commit, close).await;
    committed.unwrap();
    closed?;
    assert_eq!(log.events(), ["Success", "closed"]);
    Ok(())
}

#[wasm_bindgen]
pub async fn a_rollback_waits_until_the_container_is_polled() -> Result<(), JsError> {
    let log = Log::default();
    let app = app_with_transactions(&log)?;
    let units = app.get::<ScopeFactory<Transaction>>()?;
    let cancel_a_unit = || {
        let unit = units.run_async(|_| pending::<anyhow::Result<()>>());
        assert!(unit.now_or_never().is_none());
    };

    cancel_a_unit();
    sleep(50).await;
    assert!(log.events().is_empty());
    units.run_async(|_| sleep(50).map(anyhow::Ok)).await.unwrap();
    assert_eq!(log.events(), ["Dropped", "Success"]);

    cancel_a_unit();
    app.close_async().await?;
    assert_eq!(log.events(), ["Dropped", "Success", "Dropped"]);
    Ok(())
}

#[wasm_bindgen]
pub async fn cancelled_work_in_another_task_is_dropped_before_the_rollback() -> Result<(), JsError>
{
    let log = Log::default();
    let app = app_with_transactions(&log)?;
    let outer = app.scope();
    let inner = outer.scope();
    inner.resolve::<Transaction>()?;
    let guard = LogsDrop(log.clone());
    spawn_local(async move {
        let work = async move {
            let _guard = guard;
            pending::<anyhow::Result<()>>().await
        };
        inner.run_async(|_| work).await.unwrap_err();
    });
    sleep(1).await;

    assert!(outer.run_async(|_| pending::<anyhow::Result<()>>()).now_or_never().is_none());
    app.close_async().await?;
    assert_eq!(log.events(), ["work dropped", "Dropped"]);
    Ok(())
}

#[wasm_bindgen]
pub async fn cancelled_work_that_nobody_polls_does_not_starve_the_timer_of_the_rollback()
-> Result<(), JsError> {
    let log = Log::default();
    let app = app_with_transactions(&log)?;
    let outer = app.scope();
    let inner = outer.scope();
    inner.resolve::<Transaction>()?;
    let mut forgotten = Box::pin(inner.run_async(|_| pending::<anyhow::Result<()>>()));
    assert!((&mut forgotten).now_or_never().is_none());

    assert!(outer.run_async(|_| pending::<anyhow::Result<()>>()).now_or_never().is_none());
    app.close_async().await?;
    assert_eq!(log.events(), ["Dropped"]);
    assert!(forgotten.await.is_err());
    Ok(())
}
