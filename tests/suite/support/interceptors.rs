//! Interceptors and helpers that the tests of proxies and stubs share.

use std::fmt::Debug;

use container::Service;
use container::proxy::{AsyncCall, Call, Interceptable, Interceptor, Reply};

use crate::prelude::*;

/// Logs each call and how it ended, after its tag.
pub struct Spy<const TAG: char = '>'>(pub Log);

impl<const TAG: char> Interceptor for Spy<TAG> {
    fn intercept<C: Call>(&self, call: C) -> C::Reply {
        self.0.push(format!("{TAG} {}", call.method()));
        let reply = call.proceed();
        reply.is_err().then(|| self.0.push("failed"));
        reply
    }

    async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
        self.0.push(format!("{TAG} async {}", call.method()));
        pause().await;
        let reply = call.proceed().await;
        pause().await;
        reply.is_err().then(|| self.0.push("failed"));
        reply
    }
}

/// Makes up to three calls.
pub struct Retry;

impl Interceptor for Retry {
    fn intercept<C: Call>(&self, mut call: C) -> C::Reply {
        (0..2)
            .map_while(|_| call.attempt())
            .find(|it| !it.is_err())
            .unwrap_or_else(|| call.proceed())
    }

    async fn intercept_async<C: AsyncCall>(&self, mut call: C) -> C::Reply {
        for _ in 0..2 {
            if let Some(reply) = call.attempt().await.filter(|it| !it.is_err()) {
                return reply;
            }
        }
        call.proceed().await
    }
}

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

pub fn panic_of<R: Debug>(work: impl FnOnce() -> R) -> String {
    let panic = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_err();
    *panic.downcast().unwrap()
}
