//! The answers that we give in place of the application's.

use std::fmt::Display;

use super::RequestKind;

/// Why a request is refused. The details are logged, and the client learns only this much.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Refusal {
    InternalError,
    /// The container has gone, or is shutting down.
    Unavailable,
}

/// A response in parts, for a framework to put together.
pub(crate) struct Answer {
    pub status: u16,
    pub headers: Vec<(&'static str, &'static str)>,
    pub body: &'static str,
}

impl Refusal {
    pub fn logging(what: &str, error: impl Display) -> Self {
        tracing::error!("{what}: {error:#}");
        Self::InternalError
    }

    /// In the protocol that the client speaks.
    pub fn answer(self, request: RequestKind) -> Answer {
        if let Some(content_type) = request.grpc_content_type {
            let mut headers = self.grpc_fields().to_vec();
            headers.push(("content-type", content_type));
            return Answer { status: 200, headers, body: "" };
        }
        match self {
            Self::InternalError => Answer {
                status: 500,
                headers: vec![("content-type", "text/plain; charset=utf-8")],
                body: "Internal Server Error",
            },
            Self::Unavailable => Answer { status: 503, headers: Vec::new(), body: "" },
        }
    }

    pub(super) fn grpc_fields(self) -> [(&'static str, &'static str); 2] {
        let (status, message) = match self {
            Self::InternalError => ("13", "Internal Server Error"),
            Self::Unavailable => ("14", "Service Unavailable"),
        };
        [("grpc-status", status), ("grpc-message", message)]
    }
}
