//! Implements [`Call`] and [`AsyncCall`], and connects generated proxy methods to an interceptor.
//!
//! A proxy method supplies the caller's arguments as a tuple. It also supplies a function that calls
//! the real service with those arguments. An interceptor may call the service several times, for
//! example to retry, so that function has two modes:
//!
//! - `Call::proceed` makes the last call. The function moves the arguments into the service's method.
//! - `Call::attempt` makes a call that may be repeated. The function clones the arguments. If they
//!   cannot be cloned, it returns `None` without calling the service.

use std::cell::Cell;
use std::ops::Deref;

use futures_util::future::BoxFuture;

use super::call::{AsyncCall, Call, Interceptor, Method, MethodNames, Refuser, Reply, Sealed};
use super::error_readers::ErrorReader;
use super::error_ref::ErrorRef;
use super::probes::ErrorFactory;

/// Describes an intercepted method whose return type is `R`. The code that `#[proxy]` generates creates
/// a `MethodInfo` for each call.
pub struct MethodInfo<R> {
    /// The names of the method and of its trait.
    pub names: &'static MethodNames,
    /// Whether the method takes a `&mut` argument.
    pub has_mutable_argument: bool,
    /// Converts an interceptor's error to the method's return type.
    pub error_factory: ErrorFactory<R>,
    /// Extracts the error from the method's return value.
    pub read_error: ErrorReader<R>,
}

// The `Cell` stops the compiler from storing `None` as an unused bit pattern of `R` (the niche
// optimization). With a separate tag, the optimizer can see that a call which moves its arguments
// always returns `Some`. The check for `None` is then removed, and the proxy can jump straight to the
// service.
/// The result of forwarding an intercepted call to the real service. `Some` contains the service's
/// return value. `None` means that the service was not called, because the arguments could not be
/// cloned for a possible retry.
///
/// The `Cell` is never mutated. It only changes the memory layout, which lets the optimizer remove a
/// check for `None`.
type Forwarded<R> = Option<Cell<R>>;

/// Returns `Some(Cell::new(result))`, where `result` is the return value of an intercepted method. The
/// code that `#[proxy]` generates uses this function to report that the method was called. That code
/// returns `None` instead if it had to skip the call.
#[inline]
pub fn forwarded<R>(result: R) -> Forwarded<R> {
    Some(Cell::new(result))
}

/// Passes a call of a sync method to the interceptor, and returns the value that the method's caller
/// receives.
///
/// The interceptor may call the real service several times, each time through `forward`. The `bool`
/// parameter of `forward` is `true` if no more calls can follow, so that `arguments` can be moved
/// instead of cloned.
#[inline]
pub fn intercept<A, R>(
    interceptor: &impl Interceptor,
    info: MethodInfo<R>,
    arguments: A,
    forward: impl Fn(&mut A, bool) -> Forwarded<R>,
) -> R {
    interceptor.intercept(Invocation { info, arguments, forward }).value
}

/// A function that calls an async method of the real service with the stored arguments `A`. An
/// interceptor may repeat the call. The `bool` is `true` if no more calls can follow, so that the
/// arguments can be moved instead of cloned.
type ForwardAsync<A, R> = for<'a> fn(&'a mut A, bool) -> Forwarded<BoxFuture<'a, R>>;

/// Returns a future that passes a call of an async method to the interceptor, and outputs the value
/// that the method's caller receives.
///
/// The interceptor may call the real service several times, each time through `forward`. The `bool`
/// parameter of `forward` is `true` if no more calls can follow, so that `arguments` can be moved
/// instead of cloned.
pub fn intercept_async<'a, A: Send + 'a, R: Send + 'a>(
    interceptor: impl Deref<Target: Interceptor> + Send + 'a,
    info: MethodInfo<R>,
    arguments: A,
    forward: ForwardAsync<A, R>,
) -> BoxFuture<'a, R> {
    let call = Invocation { info, arguments, forward };
    Box::pin(async move { interceptor.intercept_async(call).await.value })
}

/// An intercepted call that has not reached the service yet. This is the only type that implements
/// [`Call`] and [`AsyncCall`].
struct Invocation<A, R, F> {
    info: MethodInfo<R>,
    /// The values needed to make the intercepted method call, as a tuple. The first element is the
    /// service to call, and the others are the method's arguments.
    arguments: A,
    /// The function that calls the real service with `arguments`.
    forward: F,
}

/// The return value of an intercepted method, with the function that extracts its error. This is the
/// only type that implements [`Reply`].
struct CallReply<R> {
    value: R,
    read_error: ErrorReader<R>,
}

/// Creates error replies for a method whose return type is `R`. This is the only type that implements
/// [`Refuser`].
struct CallRefuser<R> {
    make: fn(anyhow::Error) -> R,
    read_error: ErrorReader<R>,
}

impl<R> Refuser<CallReply<R>> for CallRefuser<R> {
    fn refuse(&self, error: impl Into<anyhow::Error>) -> CallReply<R> {
        CallReply { value: (self.make)(error.into()), read_error: self.read_error }
    }
}

/// Panics because an interceptor tried to fail a call of `method` with `error`, but the method's return
/// type cannot represent that error.
#[track_caller]
fn cannot_refuse(method: Method, error: anyhow::Error) -> ! {
    panic!(
        "a call of {method} was refused: {error:#}\n  \
         help: to get this as an error, have it return a Result whose error is From<anyhow::Error>\n  \
         help: a generic trait must say so itself: write the Result in its method, and put that bound \
         on its error parameter"
    )
}

/// The `expect` message that `proceed` uses when it calls the real service. The panic cannot happen.
/// Forwarding a call fails only when an argument cannot be cloned, and `proceed` never clones the
/// arguments.
const LAST_CALL: &str = "the last call moves its arguments";

/// Defines the items that are identical in the impls of [`Call`] and [`AsyncCall`].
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
