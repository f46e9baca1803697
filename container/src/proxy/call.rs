//! What the author of an interceptor sees.

use std::fmt;

use super::ErrorRef;
use crate::key::Service;

/// A service that stands between callers and the methods of any [proxied](macro@crate::proxy) trait.
///
/// Both methods are required, so that a check cannot be forgotten for one kind of call.
///
/// ```
/// use container::proxy::{AsyncCall, Call, Interceptor};
///
/// struct Announce;
///
/// impl Interceptor for Announce {
///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
///         println!("calling {}", call.method());
///         call.proceed()
///     }
///
///     async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
///         println!("calling {}", call.method());
///         call.proceed().await
///     }
/// }
/// ```
pub trait Interceptor: Service {
    /// Handles a call of a sync method.
    fn intercept<C: Call>(&self, call: C) -> C::Reply;

    /// Handles a call of a method that returns a boxed future, when that future is first polled.
    fn intercept_async<C: AsyncCall>(&self, call: C) -> impl Future<Output = C::Reply> + Send;
}

macro_rules! common_methods {
    () => {
        /// The method that is called.
        fn method(&self) -> Method;

        /// Whether the method takes a `&mut`, so that one attempt can change what the next one gets.
        /// A change through a shared reference, as to a `Mutex` or a `File`, cannot be seen.
        fn has_mutable_argument(&self) -> bool;

        /// Whether [`refuse`](Self::refuse) can answer with an error. It can if the method gives a
        /// `Result` whose error is `From<anyhow::Error>`, an `io::Error` or a `String`.
        fn can_refuse(&self) -> bool;

        /// Answers with this error, and does not call the method.
        ///
        /// # Panics
        /// If there is [no way to return the error](Self::can_refuse). The method is not called then
        /// either.
        fn refuse(self, error: impl Into<anyhow::Error>) -> Self::Reply;

        /// A way to answer with an error once `proceed` has consumed the call, as a deadline does.
        /// The result is `None` if there is [no way to return the error](Self::can_refuse).
        fn refuser(&self) -> Option<Self::Refuser>;
    };
}

/// A call of a sync method that has not reached the service yet. The trait is sealed.
pub trait Call: Sealed + Sized {
    /// What the method returns.
    type Reply: Reply;
    /// What [`refuser`](Self::refuser) gives.
    type Refuser: Refuser<Self::Reply>;

    common_methods!();

    /// Calls the method.
    fn proceed(self) -> Self::Reply;

    /// Calls the method with copies of the arguments, so that it can be called again. Gives `None`,
    /// and calls nothing, if an argument is neither a reference nor `Clone`.
    #[must_use = "`None` means that the method was not called"]
    fn attempt(&mut self) -> Option<Self::Reply>;
}

/// A call of an async method that has not reached the service yet. The trait is sealed.
pub trait AsyncCall: Sealed + Sized + Send {
    /// What the method's future gives.
    type Reply: Reply + Send;
    /// What [`refuser`](Self::refuser) gives.
    type Refuser: Refuser<Self::Reply>;

    common_methods!();

    /// Calls the method, and awaits it.
    fn proceed(self) -> impl Future<Output = Self::Reply> + Send;

    /// As [`Call::attempt`].
    fn attempt(&mut self) -> impl Future<Output = Option<Self::Reply>> + Send;
}

/// The answer to a call, on its way to the caller. The trait is sealed.
pub trait Reply: Sealed {
    /// Whether the reply is an `Err`. It never is for a method that gives no `Result`.
    fn is_err(&self) -> bool;

    /// The error, if it is an `Err`.
    fn error(&self) -> Option<ErrorRef<'_>>;
}

/// Makes the reply `R` from an error. The trait is sealed.
pub trait Refuser<R>: Sealed + Send + Sync {
    /// The reply that gives the caller this error.
    fn refuse(&self, error: impl Into<anyhow::Error>) -> R;
}

pub trait Sealed {}

/// A method of a proxied trait. It displays as `Trait::method`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Method(pub(super) &'static MethodNames);

/// The names of a trait and of one of its methods.
pub type MethodNames = (&'static str, &'static str);

impl Method {
    /// The name of the trait that declares it, without a path or generic arguments.
    pub fn trait_name(self) -> &'static str {
        self.0.0
    }

    /// The method's name, without its trait's.
    pub fn name(self) -> &'static str {
        self.0.1
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}::{}", self.trait_name(), self.name())
    }
}
