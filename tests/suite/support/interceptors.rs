//! Interceptors and helpers that the tests of proxies and stubs share.

use std::fmt::Debug;

use container::Service;
use container::proxy::{AsyncCall, Call, Interceptable, Interceptor, Reply};

use crate::prelude::*;

/// An interceptor that logs each call as `TAG Trait::method`, followed by `failed` if the call returns an
/// error. A test can tell two spies apart by their tags.
pub struct Spy<const TAG: char = '>'>(pub Log);

impl<const TAG: char> Interceptor for Spy<TAG> {
    fn intercept<C: Call>(&self, call: C) -> C::Reply {
        self.0.push(format!("{TAG} {}", call.method()));
        let reply = call.proceed();
        if reply.is_err() {
            self.0.push("failed");
        }
        reply
    }

    async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
        self.0.push(format!("{TAG} async {}", call.method()));
        pause().await;
        let reply = call.proceed().await;
        pause().await;
        if reply.is_err() {
            self.0.push("failed");
        }
        reply
    }
}

/// An interceptor that calls a method until the method succeeds, at most three times.
pub struct Retry;

impl Interceptor for Retry {
    fn intercept<C: Call>(&self, mut call: C) -> C::Reply {
        for _ in 0..2 {
            match call.attempt() {
                Some(reply) if !reply.is_err() => return reply,
                Some(_) => continue,
                None => break,
            }
        }
        call.proceed()
    }

    async fn intercept_async<C: AsyncCall>(&self, mut call: C) -> C::Reply {
        for _ in 0..2 {
            if let Some(reply) = call.attempt().await.filter(|reply| !reply.is_err()) {
                return reply;
            }
        }
        call.proceed().await
    }
}

/// Returns `service` wrapped in a proxy that passes each call through `interceptor`.
pub fn through<T, I>(interceptor: I, service: Arc<T>) -> Arc<T>
where
    T: ?Sized + Service + Interceptable<I>,
    I: Interceptor,
{
    let app = build(|s| {
        s.strict();
        s.instance(service);
        s.instance(Arc::new(interceptor));
        s.intercept::<T, I>();
    });
    app.resolve().unwrap()
}

/// Runs `work`, which must panic, and returns the panic message.
pub fn panic_of<R: Debug>(work: impl FnOnce() -> R) -> String {
    let panic = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_err();
    *panic.downcast().unwrap()
}
