//! A transaction on a pool of one connection, for the tests of rollbacks.

use std::future::pending;

use anyhow::Result;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::prelude::*;

pub struct Transaction(pub parking_lot::Mutex<Option<OwnedSemaphorePermit>>);

/// A transaction on a pool of one, whose hook awaits `delay` before it gives its connection back.
pub fn with_pool_of_one(services: &mut Builder, log: &Log, delay: fn() -> BoxFuture<'static, ()>) {
    services.register(|| Semaphore::new(1)).singleton().on_dispose(log.hook("pool closed"));
    let begin = |pool: Arc<Semaphore>| {
        pool.acquire_owned().map(|it| it.map(|it| Transaction(Some(it).into())))
    };
    let log = log.clone();
    services.register_async(begin).scoped().on_dispose_async_with(move |it, outcome| {
        let log = log.clone();
        delay()
            .map(move |()| log.push_ok(format!("{outcome:?}")).map(|()| drop(it.0.lock().take())))
    });
}

pub fn briefly() -> BoxFuture<'static, ()> {
    pause().then(|()| pause()).boxed()
}

/// A unit of work that has its `T`, and will never end.
pub fn stuck<T: container::Service>(app: &Container) -> BoxFuture<'static, Result<()>> {
    let mut unit = app.get::<ScopeFactory<T>>().unwrap().run_async(|_| pending()).boxed();
    assert!(unit.as_mut().now_or_never().is_none());
    unit
}
