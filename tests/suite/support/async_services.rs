//! Async constructors and hooks that yield once, so that a test can act while they are suspended.

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use crate::prelude::*;

/// Returns an async constructor that yields once, and then increments `built` and returns its
/// previous count.
pub fn async_numbers(
    built: &Counter,
) -> impl Fn() -> BoxFuture<'static, anyhow::Result<usize>> + use<> {
    let built = built.clone();
    move || {
        let built = built.clone();
        pause().map(move |()| Ok(built.bump())).boxed()
    }
}

/// Returns an async hook that records `name` in the log, and then yields once.
pub fn yielding_hook<T>(
    log: &Log,
    name: &'static str,
) -> impl Fn(Arc<T>) -> BoxFuture<'static, anyhow::Result<()>> + use<T> {
    let log = log.clone();
    move |_| {
        log.push(name);
        pause().map(Ok).boxed()
    }
}

/// Polls a future at most `polls` times, and returns whether the future completed.
pub fn poll_up_to<F: Future + Unpin>(future: &mut F, polls: usize) -> bool {
    for _ in 0..polls {
        if (&mut *future).now_or_never().is_some() {
            return true;
        }
    }
    false
}
