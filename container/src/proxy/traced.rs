//! This module defines `Traced`, a built-in interceptor that records each method call of a service
//! as a `tracing` span.

use tracing::field::Empty;
use tracing::{Instrument, Span};

use super::{AsyncCall, Call, ErrorRef, Interceptor, Method, Reply};
use crate::builder::{Builder, Injectable, Registration};

/// An interceptor that runs each method call inside a `tracing` span at the level `INFO`.
///
/// The span is named `call`, and has these fields:
///
/// | field | value |
/// |---|---|
/// | `service` | the name of the trait |
/// | `method` | the name of the method |
/// | `failed` | whether the method returned an `Err`; recorded when the call ends |
/// | `error` | the text of the error, if the method returned one |
///
/// Register `Traced` with [`register_type`](Builder::register_type), which makes it a singleton.
///
/// # Examples
///
/// ```
/// use container::Container;
/// use container::proxy::Traced;
/// use std::sync::Arc;
///
/// #[container::proxy]
/// trait Orders: Send + Sync {
///     fn add(&self, item: &str) -> anyhow::Result<u64>;
/// }
/// # struct SqlOrders;
/// # impl Orders for SqlOrders {
/// #     fn add(&self, _: &str) -> anyhow::Result<u64> { Ok(17) }
/// # }
///
/// let mut services = Container::builder();
/// services.instance::<dyn Orders>(Arc::new(SqlOrders));
/// services.register_type::<Traced>();
/// services.intercept::<dyn Orders, Traced>();
/// let app = services.build()?;
///
/// // This call runs in the span `call{service="Orders" method="add"}`.
/// assert_eq!(app.resolve::<dyn Orders>()?.add("atlas")?, 17);
/// # Ok::<(), anyhow::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Traced;

impl Interceptor for Traced {
    fn intercept<C: Call>(&self, call: C) -> C::Reply {
        let span = span_of(call.method());
        let reply = span.in_scope(|| call.proceed());
        record(&span, reply.error());
        reply
    }

    async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
        let span = span_of(call.method());
        let reply = call.proceed().instrument(span.clone()).await;
        record(&span, reply.error());
        reply
    }
}

#[diagnostic::do_not_recommend]
impl Injectable for Traced {
    fn register(services: &mut Builder) -> Registration<'_, Self> {
        services.register(Self::default).singleton()
    }
}

/// Creates the span for one call of `method`. The fields `failed` and `error` start out empty.
fn span_of(method: Method) -> Span {
    let service = method.trait_name();
    let method = method.name();
    tracing::info_span!("call", service, method, failed = Empty, error = Empty)
}

/// Records on a call's span whether the call failed and, if so, the text of the error.
fn record(span: &Span, error: Option<ErrorRef<'_>>) {
    span.record("failed", error.is_some());
    if let Some(error) = error {
        span.record("error", format_args!("{error:#}"));
    }
}
