use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use axum_core::extract::FromRequestParts;
use axum_core::response::{IntoResponse, Response};
use http::StatusCode;
use http::request::Parts;

use crate::{Scope, Service};

/// A handler parameter that resolves the default `T` from the request's scope, awaiting if need be.
/// For any other form of dependency, take the [`Scope`] itself.
pub struct Inject<T: ?Sized>(pub Arc<T>);

/// A plain 500 response, for a failure that has been logged.
#[derive(Debug)]
pub struct Rejection(());

impl Rejection {
    pub(crate) fn logging(what: &str, error: impl fmt::Display) -> Self {
        tracing::error!("{what}: {error:#}");
        Self(())
    }
}

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        (StatusCode::INTERNAL_SERVER_ERROR, "Internal Server Error").into_response()
    }
}

impl<S: Sync> FromRequestParts<S> for Scope {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Rejection> {
        request.extensions.get().cloned().ok_or_else(|| {
            Rejection::logging(
                "this request has no scope",
                "add .layer(ScopeLayer::new(container)) after the routes",
            )
        })
    }
}

impl<T: ?Sized + Service, S: Sync> FromRequestParts<S> for Inject<T> {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, state: &S) -> Result<Self, Rejection> {
        let scope = Scope::from_request_parts(request, state).await?;
        let resolved = scope.resolve_async().await;
        resolved
            .map(Self)
            .map_err(|error| Rejection::logging("a handler's service could not be resolved", error))
    }
}

impl<T: ?Sized> Deref for Inject<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: ?Sized> Clone for Inject<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: ?Sized> fmt::Debug for Inject<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Inject<{}>", std::any::type_name::<T>())
    }
}
