//! Converts between axum's responses and the framework-independent types of the `web` module.

use axum_core::body::Body;
use axum_core::response::Response;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, StatusCode, Version};
use http_body::Body as _;

use super::head_validation::find_head_error;
use crate::web::{
    CustomResponse, Refusal, RequestKind, RequestScope, ResponseHead, ScopedBody, ServerBody,
};

/// Returns `response` with its body wrapped, so that the request's scope closes before the client
/// has the complete response. If the whole body is already available, the scope closes during this
/// call.
///
/// Returns an error response instead if hyper cannot send the headers, or if a dispose hook fails
/// during this call.
pub(super) async fn attach_scope(
    response: Response,
    request: RequestKind,
    scope: RequestScope,
) -> Response {
    let (parts, body) = response.into_parts();
    let body_size = body.size_hint().exact();
    // Check before the commit. Otherwise the commit could succeed for a response that the client
    // never receives.
    if let Some(reason) = find_head_error(&parts, body_size, request) {
        let refusal = scope.close_for_invalid_head(reason).await;
        return error_response(refusal, request);
    }
    let header = |name: &str| parts.headers.get(name).map(HeaderValue::as_bytes);
    let forbids_chunking = parts.version == Version::HTTP_10;
    let head =
        ResponseHead::new(request, parts.status.as_u16(), body_size, forbids_chunking, header);
    match ScopedBody::new(body, head, scope).await {
        Ok(body) => Response::from_parts(parts, Body::new(body)),
        Err(refusal) => error_response(refusal, request),
    }
}

/// Returns the error response for a failed request. The application's `on_error` callbacks may
/// supply a custom response. Otherwise the response is a generic error, such as a plain 500.
pub(super) fn error_response(refusal: Refusal, request: RequestKind) -> Response {
    refusal.custom_response(request).unwrap_or_else(|| default_response(&refusal, request))
}

/// Builds the generic error response for a failed request, such as a plain 500. The response
/// reveals no details of the error.
pub(super) fn default_response(refusal: &Refusal, request: RequestKind) -> Response {
    let parts = refusal.default_response(request);
    let mut response = Response::new(Body::from(parts.body));
    *response.status_mut() =
        StatusCode::from_u16(parts.status).expect("the status code came from a valid status");
    for (name, value) in parts.headers {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

impl ServerBody for Body {
    fn error(message: &'static str) -> axum_core::Error {
        axum_core::Error::new(message)
    }

    fn empty() -> Self {
        Self::empty()
    }

    fn custom_trailers(refusal: &Refusal, request: RequestKind) -> Option<HeaderMap> {
        let (parts, _) = refusal.custom_response::<Response>(request)?.into_parts();
        let mut trailers = parts.headers;
        // These two headers describe a body, and are not allowed in trailers.
        trailers.remove(CONTENT_TYPE);
        trailers.remove(CONTENT_LENGTH);
        if trailers.contains_key("grpc-status") { Some(trailers) } else { None }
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
