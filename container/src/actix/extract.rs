use std::future::{Ready, ready};

use actix_web::dev::Payload;
use actix_web::error::InternalError;
use actix_web::{Error, FromRequest, HttpMessage, HttpRequest};
use futures_util::future::LocalBoxFuture;

use super::response::refuse;
use crate::web::{Inject, Refusal, RequestKind};
use crate::{Scope, Service};

impl FromRequest for Scope {
    type Error = Error;
    type Future = Ready<Result<Self, Error>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(request.extensions().get().cloned().ok_or_else(|| {
            reject(Refusal::logging(
                "this request has no scope",
                "add .wrap(ScopeMiddleware::new(container)) to the App",
            ))
        }))
    }
}

impl<T: ?Sized + Service> FromRequest for Inject<T> {
    type Error = Error;
    type Future = LocalBoxFuture<'static, Result<Self, Error>>;

    fn from_request(request: &HttpRequest, payload: &mut Payload) -> Self::Future {
        let scope = Scope::from_request(request, payload).into_inner();
        Box::pin(async { Self::from_scope(scope?).await.map_err(reject) })
    }
}

fn reject(refusal: Refusal) -> Error {
    let response = refuse(refusal, RequestKind::default());
    InternalError::from_response("a service could not be injected", response).into()
}
