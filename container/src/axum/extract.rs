use axum_core::extract::FromRequestParts;
use axum_core::response::{IntoResponse, Response};
use http::request::Parts;

use super::response::plain;
use crate::web::{Inject, Injecting, OuterLayers, Refusal, RequestKind};
use crate::{Scope, Service};

/// The response for a failure that has been logged: a plain 500, or what
/// [`on_error`](super::ScopeLayer::on_error) chooses.
#[derive(Debug)]
pub struct Rejection(Refusal, RequestKind);

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        self.0.chosen(self.1).unwrap_or_else(|| plain(&self.0, RequestKind::default()))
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
        let injecting = match injecting(request) {
            Ok(injecting) => injecting,
            Err(rejection) => return Err(rejection),
        };
        match injecting.resolve().await {
            Ok(service) => Ok(service),
            Err((refusal, kind)) => Err(Rejection(refusal, kind)),
        }
    }
}

fn scope_of(request: &Parts) -> Result<Scope, Rejection> {
    request.extensions.get().cloned().ok_or_else(|| {
        let help = "add .layer(ScopeLayer::new(container)) after the routes";
        Rejection(Refusal::logging("this request has no scope", help), RequestKind::default())
    })
}

fn injecting(request: &Parts) -> Result<Injecting, Rejection> {
    Ok(Injecting::new(scope_of(request)?, request.extensions.get::<OuterLayers<Parts>>()))
}
