//! The answers that we give in place of the application's.

use std::any::Any;
use std::fmt::{self, Display};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use super::RequestKind;
use super::framing::GRPC_OK;
use crate::error::Error;

/// Why a request is refused. The details are logged, and the client learns only this much, unless the
/// application chooses a response.
#[derive(Debug)]
pub(crate) enum Refusal {
    InternalError(Option<Failure>),
    /// The container has gone, or is shutting down.
    Unavailable,
}

/// An error that the application may have a response for.
pub(crate) struct Failure(AssertUnwindSafe<Box<(Error, OnErrorList)>>);

/// A function that was given to `on_error`, for a framework whose responses are `R`s.
pub(crate) type OnError<R> = Box<dyn Fn(&Error) -> Option<R> + Send + Sync>;

/// Each is an [`OnError`]. The last is asked first.
pub(crate) type OnErrorList = Vec<Arc<dyn Any + Send + Sync>>;

/// A response that the application has chosen.
pub(crate) trait CustomResponse: 'static {
    fn status(&self) -> u16;
    fn grpc_status(&self) -> Option<&[u8]>;
}

impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(&self.0.0.0, f)
    }
}

/// A response in parts, for a framework to put together.
pub(crate) struct DefaultResponse {
    pub status: u16,
    pub headers: Vec<(&'static str, &'static str)>,
    pub body: &'static str,
}

impl Refusal {
    pub fn log(what: &str, error: impl Display) -> Self {
        tracing::error!("{what}: {error:#}");
        Self::InternalError(None)
    }

    /// [`log`](Self::log), for an error that the application is to be asked about.
    pub(super) fn failure(what: &str, error: Error, on_error: OnErrorList) -> Self {
        Self::log(what, &error);
        Self::InternalError(Some(Failure(AssertUnwindSafe(Box::new((error, on_error))))))
    }

    /// The error of the resolve or commit that failed.
    #[cfg(feature = "axum")]
    pub fn error(&self) -> Option<&Error> {
        let Self::InternalError(Some(Failure(failure))) = self else { return None };
        Some(&failure.0.0)
    }

    /// The application's response, if it has one that this client will take for a failure.
    pub fn custom_response<R: CustomResponse>(&self, request: RequestKind) -> Option<R> {
        let Self::InternalError(Some(Failure(failure))) = self else { return None };
        let (error, on_error) = &***failure;
        let response =
            on_error.iter().rev().find_map(|it| it.downcast_ref::<OnError<R>>()?(error))?;
        let is_failure =
            match response.grpc_status().filter(|_| request.grpc_content_type.is_some()) {
                Some(status) => status != GRPC_OK && response.status() >= 200,
                None => response.status() >= 400,
            };
        if !is_failure {
            tracing::warn!(
                "on_error gave a response that would mean success, so the plain one is sent"
            );
        }
        is_failure.then_some(response)
    }

    /// In the protocol that the client speaks.
    pub fn default_response(&self, request: RequestKind) -> DefaultResponse {
        if let Some(content_type) = request.grpc_content_type {
            let mut headers = self.grpc_fields().to_vec();
            headers.push(("content-type", content_type));
            return DefaultResponse { status: 200, headers, body: "" };
        }
        match self {
            Self::InternalError(_) => DefaultResponse {
                status: 500,
                headers: vec![("content-type", "text/default_response; charset=utf-8")],
                body: "Internal Server Error",
            },
            Self::Unavailable => DefaultResponse { status: 503, headers: Vec::new(), body: "" },
        }
    }

    pub(super) fn grpc_fields(&self) -> [(&'static str, &'static str); 2] {
        let (status, message) = match self {
            Self::InternalError(_) => ("13", "Internal Server Error"),
            Self::Unavailable => ("14", "Service Unavailable"),
        };
        [("grpc-status", status), ("grpc-message", message)]
    }
}
