use std::future::{Ready, ready};

use actix_web::dev::Payload;
use actix_web::error::InternalError;
use actix_web::{Error, FromRequest, HttpMessage, HttpRequest};
use futures_util::future::LocalBoxFuture;

use super::response::default_response;
use crate::web::{Inject, Injector, OuterLayers, Refusal, RequestKind};
use crate::{Scope, Service};

impl FromRequest for Scope {
    type Error = Error;
    type Future = Ready<Result<Self, Error>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(request.extensions().get().cloned().ok_or_else(|| {
            let help = "add .wrap(ScopeMiddleware::new(container)) to the App";
            reject((Refusal::log("this request has no scope", help), RequestKind::default()))
        }))
    }
}

impl<T: ?Sized + Service> FromRequest for Inject<T> {
    type Error = Error;
    type Future = LocalBoxFuture<'static, Result<Self, Error>>;

    fn from_request(request: &HttpRequest, payload: &mut Payload) -> Self::Future {
        let injector = injector(request, payload);
        Box::pin(async move {
            match injector {
                Ok(injector) => injector.resolve().await.map_err(reject),
                Err(error) => Err(error),
            }
        })
    }
}

fn injector(request: &HttpRequest, payload: &mut Payload) -> Result<Injector, Error> {
    let scope = Scope::from_request(request, payload).into_inner()?;
    Ok(Injector::new(scope, request.extensions().get::<OuterLayers<HttpRequest>>()))
}

fn reject((refusal, request): (Refusal, RequestKind)) -> Error {
    let response = refusal
        .custom_response(request)
        .unwrap_or_else(|| default_response(&refusal, RequestKind::default()));
    InternalError::from_response("a service could not be injected", response).into()
}
