//! This module defines `ErrorRef`, which lets an interceptor print or downcast a method's error
//! without knowing the error's type.

use std::error::Error;
use std::fmt;

/// A reference to the error that an intercepted method returned, whatever the error's type is.
///
/// Get an `ErrorRef` from [`Reply::error`](super::Reply::error). Displaying an `ErrorRef` uses the
/// error's `Display` impl. If the error has none, its `Debug` impl is used. If the error has neither,
/// the name of its type is shown.
#[derive(Clone, Copy)]
pub struct ErrorRef<'a>(pub(super) ErrorView<'a>);

/// A type-erased reference to the error that an intercepted method returned. The variant depends on the
/// traits that the error is known to implement, and the first variant that applies is used. `Anyhow`
/// and `Std` allow downcasting, whereas the other variants only allow printing.
#[derive(Clone, Copy)]
pub(super) enum ErrorView<'a> {
    Anyhow(&'a anyhow::Error),
    Std(&'a (dyn Error + 'static)),
    Display(&'a dyn fmt::Display),
    Debug(&'a dyn fmt::Debug),
    TypeName(&'static str),
}

impl<'a> ErrorRef<'a> {
    /// Returns the error if its type is `E`, or else the first of its causes whose type is `E`.
    ///
    /// The result is always `None` unless the intercepted method has one of these error types:
    ///
    /// - `anyhow::Error`;
    /// - a `'static` type that implements `std::error::Error`;
    /// - `Box<dyn Error>` or `Box<dyn Error + Send + Sync>`.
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
    /// # struct SlowMailer;
    /// # impl Mailer for SlowMailer {
    /// #     fn send(&self, _: &str) -> anyhow::Result<()> {
    /// #         Err(anyhow::Error::new(io::Error::from(io::ErrorKind::TimedOut)).context("sending"))
    /// #     }
    /// # }
    /// # use std::io;
    ///
    /// struct Audit;
    ///
    /// impl Interceptor for Audit {
    ///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
    ///         let reply = call.proceed();
    ///         let cause = reply.error().unwrap().downcast_ref::<io::Error>();
    ///         assert_eq!(cause.unwrap().kind(), io::ErrorKind::TimedOut);
    ///         reply
    ///     }
    /// #   async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply { call.proceed().await }
    /// }
    /// # let mut services = container::Container::builder();
    /// # services.instance::<dyn Mailer>(Arc::new(SlowMailer));
    /// # services.instance(Arc::new(Audit));
    /// # services.intercept::<dyn Mailer, Audit>();
    /// # let mailer = services.build()?.resolve::<dyn Mailer>()?;
    ///
    /// // `mailer` is a `dyn Mailer` that `Audit` intercepts.
    /// // The real mailer fails with an `anyhow::Error` that was caused by a timeout.
    /// assert!(mailer.send("hello").is_err());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn downcast_ref<E: Error + Send + Sync + 'static>(&self) -> Option<&'a E> {
        let in_chain = |error| anyhow::Chain::new(error).find_map(|cause| cause.downcast_ref());
        match self.0 {
            // Try anyhow's own downcast first. Only that can find a value that was added as context.
            ErrorView::Anyhow(error) => error.downcast_ref().or_else(|| in_chain(error.as_ref())),
            ErrorView::Std(error) => in_chain(error),
            ErrorView::Display(_) | ErrorView::Debug(_) | ErrorView::TypeName(_) => None,
        }
    }
}

impl fmt::Display for ErrorRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            ErrorView::Anyhow(error) => fmt::Display::fmt(error, f),
            ErrorView::Std(error) => fmt::Display::fmt(error, f),
            ErrorView::Display(error) => error.fmt(f),
            ErrorView::Debug(error) => write!(f, "{error:?}"),
            ErrorView::TypeName(name) => f.write_str(name),
        }
    }
}

impl fmt::Debug for ErrorRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self:#}")
    }
}
