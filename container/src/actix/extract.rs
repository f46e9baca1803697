//! Makes `Scope` and `Inject<T>` usable as parameters of an actix-web handler.

use std::future::{Ready, ready};

use actix_web::dev::Payload;
use actix_web::error::InternalError;
use actix_web::{Error, FromRequest, HttpMessage, HttpRequest};
use futures_util::future::LocalBoxFuture;

use super::response::default_response;
use crate::web::{Inject, InjectError, Injector, OuterLayers, Refusal, RequestKind};
use crate::{Scope, Service};

impl FromRequest for Scope {
    type Error = Error;
    type Future = Ready<Result<Self, Error>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(scope_of(request))
    }
}

impl<T: ?Sized + Service> FromRequest for Inject<T> {
    type Error = Error;
    type Future = LocalBoxFuture<'static, Result<Self, Error>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let injector = injector_for(request);
        Box::pin(async move {
            // This block is compiled for each injected type, and `match` generates less code than
            // `?`.
            match injector {
                Ok(injector) => injector.resolve().await.map_err(to_actix_error),
                Err(error) => Err(error),
            }
        })
    }
}

/// Returns the scope in a request's extensions. If there is no scope, logs how to add the
/// middleware and returns an error.
fn scope_of(request: &HttpRequest) -> Result<Scope, Error> {
    if let Some(scope) = request.extensions().get::<Scope>() {
        return Ok(scope.clone());
    }
    let help = "add .wrap(ScopeMiddleware::new(container)) to the App";
    let refusal = Refusal::log("this request has no scope", help);
    Err(to_actix_error(InjectError { refusal, request: RequestKind::default() }))
}

/// Returns an `Injector`, which resolves a handler's parameters from the request's scope. Returns
/// an error if the request has no scope.
fn injector_for(request: &HttpRequest) -> Result<Injector, Error> {
    let scope = scope_of(request)?;
    Ok(Injector::new(scope, request.extensions().get::<OuterLayers<HttpRequest>>()))
}

/// Converts an extractor's failure to an actix-web error. The error's response is the one that the
/// application's `on_error` functions return, or else an HTTP 500.
fn to_actix_error(error: InjectError) -> Error {
    let InjectError { refusal, request } = error;
    let response = refusal
        .custom_response(request)
        .unwrap_or_else(|| default_response(&refusal, RequestKind::default()));
    InternalError::from_response("a service could not be injected", response).into()
}
