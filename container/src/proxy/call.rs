//! The traits and types that users need in order to write an interceptor.

use std::fmt;

use super::ErrorRef;
use crate::key::Service;

/// A service that wraps the method calls of other services, for example to log, retry or refuse them.
///
/// One interceptor works for every trait that is marked [`#[proxy]`](macro@crate::proxy). Register the
/// interceptor like any other service, and attach it to a trait with
/// [`Builder::intercept`](crate::Builder::intercept).
///
/// The trait has one method for sync calls and one for async calls. Both are required, so that a check
/// such as authorization cannot be forgotten for one kind of call.
///
/// # Examples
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
    /// Handles one call of a sync method, and returns the reply that the caller will receive.
    ///
    /// Use [`Call::proceed`] to run the real method, or [`Call::refuse`] to return an error instead.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor};
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn cents(&self, item: &str) -> anyhow::Result<u32>;
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn cents(&self, _: &str) -> anyhow::Result<u32> { Ok(100) }
    /// # }
    ///
    /// struct Announce;
    ///
    /// impl Interceptor for Announce {
    ///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
    ///         println!("calling {}", call.method());
    ///         call.proceed()
    ///     }
    /// #   async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply { call.proceed().await }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Announce));
    /// # services.intercept::<dyn Prices, Announce>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Announce` intercepts.
    /// assert_eq!(prices.cents("tea")?, 100);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn intercept<C: Call>(&self, call: C) -> C::Reply;

    /// Handles one call of an async method, and returns the reply that the caller will receive.
    ///
    /// A method counts as async if it returns a boxed future, as the methods of an `#[async_trait]`
    /// do. The interceptor runs when the caller first polls that future.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor};
    /// # use futures_executor::block_on;
    /// # use futures_util::future::BoxFuture;
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn cents(&self) -> BoxFuture<'_, anyhow::Result<u32>>;
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn cents(&self) -> BoxFuture<'_, anyhow::Result<u32>> { Box::pin(async { Ok(100) }) }
    /// # }
    ///
    /// struct Announce;
    ///
    /// impl Interceptor for Announce {
    /// #   fn intercept<C: Call>(&self, call: C) -> C::Reply { call.proceed() }
    ///     async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
    ///         println!("calling {}", call.method());
    ///         call.proceed().await
    ///     }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Announce));
    /// # services.intercept::<dyn Prices, Announce>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Announce` intercepts.
    /// assert_eq!(block_on(prices.cents())?, 100);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn intercept_async<C: AsyncCall>(&self, call: C) -> impl Future<Output = C::Reply> + Send;
}

/// An intercepted call of a sync method, which has not reached the real service yet.
///
/// An [`Interceptor`] receives a `Call`, and decides whether to run the method, repeat it or return an
/// error. This trait is sealed, so it cannot be implemented outside this crate.
pub trait Call: Sealed + Sized {
    /// The intercepted method's return value, in an opaque wrapper that lets an interceptor inspect errors.
    type Reply: Reply;

    /// The type that [`refuser`](Self::refuser) returns. It turns an interceptor's error into a return
    /// value for the intercepted method.
    type Refuser: Refuser<Self::Reply>;

    /// Calls the real method with the caller's arguments, and returns its reply.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor};
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn cents(&self, item: &str) -> anyhow::Result<u32>;
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn cents(&self, _: &str) -> anyhow::Result<u32> { Ok(100) }
    /// # }
    ///
    /// struct Timing;
    ///
    /// impl Interceptor for Timing {
    ///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
    ///         let start = std::time::Instant::now();
    ///         let reply = call.proceed();
    ///         println!("took {:?}", start.elapsed());
    ///         reply
    ///     }
    /// #   async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply { call.proceed().await }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Timing));
    /// # services.intercept::<dyn Prices, Timing>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Timing` intercepts.
    /// assert_eq!(prices.cents("tea")?, 100);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn proceed(self) -> Self::Reply;

    /// Calls the real method once, and keeps the arguments so that the interceptor can retry.
    ///
    /// Returns the method's reply. The method receives clones of the arguments that it takes by value.
    ///
    /// Returns `None` without calling the method if an argument could not be passed a second time.
    /// There are two such kinds of argument:
    ///
    /// - an argument that is neither a reference nor `Clone`;
    /// - a `&mut` argument that may stay borrowed after the call, because its lifetime is `'static` or
    ///   also appears in the return type or in another argument.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor, Reply};
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Mailer: Send + Sync {
    ///     fn send(&self, text: &str) -> anyhow::Result<()>;
    /// }
    /// # #[derive(Default)] struct FlakyMailer(std::sync::OnceLock<()>);
    /// # impl Mailer for FlakyMailer {
    /// #     fn send(&self, _: &str) -> anyhow::Result<()> {
    /// #         anyhow::ensure!(self.0.set(()).is_err(), "busy");
    /// #         Ok(())
    /// #     }
    /// # }
    ///
    /// struct RetryOnce;
    ///
    /// impl Interceptor for RetryOnce {
    ///     fn intercept<C: Call>(&self, mut call: C) -> C::Reply {
    ///         match call.attempt() {
    ///             Some(reply) if !reply.is_err() => reply,
    ///             _ => call.proceed(),
    ///         }
    ///     }
    /// #   async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply { call.proceed().await }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Mailer>(Arc::new(FlakyMailer::default()));
    /// # services.instance(Arc::new(RetryOnce));
    /// # services.intercept::<dyn Mailer, RetryOnce>();
    /// # let mailer = services.build()?.resolve::<dyn Mailer>()?;
    ///
    /// // `mailer` is a `dyn Mailer` that `RetryOnce` intercepts.
    /// // The real mailer fails its first call, but the caller does not notice.
    /// assert!(mailer.send("hello").is_ok());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[must_use = "`None` means that the method was not called"]
    fn attempt(&mut self) -> Option<Self::Reply>;

    /// Returns the name of the method that is being called, together with the name of its trait.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor};
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn cents(&self, item: &str) -> anyhow::Result<u32>;
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn cents(&self, _: &str) -> anyhow::Result<u32> { Ok(100) }
    /// # }
    ///
    /// struct Audit;
    ///
    /// impl Interceptor for Audit {
    ///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
    ///         assert_eq!(call.method().to_string(), "Prices::cents");
    ///         call.proceed()
    ///     }
    /// #   async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply { call.proceed().await }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Audit));
    /// # services.intercept::<dyn Prices, Audit>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Audit` intercepts.
    /// prices.cents("tea")?;
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn method(&self) -> Method;

    /// Returns whether the method takes a `&mut` argument.
    ///
    /// Retrying such a method is risky, because the second attempt sees the changes that the first
    /// attempt made to the argument. A method can also change an argument through a shared reference,
    /// such as `&Mutex<T>` or `&File`. This check cannot detect that.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor};
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn export(&self, csv: &mut String);
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn export(&self, csv: &mut String) { csv.push_str("tea,100") }
    /// # }
    ///
    /// struct Audit;
    ///
    /// impl Interceptor for Audit {
    ///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
    ///         assert!(call.has_mutable_argument());
    ///         call.proceed()
    ///     }
    /// #   async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply { call.proceed().await }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Audit));
    /// # services.intercept::<dyn Prices, Audit>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Audit` intercepts.
    /// prices.export(&mut String::new());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn has_mutable_argument(&self) -> bool;

    /// Returns whether an interceptor can make this call return an error, by using
    /// [`refuse`](Self::refuse).
    ///
    /// That is possible if the method returns a `Result` whose error type is `io::Error` or `String`,
    /// or implements `From<anyhow::Error>`.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor};
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn cents(&self, item: &str) -> anyhow::Result<u32>;
    ///     fn count(&self) -> usize;
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn cents(&self, _: &str) -> anyhow::Result<u32> { Ok(100) }
    /// #     fn count(&self) -> usize { 3 }
    /// # }
    ///
    /// struct Maintenance;
    ///
    /// impl Interceptor for Maintenance {
    ///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
    ///         if call.can_refuse() { call.refuse(anyhow::anyhow!("closed")) } else { call.proceed() }
    ///     }
    /// #   async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply { call.proceed().await }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Maintenance));
    /// # services.intercept::<dyn Prices, Maintenance>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Maintenance` intercepts.
    /// assert!(prices.cents("tea").is_err());
    /// assert_eq!(prices.count(), 3); // `count` cannot return an error.
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn can_refuse(&self) -> bool;

    /// Rejects the call without running the real method. Returns a reply that gives `error` to the
    /// method's caller as an `Err`.
    ///
    /// # Panics
    ///
    /// Panics if the method's return type cannot carry the error. The method must return a `Result`
    /// whose error type is `io::Error` or `String`, or implements `From<anyhow::Error>`. Use
    /// [`can_refuse`](Self::can_refuse) to check first. The real method is not called, even if `refuse`
    /// panics.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor};
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn cents(&self, item: &str) -> anyhow::Result<u32>;
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn cents(&self, _: &str) -> anyhow::Result<u32> { Ok(100) }
    /// # }
    ///
    /// struct Maintenance;
    ///
    /// impl Interceptor for Maintenance {
    ///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
    ///         call.refuse(anyhow::anyhow!("closed"))
    ///     }
    /// #   async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply { call.proceed().await }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Maintenance));
    /// # services.intercept::<dyn Prices, Maintenance>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Maintenance` intercepts.
    /// assert_eq!(prices.cents("tea").unwrap_err().to_string(), "closed");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn refuse(self, error: impl Into<anyhow::Error>) -> Self::Reply;

    /// Returns a [`Refuser`], which lets an interceptor fail the call with its own error even after
    /// [`proceed`](Self::proceed) has consumed the call.
    ///
    /// Returns `None` unless the method returns a `Result` whose error type is `io::Error` or `String`,
    /// or implements `From<anyhow::Error>`.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor, Refuser, Reply};
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Mailer: Send + Sync {
    ///     fn send(&self, text: &str) -> anyhow::Result<()>;
    /// }
    /// # struct OfflineMailer;
    /// # impl Mailer for OfflineMailer {
    /// #     fn send(&self, _: &str) -> anyhow::Result<()> { anyhow::bail!("offline") }
    /// # }
    ///
    /// struct HideDetails;
    ///
    /// impl Interceptor for HideDetails {
    ///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
    ///         let Some(refuser) = call.refuser() else { return call.proceed() };
    ///         let reply = call.proceed();
    ///         if reply.is_err() { refuser.refuse(anyhow::anyhow!("internal error")) } else { reply }
    ///     }
    /// #   async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply { call.proceed().await }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Mailer>(Arc::new(OfflineMailer));
    /// # services.instance(Arc::new(HideDetails));
    /// # services.intercept::<dyn Mailer, HideDetails>();
    /// # let mailer = services.build()?.resolve::<dyn Mailer>()?;
    ///
    /// // `mailer` is a `dyn Mailer` that `HideDetails` intercepts.
    /// // The real mailer fails with the error "offline".
    /// assert_eq!(mailer.send("hello").unwrap_err().to_string(), "internal error");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn refuser(&self) -> Option<Self::Refuser>;
}

/// An intercepted call of an async method, which has not reached the real service yet.
///
/// An [`Interceptor`] receives an `AsyncCall`, and decides whether to run the method, repeat it or
/// return an error. This trait is sealed, so it cannot be implemented outside this crate.
pub trait AsyncCall: Sealed + Sized + Send {
    /// The output of the method's future, in an opaque wrapper that lets an interceptor inspect errors.
    type Reply: Reply + Send;

    /// The type that [`refuser`](Self::refuser) returns. It turns an interceptor's error into a return
    /// value for the intercepted method.
    type Refuser: Refuser<Self::Reply>;

    /// Calls the real method with the caller's arguments, awaits it, and returns its reply.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor};
    /// # use futures_executor::block_on;
    /// # use futures_util::future::BoxFuture;
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn cents(&self) -> BoxFuture<'_, anyhow::Result<u32>>;
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn cents(&self) -> BoxFuture<'_, anyhow::Result<u32>> { Box::pin(async { Ok(100) }) }
    /// # }
    ///
    /// struct Timing;
    ///
    /// impl Interceptor for Timing {
    /// #   fn intercept<C: Call>(&self, call: C) -> C::Reply { call.proceed() }
    ///     async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
    ///         let start = std::time::Instant::now();
    ///         let reply = call.proceed().await;
    ///         println!("took {:?}", start.elapsed());
    ///         reply
    ///     }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Timing));
    /// # services.intercept::<dyn Prices, Timing>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Timing` intercepts.
    /// assert_eq!(block_on(prices.cents())?, 100);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn proceed(self) -> impl Future<Output = Self::Reply> + Send;

    /// Calls and awaits the real method once, and keeps the arguments so that the interceptor can
    /// retry.
    ///
    /// Returns the method's reply. The method receives clones of the arguments that it takes by value.
    ///
    /// Returns `None` without calling the method if an argument could not be passed a second time.
    /// There are two such kinds of argument:
    ///
    /// - an argument that is neither a reference nor `Clone`;
    /// - a `&mut` argument that may stay borrowed after the call, because its lifetime is `'static` or
    ///   also appears in the return type or in another argument.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor, Reply};
    /// # use futures_executor::block_on;
    /// # use futures_util::future::BoxFuture;
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Mailer: Send + Sync {
    ///     fn flush(&self) -> BoxFuture<'_, anyhow::Result<()>>;
    /// }
    /// # #[derive(Default)] struct FlakyMailer(std::sync::OnceLock<()>);
    /// # impl Mailer for FlakyMailer {
    /// #     fn flush(&self) -> BoxFuture<'_, anyhow::Result<()>> {
    /// #         Box::pin(async { self.0.set(()).err().ok_or(anyhow::anyhow!("busy")) })
    /// #     }
    /// # }
    ///
    /// struct RetryOnce;
    ///
    /// impl Interceptor for RetryOnce {
    /// #   fn intercept<C: Call>(&self, call: C) -> C::Reply { call.proceed() }
    ///     async fn intercept_async<C: AsyncCall>(&self, mut call: C) -> C::Reply {
    ///         match call.attempt().await {
    ///             Some(reply) if !reply.is_err() => reply,
    ///             _ => call.proceed().await,
    ///         }
    ///     }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Mailer>(Arc::new(FlakyMailer::default()));
    /// # services.instance(Arc::new(RetryOnce));
    /// # services.intercept::<dyn Mailer, RetryOnce>();
    /// # let mailer = services.build()?.resolve::<dyn Mailer>()?;
    ///
    /// // `mailer` is a `dyn Mailer` that `RetryOnce` intercepts.
    /// // The real mailer fails its first call, but the caller does not notice.
    /// assert!(block_on(mailer.flush()).is_ok());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn attempt(&mut self) -> impl Future<Output = Option<Self::Reply>> + Send;

    /// Returns the name of the method that is being called, together with the name of its trait.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor};
    /// # use futures_executor::block_on;
    /// # use futures_util::future::BoxFuture;
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn cents(&self) -> BoxFuture<'_, anyhow::Result<u32>>;
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn cents(&self) -> BoxFuture<'_, anyhow::Result<u32>> { Box::pin(async { Ok(100) }) }
    /// # }
    ///
    /// struct Audit;
    ///
    /// impl Interceptor for Audit {
    /// #   fn intercept<C: Call>(&self, call: C) -> C::Reply { call.proceed() }
    ///     async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
    ///         assert_eq!(call.method().to_string(), "Prices::cents");
    ///         call.proceed().await
    ///     }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Audit));
    /// # services.intercept::<dyn Prices, Audit>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Audit` intercepts.
    /// block_on(prices.cents())?;
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn method(&self) -> Method;

    /// Returns whether the method takes a `&mut` argument.
    ///
    /// Retrying such a method is risky, because the second attempt sees the changes that the first
    /// attempt made to the argument. A method can also change an argument through a shared reference,
    /// such as `&Mutex<T>` or `&File`. This check cannot detect that.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor};
    /// # use futures_executor::block_on;
    /// # use futures_util::future::BoxFuture;
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn export<'a>(&'a self, csv: &'a mut String) -> BoxFuture<'a, ()>;
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn export<'a>(&'a self, csv: &'a mut String) -> BoxFuture<'a, ()> {
    /// #         Box::pin(async { csv.push_str("tea,100") })
    /// #     }
    /// # }
    ///
    /// struct Audit;
    ///
    /// impl Interceptor for Audit {
    /// #   fn intercept<C: Call>(&self, call: C) -> C::Reply { call.proceed() }
    ///     async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
    ///         assert!(call.has_mutable_argument());
    ///         call.proceed().await
    ///     }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Audit));
    /// # services.intercept::<dyn Prices, Audit>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Audit` intercepts.
    /// block_on(prices.export(&mut String::new()));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn has_mutable_argument(&self) -> bool;

    /// Returns whether an interceptor can make this call return an error, by using
    /// [`refuse`](Self::refuse).
    ///
    /// That is possible if the method returns a `Result` whose error type is `io::Error` or `String`,
    /// or implements `From<anyhow::Error>`.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor};
    /// # use futures_executor::block_on;
    /// # use futures_util::future::BoxFuture;
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn count(&self) -> BoxFuture<'_, usize>;
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn count(&self) -> BoxFuture<'_, usize> { Box::pin(async { 3 }) }
    /// # }
    ///
    /// struct Maintenance;
    ///
    /// impl Interceptor for Maintenance {
    /// #   fn intercept<C: Call>(&self, call: C) -> C::Reply { call.proceed() }
    ///     async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
    ///         if call.can_refuse() {
    ///             return call.refuse(anyhow::anyhow!("closed"));
    ///         }
    ///         call.proceed().await
    ///     }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Maintenance));
    /// # services.intercept::<dyn Prices, Maintenance>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Maintenance` intercepts.
    /// assert_eq!(block_on(prices.count()), 3); // `count` cannot return an error.
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn can_refuse(&self) -> bool;

    /// Rejects the call without running the real method. Returns a reply that gives `error` to the
    /// method's caller as an `Err`.
    ///
    /// # Panics
    ///
    /// Panics if the method's return type cannot carry the error. The method must return a `Result`
    /// whose error type is `io::Error` or `String`, or implements `From<anyhow::Error>`. Use
    /// [`can_refuse`](Self::can_refuse) to check first. The real method is not called, even if `refuse`
    /// panics.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor};
    /// # use futures_executor::block_on;
    /// # use futures_util::future::BoxFuture;
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn cents(&self) -> BoxFuture<'_, anyhow::Result<u32>>;
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn cents(&self) -> BoxFuture<'_, anyhow::Result<u32>> { Box::pin(async { Ok(100) }) }
    /// # }
    ///
    /// struct Maintenance;
    ///
    /// impl Interceptor for Maintenance {
    /// #   fn intercept<C: Call>(&self, call: C) -> C::Reply { call.proceed() }
    ///     async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
    ///         call.refuse(anyhow::anyhow!("closed"))
    ///     }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Maintenance));
    /// # services.intercept::<dyn Prices, Maintenance>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Maintenance` intercepts.
    /// assert_eq!(block_on(prices.cents()).unwrap_err().to_string(), "closed");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn refuse(self, error: impl Into<anyhow::Error>) -> Self::Reply;

    /// Returns a [`Refuser`], which lets an interceptor fail the call with its own error even after
    /// [`proceed`](Self::proceed) has consumed the call. An interceptor needs a `Refuser` to report a
    /// timeout, for example.
    ///
    /// Returns `None` unless the method returns a `Result` whose error type is `io::Error` or `String`,
    /// or implements `From<anyhow::Error>`.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor, Refuser};
    /// # use futures_executor::block_on;
    /// # use futures_util::future::BoxFuture;
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Mailer: Send + Sync {
    ///     fn flush(&self) -> BoxFuture<'_, anyhow::Result<()>>;
    /// }
    /// # struct SlowMailer;
    /// # impl Mailer for SlowMailer {
    /// #     fn flush(&self) -> BoxFuture<'_, anyhow::Result<()>> { Box::pin(std::future::pending()) }
    /// # }
    /// # use futures_util::FutureExt;
    ///
    /// struct NoWaiting;
    ///
    /// impl Interceptor for NoWaiting {
    /// #   fn intercept<C: Call>(&self, call: C) -> C::Reply { call.proceed() }
    ///     async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
    ///         let Some(refuser) = call.refuser() else { return call.proceed().await };
    ///         match call.proceed().now_or_never() {
    ///             Some(reply) => reply,
    ///             None => refuser.refuse(anyhow::anyhow!("too slow")),
    ///         }
    ///     }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Mailer>(Arc::new(SlowMailer));
    /// # services.instance(Arc::new(NoWaiting));
    /// # services.intercept::<dyn Mailer, NoWaiting>();
    /// # let mailer = services.build()?.resolve::<dyn Mailer>()?;
    ///
    /// // `mailer` is a `dyn Mailer` that `NoWaiting` intercepts.
    /// // The real mailer never finishes.
    /// assert_eq!(block_on(mailer.flush()).unwrap_err().to_string(), "too slow");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn refuser(&self) -> Option<Self::Refuser>;
}

/// The return value of an intercepted method, before the caller receives it.
///
/// An interceptor works with methods of every return type, so it cannot read the value itself. It can
/// only check whether the value is an `Err`, and inspect the error. This trait is sealed, so it cannot
/// be implemented outside this crate.
pub trait Reply: Sealed {
    /// Returns whether the intercepted method returned an `Err`. The result is always `false` for a
    /// method that does not return a `Result`.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor, Reply};
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Mailer: Send + Sync {
    ///     fn send(&self, text: &str) -> anyhow::Result<()>;
    /// }
    /// # struct OfflineMailer;
    /// # impl Mailer for OfflineMailer {
    /// #     fn send(&self, _: &str) -> anyhow::Result<()> { anyhow::bail!("offline") }
    /// # }
    ///
    /// struct Audit;
    ///
    /// impl Interceptor for Audit {
    ///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
    ///         let reply = call.proceed();
    ///         assert!(reply.is_err());
    ///         reply
    ///     }
    /// #   async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply { call.proceed().await }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Mailer>(Arc::new(OfflineMailer));
    /// # services.instance(Arc::new(Audit));
    /// # services.intercept::<dyn Mailer, Audit>();
    /// # let mailer = services.build()?.resolve::<dyn Mailer>()?;
    ///
    /// // `mailer` is a `dyn Mailer` that `Audit` intercepts.
    /// // The real mailer always fails.
    /// assert!(mailer.send("hello").is_err());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn is_err(&self) -> bool;

    /// Returns the error that the intercepted method returned. Returns `None` if the method succeeded
    /// or does not return a `Result`.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor, Reply};
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Mailer: Send + Sync {
    ///     fn send(&self, text: &str) -> anyhow::Result<()>;
    /// }
    /// # struct OfflineMailer;
    /// # impl Mailer for OfflineMailer {
    /// #     fn send(&self, _: &str) -> anyhow::Result<()> { anyhow::bail!("offline") }
    /// # }
    ///
    /// struct Audit;
    ///
    /// impl Interceptor for Audit {
    ///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
    ///         let reply = call.proceed();
    ///         assert_eq!(reply.error().unwrap().to_string(), "offline");
    ///         reply
    ///     }
    /// #   async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply { call.proceed().await }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Mailer>(Arc::new(OfflineMailer));
    /// # services.instance(Arc::new(Audit));
    /// # services.intercept::<dyn Mailer, Audit>();
    /// # let mailer = services.build()?.resolve::<dyn Mailer>()?;
    ///
    /// // `mailer` is a `dyn Mailer` that `Audit` intercepts.
    /// // The real mailer fails with the error "offline".
    /// assert!(mailer.send("hello").is_err());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn error(&self) -> Option<ErrorRef<'_>>;
}

/// Turns an interceptor's error into a reply `R`, which the intercepted method's caller receives as an
/// `Err`. A `Refuser` still works after `proceed` has consumed the call, for example to report a timeout.
///
/// Get a `Refuser` from [`Call::refuser`] or [`AsyncCall::refuser`]. This trait is sealed, so it cannot
/// be implemented outside this crate.
pub trait Refuser<R>: Sealed + Send + Sync {
    /// Creates a reply that makes the intercepted method return `error` to its caller.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor, Refuser};
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn cents(&self, item: &str) -> anyhow::Result<u32>;
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn cents(&self, _: &str) -> anyhow::Result<u32> { Ok(100) }
    /// # }
    ///
    /// struct Maintenance;
    ///
    /// impl Interceptor for Maintenance {
    ///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
    ///         match call.refuser() {
    ///             Some(refuser) => refuser.refuse(anyhow::anyhow!("closed")),
    ///             None => call.proceed(),
    ///         }
    ///     }
    /// #   async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply { call.proceed().await }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Maintenance));
    /// # services.intercept::<dyn Prices, Maintenance>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Maintenance` intercepts.
    /// assert_eq!(prices.cents("tea").unwrap_err().to_string(), "closed");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn refuse(&self, error: impl Into<anyhow::Error>) -> R;
}

/// A supertrait that other crates cannot name, which stops them from implementing [`Call`],
/// [`AsyncCall`], [`Reply`] and [`Refuser`].
pub trait Sealed {}

/// Identifies an intercepted method by its name and the name of its trait. A `Method` is displayed as
/// `Trait::method`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Method(pub(super) &'static MethodNames);

/// The name of a trait and the name of one of its methods, such as `("Orders", "add")`.
pub type MethodNames = (&'static str, &'static str);

impl Method {
    /// Returns the name of the trait that declares the method, without a path or generic arguments.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor};
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn cents(&self, item: &str) -> anyhow::Result<u32>;
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn cents(&self, _: &str) -> anyhow::Result<u32> { Ok(100) }
    /// # }
    ///
    /// struct Audit;
    ///
    /// impl Interceptor for Audit {
    ///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
    ///         assert_eq!(call.method().trait_name(), "Prices");
    ///         call.proceed()
    ///     }
    /// #   async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply { call.proceed().await }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Audit));
    /// # services.intercept::<dyn Prices, Audit>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Audit` intercepts.
    /// prices.cents("tea")?;
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn trait_name(self) -> &'static str {
        let (trait_name, _) = self.0;
        trait_name
    }

    /// Returns the name of the method, without the name of its trait.
    ///
    /// # Examples
    ///
    /// ```
    /// # use container::proxy::{AsyncCall, Call, Interceptor};
    /// # use std::sync::Arc;
    /// #[container::proxy]
    /// trait Prices: Send + Sync {
    ///     fn cents(&self, item: &str) -> anyhow::Result<u32>;
    /// }
    /// # struct FlatRate;
    /// # impl Prices for FlatRate {
    /// #     fn cents(&self, _: &str) -> anyhow::Result<u32> { Ok(100) }
    /// # }
    ///
    /// struct Audit;
    ///
    /// impl Interceptor for Audit {
    ///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
    ///         assert_eq!(call.method().name(), "cents");
    ///         call.proceed()
    ///     }
    /// #   async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply { call.proceed().await }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Prices>(Arc::new(FlatRate));
    /// # services.instance(Arc::new(Audit));
    /// # services.intercept::<dyn Prices, Audit>();
    /// # let prices = services.build()?.resolve::<dyn Prices>()?;
    ///
    /// // `prices` is a `dyn Prices` that `Audit` intercepts.
    /// prices.cents("tea")?;
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn name(self) -> &'static str {
        let (_, method_name) = self.0;
        method_name
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}::{}", self.trait_name(), self.name())
    }
}
