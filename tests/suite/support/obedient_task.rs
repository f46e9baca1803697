//! A background task that ends as soon as the application asks, for the tests of shutdown.

use anyhow::Result;
use container::Stop;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use crate::prelude::*;

/// Returns a task that waits until asked to stop, and then logs `name` and ends.
pub fn obeys<T>(
    log: &Log,
    name: &'static str,
) -> impl Fn(Arc<T>, Stop) -> BoxFuture<'static, Result<()>> + use<T> {
    let log = log.clone();
    move |_, stop| {
        let log = log.clone();
        stop.requested().map(move |()| log.push_ok(name)).boxed()
    }
}
