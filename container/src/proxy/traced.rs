//! The one interceptor that comes with the crate.

use tracing::field::Empty;
use tracing::{Instrument, Span};

use super::{AsyncCall, Call, ErrorRef, Interceptor, Method, Reply};
use crate::builder::{Builder, Injectable, Registration};

/// Runs each call in a `tracing` span at the level `INFO`.
///
/// The span is named `call`. Its fields are `service` and `method`, with their names, and at the end
/// `failed`, which says whether the call gave an `Err`, and `error`, with its text. Register it with
/// [`register_type`](Builder::register_type), which makes it a singleton.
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

fn span_of(method: Method) -> Span {
    let (service, method) = (method.trait_name(), method.name());
    tracing::info_span!("call", service, method, failed = Empty, error = Empty)
}

fn record(span: &Span, error: Option<ErrorRef<'_>>) {
    span.record("failed", error.is_some());
    if let Some(error) = error {
        span.record("error", format_args!("{error:#}"));
    }
}
