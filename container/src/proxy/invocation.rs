//! A call as generated code hands it over: the arguments, and a function that passes them on.
//!
//! That function is told whether this is the last time. If so it may move the arguments, and gives
//! `Some`. If not it copies them, and gives `None` when it cannot.

use std::cell::Cell;
use std::ops::Deref;

use futures_util::future::BoxFuture;

use super::call::{AsyncCall, Call, Interceptor, Method, Names, Reply, Sealed};
use super::probes::Errors;

/// What that function gives. A `Cell` keeps `None` from being stored as a spare value of `R`, so the
/// compiler knows that the last call gave `Some`, and the proxy can jump straight to the service.
type Forwarded<R> = Option<Cell<R>>;

/// Wraps what the service returned.
#[inline(always)]
pub fn forwarded<R>(result: R) -> Forwarded<R> {
    Some(Cell::new(result))
}

/// Passes a sync call through the interceptor.
#[inline(always)]
pub fn intercept<A, R>(
    interceptor: &impl Interceptor,
    names: &'static Names,
    errors: Errors<R>,
    arguments: A,
    forward: impl Fn(&mut A, bool) -> Forwarded<R>,
) -> R {
    interceptor.intercept(Invocation { method: Method(names), errors, arguments, forward }).value
}

type ForwardAsync<A, R> = for<'a> fn(&'a mut A, bool) -> Forwarded<BoxFuture<'a, R>>;

/// Passes an async call through the interceptor.
pub fn intercept_async<'a, A: Send + 'a, R: Send + 'a>(
    interceptor: impl Deref<Target: Interceptor> + Send + 'a,
    names: &'static Names,
    errors: Errors<R>,
    arguments: A,
    forward: ForwardAsync<A, R>,
) -> BoxFuture<'a, R> {
    let call = Invocation { method: Method(names), errors, arguments, forward };
    Box::pin(async move { interceptor.intercept_async(call).await.value })
}

struct Invocation<A, R, F> {
    method: Method,
    errors: Errors<R>,
    arguments: A,
    forward: F,
}

struct Answer<R> {
    value: R,
    is_err: fn(&R) -> bool,
}

const LAST_CALL: &str = "the last call moves its arguments";

macro_rules! common_methods {
    () => {
        type Reply = Answer<R>;

        #[inline]
        fn method(&self) -> Method {
            self.method
        }

        #[inline]
        fn can_refuse(&self) -> bool {
            self.errors.make.is_some()
        }

        #[track_caller]
        fn refuse(self, error: impl Into<anyhow::Error>) -> Answer<R> {
            let (method, error) = (self.method, error.into());
            match self.errors.make {
                Some(make) => Answer { value: make(error), is_err: self.errors.is_err },
                None => panic!(
                    "a call of {method} was refused: {error:#}\n  \
                     help: to get this as an error, have it return a Result whose error is From<anyhow::Error>"
                ),
            }
        }
    };
}

impl<A, R, F: Fn(&mut A, bool) -> Forwarded<R>> Call for Invocation<A, R, F> {
    common_methods!();

    #[inline(always)]
    fn proceed(mut self) -> Answer<R> {
        let value = (self.forward)(&mut self.arguments, true).expect(LAST_CALL).into_inner();
        Answer { value, is_err: self.errors.is_err }
    }

    #[inline]
    fn attempt(&mut self) -> Option<Answer<R>> {
        let value = (self.forward)(&mut self.arguments, false)?.into_inner();
        Some(Answer { value, is_err: self.errors.is_err })
    }
}

impl<A: Send, R: Send> AsyncCall for Invocation<A, R, ForwardAsync<A, R>> {
    common_methods!();

    async fn proceed(mut self) -> Answer<R> {
        let value = (self.forward)(&mut self.arguments, true).expect(LAST_CALL).into_inner().await;
        Answer { value, is_err: self.errors.is_err }
    }

    async fn attempt(&mut self) -> Option<Answer<R>> {
        let value = (self.forward)(&mut self.arguments, false)?.into_inner().await;
        Some(Answer { value, is_err: self.errors.is_err })
    }
}

impl<R> Reply for Answer<R> {
    #[inline]
    fn is_err(&self) -> bool {
        (self.is_err)(&self.value)
    }
}

impl<A, R, F> Sealed for Invocation<A, R, F> {}
impl<R> Sealed for Answer<R> {}
