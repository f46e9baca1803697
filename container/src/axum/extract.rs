use std::fmt;

use axum_core::extract::{FromRequestParts, OptionalFromRequestParts};
use axum_core::response::{IntoResponse, Response};
use http::request::Parts;

use super::response::default_response;
use crate::web::{Inject, Injector, OuterLayers, Refusal, RequestKind};
use crate::{Scope, Service};

/// The response for a failure that has been logged: a plain 500, or what
/// [`on_error`](super::ScopeLayer::on_error) chooses.
///
/// As an error, it displays the failure, which names your types and is not for clients. Its `source` is the
/// container's [`Error`](crate::Error), if there is one.
#[derive(Debug)]
pub struct Rejection(Refusal, RequestKind);

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.error() {
            Some(error) => write!(f, "a handler's service could not be resolved: {error}"),
            None => write!(f, "{NO_SCOPE}: {ADD_LAYER}"),
        }
    }
}

impl std::error::Error for Rejection {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.0.error()?)
    }
}

const NO_SCOPE: &str = "this request has no scope";
const ADD_LAYER: &str = "add .layer(ScopeLayer::new(container)) after the routes";

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        self.0
            .custom_response(self.1)
            .unwrap_or_else(|| default_response(&self.0, RequestKind::default()))
    }
}

impl<S: Sync> FromRequestParts<S> for Scope {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Rejection> {
        scope_of(request)
    }
}

impl<T: ?Sized + Service, S: Sync> FromRequestParts<S> for Inject<T> {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Rejection> {
        let injector = match injector(request) {
            Ok(injector) => injector,
            Err(rejection) => return Err(rejection),
        };
        match injector.resolve().await {
            Ok(service) => Ok(service),
            Err((refusal, kind)) => Err(Rejection(refusal, kind)),
        }
    }
}

impl<T: ?Sized + Service, S: Sync> OptionalFromRequestParts<S> for Inject<T> {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Option<Self>, Rejection> {
        let resolved = injector(request)?.resolve_optional().await;
        resolved.map_err(|(refusal, kind)| Rejection(refusal, kind))
    }
}

fn scope_of(request: &Parts) -> Result<Scope, Rejection> {
    request
        .extensions
        .get()
        .cloned()
        .ok_or_else(|| Rejection(Refusal::log(NO_SCOPE, ADD_LAYER), RequestKind::default()))
}

fn injector(request: &Parts) -> Result<Injector, Rejection> {
    Ok(Injector::new(scope_of(request)?, request.extensions.get::<OuterLayers<Parts>>()))
}
