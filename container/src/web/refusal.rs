//! This module logs why a web request failed, and builds the error response that replaces the
//! handler's response. For example, a request fails if a service cannot be resolved or a commit
//! fails.

use std::any::Any;
use std::fmt::{self, Display};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use super::framing::{GRPC_OK, RequestKind};
use crate::error::Error;

/// The reason why the scope middleware answers a web request with an error, in place of the
/// handler's response.
///
/// The error's details are only logged. The client gets a generic response, unless one of the
/// application's `on_error` functions returns a custom response.
#[derive(Debug)]
pub(crate) enum Refusal {
    /// The request failed. By default the client gets HTTP 500, or the gRPC status `INTERNAL`. If
    /// the field is `Some`, the application's `on_error` callbacks may choose another response.
    InternalError(Option<Failure>),
    /// The container has been dropped or is shutting down, which is reported as 503 or gRPC's
    /// `UNAVAILABLE`.
    Unavailable,
}

/// An error that made a web request fail, together with the application's `on_error` callbacks,
/// which may turn the error into a custom response.
///
/// The contents are boxed to keep the `Result`s that carry this error small. `AssertUnwindSafe` keeps
/// the public error type `axum::Rejection` unwind safe, because that type contains a `Failure`.
pub(crate) struct Failure(AssertUnwindSafe<Box<FailureDetails>>);

/// The boxed contents of a [`Failure`]: the error that made a request fail, and the application's
/// callbacks that may turn the error into a response.
struct FailureDetails {
    error: Error,
    on_error: OnErrorList,
}

/// A callback that the application passed to `on_error`. It returns a custom response for an error,
/// or `None` to leave the error to the other callbacks. `R` is the web framework's response type.
pub(crate) type OnError<R> = Box<dyn Fn(&Error) -> Option<R> + Send + Sync>;

/// A list of the application's `on_error` callbacks, which turn an error into a custom response.
/// They are tried from last to first. Each element is an [`OnError`], stored as `dyn Any` so that
/// the list does not depend on the web framework's response type.
pub(crate) type OnErrorList = Vec<Arc<dyn Any + Send + Sync>>;

/// A web framework's response type, as returned by an application's `on_error` callback. The
/// middleware uses these methods to check that the custom response has an error status, so that a
/// failed request never looks successful.
pub(crate) trait CustomResponse: 'static {
    /// Returns the response's HTTP status code.
    fn status(&self) -> u16;

    /// Returns the value of the response's `grpc-status` header.
    fn grpc_status(&self) -> Option<&[u8]>;
}

/// The status, headers and body of the generic error response, such as a plain 500. The axum and
/// actix-web integrations each convert this struct into their own response type.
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
    /// Logs an error, and returns a `Refusal` that always produces the generic error response, such
    /// as a plain 500. The application's `on_error` callbacks cannot customize that response.
    pub fn log(context: &str, error: impl Display) -> Self {
        tracing::error!("{context}: {error:#}");
        Self::InternalError(None)
    }

    /// Logs the error that made a request fail, and returns a `Refusal` that stores the error and
    /// the `on_error` callbacks. The callbacks run later, when the error response is built.
    pub(super) fn log_failure(context: &str, error: Error, on_error: OnErrorList) -> Self {
        Self::log(context, &error);
        let details = Box::new(FailureDetails { error, on_error });
        Self::InternalError(Some(Failure(AssertUnwindSafe(details))))
    }

    /// Returns the error that made the request fail, such as a failed resolve or commit. Returns
    /// `None` if no error was stored, as when the request has no scope or the container is shutting
    /// down.
    #[cfg(feature = "axum")]
    pub fn error(&self) -> Option<&Error> {
        let Self::InternalError(Some(failure)) = self else { return None };
        Some(&failure.details().error)
    }

    /// Returns the application's custom response for this error. The `on_error` callbacks are
    /// tried, last added first, until one of them returns a response.
    ///
    /// Returns `None` if no callback returns a response. A response with a success status is
    /// discarded too, because a failed request must not look successful to the client.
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

    /// Returns the `grpc-status` and `grpc-message` fields that report this error to a gRPC client.
    /// The caller sends the fields as either headers or trailers.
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
