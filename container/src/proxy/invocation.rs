//! A call as generated code hands it over: the arguments, and a function that passes them on.
//!
//! That function is told whether this is the last time. If so it may move the arguments, and gives
//! `Some`. If not it copies them, and gives `None` when it cannot.

use std::cell::Cell;
use std::ops::Deref;

use futures_util::future::BoxFuture;

use super::call::{AsyncCall, Call, Interceptor, Method, MethodNames, Refuser, Reply, Sealed};
use super::error_readers::ErrorReader;
use super::error_ref::ErrorRef;
use super::probes::ErrorFactory;

/// What the macro and the compiler know of a method that gives an `R`.
pub struct MethodInfo<R> {
    /// The names of the method and of its trait.
    pub names: &'static MethodNames,
    /// Whether the method takes a `&mut`.
    pub has_mutable_argument: bool,
    /// How to make its error.
    pub error_factory: ErrorFactory<R>,
    /// How to read its error.
    pub read_error: ErrorReader<R>,
}

/// What that function gives. A `Cell` keeps `None` from being stored as a spare value of `R`, so the
/// compiler knows that the last call gave `Some`, and the proxy can jump straight to the service.
type Forwarded<R> = Option<Cell<R>>;

/// Wraps what the service returned.
#[inline]
pub fn forwarded<R>(result: R) -> Forwarded<R> {
    Some(Cell::new(result))
}

/// Passes a sync call through the interceptor.
#[inline]
pub fn intercept<A, R>(
    interceptor: &impl Interceptor,
    info: MethodInfo<R>,
    arguments: A,
    forward: impl Fn(&mut A, bool) -> Forwarded<R>,
) -> R {
    interceptor.intercept(Invocation { info, arguments, forward }).value
}

type ForwardAsync<A, R> = for<'a> fn(&'a mut A, bool) -> Forwarded<BoxFuture<'a, R>>;

/// Passes an async call through the interceptor.
pub fn intercept_async<'a, A: Send + 'a, R: Send + 'a>(
    interceptor: impl Deref<Target: Interceptor> + Send + 'a,
    info: MethodInfo<R>,
    arguments: A,
    forward: ForwardAsync<A, R>,
) -> BoxFuture<'a, R> {
    let call = Invocation { info, arguments, forward };
    Box::pin(async move { interceptor.intercept_async(call).await.value })
}

struct Invocation<A, R, F> {
    info: MethodInfo<R>,
    arguments: A,
    forward: F,
}

struct CallReply<R> {
    value: R,
    read_error: ErrorReader<R>,
}

struct CallRefuser<R> {
    make: fn(anyhow::Error) -> R,
    read_error: ErrorReader<R>,
}

impl<R> Refuser<CallReply<R>> for CallRefuser<R> {
    fn refuse(&self, error: impl Into<anyhow::Error>) -> CallReply<R> {
        CallReply { value: (self.make)(error.into()), read_error: self.read_error }
    }
}

#[track_caller]
fn cannot_refuse(method: Method, error: anyhow::Error) -> ! {
    panic!(
        "a call of {method} was refused: {error:#}\n  \
         help: to get this as an error, have it return a Result whose error is From<anyhow::Error>\n  \
         help: a generic trait must say so itself: write the Result in its method, and put that bound \
         on its error parameter"
    )
}

const LAST_CALL: &str = "the last call moves its arguments";

macro_rules! common_methods {
    () => {
        type Reply = CallReply<R>;
        type Refuser = CallRefuser<R>;

        #[inline]
        fn method(&self) -> Method {
            Method(self.info.names)
        }

        #[inline]
        fn has_mutable_argument(&self) -> bool {
            self.info.has_mutable_argument
        }

        #[inline]
        fn can_refuse(&self) -> bool {
            self.info.error_factory.make.is_some()
        }

        #[track_caller]
        fn refuse(self, error: impl Into<anyhow::Error>) -> CallReply<R> {
            match self.refuser() {
                Some(refuser) => refuser.refuse(error),
                None => cannot_refuse(self.method(), error.into()),
            }
        }

        fn refuser(&self) -> Option<CallRefuser<R>> {
            Some(CallRefuser {
                make: self.info.error_factory.make?,
                read_error: self.info.read_error,
            })
        }
    };
}

impl<A, R, F: Fn(&mut A, bool) -> Forwarded<R>> Call for Invocation<A, R, F> {
    common_methods!();

    #[inline]
    fn proceed(mut self) -> CallReply<R> {
        let value = (self.forward)(&mut self.arguments, true).expect(LAST_CALL).into_inner();
        CallReply { value, read_error: self.info.read_error }
    }

    #[inline]
    fn attempt(&mut self) -> Option<CallReply<R>> {
        let value = (self.forward)(&mut self.arguments, false)?.into_inner();
        Some(CallReply { value, read_error: self.info.read_error })
    }
}

impl<A: Send, R: Send> AsyncCall for Invocation<A, R, ForwardAsync<A, R>> {
    common_methods!();

    async fn proceed(mut self) -> CallReply<R> {
        let value = (self.forward)(&mut self.arguments, true).expect(LAST_CALL).into_inner().await;
        CallReply { value, read_error: self.info.read_error }
    }

    async fn attempt(&mut self) -> Option<CallReply<R>> {
        let value = (self.forward)(&mut self.arguments, false)?.into_inner().await;
        Some(CallReply { value, read_error: self.info.read_error })
    }
}

impl<R> Reply for CallReply<R> {
    #[inline]
    fn is_err(&self) -> bool {
        (self.read_error)(&self.value).is_some()
    }

    #[inline]
    fn error(&self) -> Option<ErrorRef<'_>> {
        (self.read_error)(&self.value)
    }
}

impl<A, R, F> Sealed for Invocation<A, R, F> {}
impl<R> Sealed for CallReply<R> {}
impl<R> Sealed for CallRefuser<R> {}
