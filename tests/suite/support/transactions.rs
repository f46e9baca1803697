//! A fake database transaction on a pool with a single connection, for the tests of rollbacks.

use std::future::pending;

use anyhow::Result;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, TryFutureExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::prelude::*;

/// A fake transaction, which owns the pool's only connection until its dispose hook has run.
pub struct Transaction(pub parking_lot::Mutex<Option<OwnedSemaphorePermit>>);

/// Registers a singleton pool with a single connection, and a scoped [`Transaction`] that waits for
/// that connection.
///
/// The transaction's dispose hook awaits `delay`, logs the outcome and releases the connection. The
/// pool's dispose hook logs "pool closed".
pub fn with_pool_of_one(services: &mut Builder, log: &Log, delay: fn() -> BoxFuture<'static, ()>) {
    services.register(|| Semaphore::new(1)).singleton().on_dispose(log.hook("pool closed"));
    let begin = |pool: Arc<Semaphore>| {
        pool.acquire_owned().map_ok(|connection| Transaction(Some(connection).into()))
    };
    let log = log.clone();
    services.register_async(begin).scoped().on_dispose_async_with(move |transaction, outcome| {
        let log = log.clone();
        delay().map(move |()| {
            log.push(format!("{outcome:?}"));
            drop(transaction.0.lock().take());
            Ok(())
        })
    });
}

/// Returns a future that yields twice, on any executor.
pub fn briefly() -> BoxFuture<'static, ()> {
    pause().then(|()| pause()).boxed()
}

/// Starts a unit of work that resolves `T` and then waits forever. Dropping the returned future
/// cancels the unit.
pub fn stuck<T: container::Service>(app: &Container) -> BoxFuture<'static, Result<()>> {
    let mut unit = app.get::<ScopeFactory<T>>().unwrap().run_async(|_| pending()).boxed();
    assert!(unit.as_mut().now_or_never().is_none());
    unit
}
