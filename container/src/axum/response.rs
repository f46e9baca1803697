//! Translates between axum's responses and the code that closes scopes.

use axum_core::body::Body;
use axum_core::response::Response;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, StatusCode, Version};
use http_body::Body as _;

use super::head_validation::find_head_error;
use crate::web::{
    CustomResponse, Refusal, RequestKind, RequestScope, ResponseHead, ScopedBody, ServerBody,
};

impl ServerBody for Body {
    fn error(message: &'static str) -> axum_core::Error {
        axum_core::Error::new(message)
    }

    fn empty() -> Self {
        Self::empty()
    }

    fn custom_trailers(refusal: &Refusal, request: RequestKind) -> Option<HeaderMap> {
        let mut fields = refusal.custom_response::<Response>(request)?.into_parts().0.headers;
        fields.remove(CONTENT_TYPE);
        fields.remove(CONTENT_LENGTH);
        fields.contains_key("grpc-status").then_some(fields)
    }
}

impl CustomResponse for Response {
    fn status(&self) -> u16 {
        self.status().as_u16()
    }

    fn grpc_status(&self) -> Option<&[u8]> {
        self.headers().get("grpc-status").map(HeaderValue::as_bytes)
    }
}

pub(super) async fn attach_scope(
    response: Response,
    request: RequestKind,
    scope: RequestScope,
) -> Response {
    let (parts, body) = response.into_parts();
    if let Some(fault) = find_head_error(&parts, body.size_hint().exact(), request) {
        return error_response(scope.refuse_head(fault).await, request);
    }
    let header = |name: &str| parts.headers.get(name).map(HeaderValue::as_bytes);
    let (status, is_http_1_0) = (parts.status.as_u16(), parts.version == Version::HTTP_10);
    let head = ResponseHead::new(request, status, body.size_hint().exact(), is_http_1_0, header);
    match ScopedBody::new(body, head, scope).await {
        Ok(body) => Response::from_parts(parts, Body::new(body)),
        Err(refusal) => error_response(refusal, request),
    }
}

pub(super) fn error_response(refusal: Refusal, request: RequestKind) -> Response {
    refusal.custom_response(request).unwrap_or_else(|| default_response(&refusal, request))
}

pub(super) fn default_response(refusal: &Refusal, request: RequestKind) -> Response {
    let answer = refusal.default_response(request);
    let mut response = Response::new(Body::from(answer.body));
    *response.status_mut() = StatusCode::from_u16(answer.status).expect("it is a status");
    for (name, value) in answer.headers {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
