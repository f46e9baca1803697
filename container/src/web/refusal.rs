//! The error responses that a scope layer sends instead of the handler's response.

use std::any::Any;
use std::fmt::{self, Display};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use super::framing::{GRPC_OK, RequestKind};
use crate::error::Error;

/// The reason why a scope layer sends an error response instead of the handler's response.
///
/// The error's details are only logged. The client gets a generic response, unless one of the
/// application's `on_error` functions returns a custom response.
#[derive(Debug)]
pub(crate) enum Refusal {
    /// The request failed, which by default is reported as 500 or gRPC's `INTERNAL`. The `Failure`
    /// is present if the `on_error` functions may choose another response.
    InternalError(Option<Failure>),
    /// The container has been dropped or is shutting down, which is reported as 503 or gRPC's
    /// `UNAVAILABLE`.
    Unavailable,
}

/// A container error, together with the `on_error` functions that may turn it into a response.
///
/// The contents are boxed to keep every `Result` with a `Refusal` small. `AssertUnwindSafe` keeps
/// the public `Rejection`, which contains a `Failure`, unwind safe.
pub(crate) struct Failure(AssertUnwindSafe<Box<FailureDetails>>);

/// The boxed contents of a [`Failure`].
struct FailureDetails {
    error: Error,
    on_error: OnErrorList,
}

/// A function that the application gave to `on_error`. `R` is the framework's response type.
pub(crate) type OnError<R> = Box<dyn Fn(&Error) -> Option<R> + Send + Sync>;

/// A list of `on_error` functions, which are tried from last to first. Each element is an
/// [`OnError`] whose response type has been erased.
pub(crate) type OnErrorList = Vec<Arc<dyn Any + Send + Sync>>;

/// A web framework's response type, as returned by an `on_error` function. The methods let the
/// layer check that the response really reports a failure.
pub(crate) trait CustomResponse: 'static {
    /// Returns the response's HTTP status code.
    fn status(&self) -> u16;

    /// Returns the value of the response's `grpc-status` header.
    fn grpc_status(&self) -> Option<&[u8]>;
}

/// The generic error response for a [`Refusal`], in parts that each web framework assembles into
/// its own response type.
pub(crate) struct DefaultResponse {
    pub status: u16,
    pub headers: Vec<(&'static str, &'static str)>,
    pub body: &'static str,
}

impl Failure {
    fn details(&self) -> &FailureDetails {
        &self.0
    }
}

impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(&self.details().error, f)
    }
}

impl Refusal {
    /// Logs an error, and returns a refusal for which the `on_error` functions are not called.
    pub fn log(context: &str, error: impl Display) -> Self {
        tracing::error!("{context}: {error:#}");
        Self::InternalError(None)
    }

    /// Logs an error, and returns a refusal that the given `on_error` functions may turn into a
    /// custom response.
    pub(super) fn log_failure(context: &str, error: Error, on_error: OnErrorList) -> Self {
        Self::log(context, &error);
        let details = Box::new(FailureDetails { error, on_error });
        Self::InternalError(Some(Failure(AssertUnwindSafe(details))))
    }

    /// Returns the container error that caused the refusal, such as a failed resolve or commit.
    #[cfg(feature = "axum")]
    pub fn error(&self) -> Option<&Error> {
        let Self::InternalError(Some(failure)) = self else { return None };
        Some(&failure.details().error)
    }

    /// Calls the application's `on_error` functions, last added first, until a function returns a
    /// response. Returns `None` if no function does, or if the client would take that response for
    /// a success.
    pub fn custom_response<R: CustomResponse>(&self, request: RequestKind) -> Option<R> {
        let Self::InternalError(Some(failure)) = self else { return None };
        let FailureDetails { error, on_error } = failure.details();
        let response = on_error.iter().rev().find_map(|erased| {
            let respond = erased.downcast_ref::<OnError<R>>()?;
            respond(error)
        })?;
        if !reports_failure(&response, request) {
            tracing::warn!(
                "on_error gave a response that would mean success, so the plain one is sent"
            );
            return None;
        }
        Some(response)
    }

    /// Returns the generic error response: a gRPC status for a gRPC call, and otherwise an HTTP 500
    /// or 503.
    pub fn default_response(&self, request: RequestKind) -> DefaultResponse {
        if let Some(content_type) = request.grpc_content_type {
            let mut headers = self.grpc_headers().to_vec();
            headers.push(("content-type", content_type));
            // gRPC sends its errors with HTTP status 200.
            return DefaultResponse { status: 200, headers, body: "" };
        }
        match self {
            Self::InternalError(_) => DefaultResponse {
                status: 500,
                headers: vec![("content-type", "text/plain; charset=utf-8")],
                body: "Internal Server Error",
            },
            Self::Unavailable => DefaultResponse { status: 503, headers: Vec::new(), body: "" },
        }
    }

    /// Returns the `grpc-status` and `grpc-message` that report the refusal to a gRPC client, as
    /// either headers or trailers.
    pub(super) fn grpc_headers(&self) -> [(&'static str, &'static str); 2] {
        match self {
            Self::InternalError(_) => {
                [("grpc-status", "13"), ("grpc-message", "Internal Server Error")]
            }
            Self::Unavailable => [("grpc-status", "14"), ("grpc-message", "Service Unavailable")],
        }
    }
}

/// Returns whether the client that sent `request` will treat `response` as a failure.
fn reports_failure(response: &impl CustomResponse, request: RequestKind) -> bool {
    let is_grpc_call = request.grpc_content_type.is_some();
    match response.grpc_status() {
        Some(code) if is_grpc_call => code != GRPC_OK && response.status() >= 200,
        _ => response.status() >= 400,
    }
}
