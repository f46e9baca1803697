use axum_core::extract::FromRequestParts;
use axum_core::response::{IntoResponse, Response};
use http::request::Parts;

use super::response::refuse;
use crate::web::{Inject, Refusal, RequestKind};
use crate::{Scope, Service};

/// A plain 500 response, for a failure that has been logged.
#[derive(Debug)]
pub struct Rejection(Refusal);

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        refuse(self.0, RequestKind::default())
    }
}

impl<S: Sync> FromRequestParts<S> for Scope {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Rejection> {
        request.extensions.get().cloned().ok_or_else(|| {
            Rejection(Refusal::logging(
                "this request has no scope",
                "add .layer(ScopeLayer::new(container)) after the routes",
            ))
        })
    }
}

impl<T: ?Sized + Service, S: Sync> FromRequestParts<S> for Inject<T> {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, state: &S) -> Result<Self, Rejection> {
        let scope = Scope::from_request_parts(request, state).await?;
        Self::from_scope(scope).await.map_err(Rejection)
    }
}
