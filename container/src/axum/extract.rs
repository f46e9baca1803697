//! Makes `Scope`, `Inject<T>` and `Option<Inject<T>>` usable as parameters of an axum handler.

use std::fmt;

use axum_core::extract::{FromRequestParts, OptionalFromRequestParts};
use axum_core::response::{IntoResponse, Response};
use http::request::Parts;

use super::response::default_response;
use crate::web::{Inject, InjectError, Injector, OuterLayers, Refusal, RequestKind};
use crate::{Scope, Service};

const NO_SCOPE: &str = "this request has no scope";
const ADD_LAYER: &str = "add .layer(ScopeLayer::new(container)) after the routes";

/// The error of the [`Inject`] and [`Scope`] extractors. Extraction fails if the service cannot be
/// resolved. It also fails if the router lacks a [`ScopeLayer`](super::ScopeLayer), because the request
/// then has no scope.
///
/// The error has already been logged. As a response, a `Rejection` is a 500 without details, or the
/// response that an [`on_error`](super::ScopeLayer::on_error) function returns.
///
/// The `Display` text describes the failure and names your types, so do not send that text to
/// clients. If a resolve failed, `source()` returns the container's [`Error`](crate::Error).
///
/// # Examples
///
/// ```
/// use axum::{Router, body::Body, http::Request, http::StatusCode, routing::get};
/// use container::Container;
/// use container::axum::{Inject, Rejection, ScopeLayer};
/// use tower_service::Service;
///
/// struct SearchIndex;
///
/// async fn health(index: Result<Inject<SearchIndex>, Rejection>) -> StatusCode {
///     if index.is_ok() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE }
/// }
///
/// # futures_executor::block_on(async {
/// let without_index = Container::builder().build()?;
/// let mut router = Router::new().route("/", get(health)).layer(ScopeLayer::new(without_index));
///
/// let response = router.call(Request::new(Body::empty())).await?;
/// assert_eq!(response.status(), 503);
/// # anyhow::Ok(()) }).unwrap();
/// ```
#[derive(Debug)]
pub struct Rejection(Refusal, RequestKind);

impl Rejection {
    fn new(error: InjectError) -> Self {
        Self(error.refusal, error.request)
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(refusal, _) = self;
        match refusal.error() {
            Some(error) => write!(f, "a handler's service could not be resolved: {error}"),
            None => write!(f, "{NO_SCOPE}: {ADD_LAYER}"),
        }
    }
}

impl std::error::Error for Rejection {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        let Self(refusal, _) = self;
        Some(refusal.error()?)
    }
}

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        let Self(refusal, request) = self;
        // The default response of an extractor is always an HTTP 500, even for a gRPC call.
        refusal
            .custom_response(request)
            .unwrap_or_else(|| default_response(&refusal, RequestKind::default()))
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
        // This function is compiled for each injected type. `match` generates less code than `?`
        // and `map_err`.
        let injector = match injector_for(request) {
            Ok(injector) => injector,
            Err(rejection) => return Err(rejection),
        };
        match injector.resolve().await {
            Ok(service) => Ok(service),
            Err(error) => Err(Rejection::new(error)),
        }
    }
}

impl<T: ?Sized + Service, S: Sync> OptionalFromRequestParts<S> for Inject<T> {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Option<Self>, Rejection> {
        let injector = injector_for(request)?;
        injector.resolve_optional().await.map_err(Rejection::new)
    }
}

/// Returns the scope in a request's extensions. If there is no scope, logs how to add the layer and
/// rejects the request.
fn scope_of(request: &Parts) -> Result<Scope, Rejection> {
    match request.extensions.get::<Scope>() {
        Some(scope) => Ok(scope.clone()),
        None => Err(Rejection(Refusal::log(NO_SCOPE, ADD_LAYER), RequestKind::default())),
    }
}

/// Returns an `Injector`, which resolves a handler's parameters from the request's scope. Rejects
/// the request if it has no scope.
fn injector_for(request: &Parts) -> Result<Injector, Rejection> {
    let scope = scope_of(request)?;
    Ok(Injector::new(scope, request.extensions.get::<OuterLayers<Parts>>()))
}
