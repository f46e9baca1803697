//! Translates between axum's responses and the code that closes scopes.

use axum_core::body::Body;
use axum_core::response::Response;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, StatusCode, Version};
use http_body::Body as _;

use super::unsendable::fault_in_head;
use crate::web::{Chosen, Head, Refusal, RequestKind, RequestScope, ScopedBody, ServerBody};

impl ServerBody for Body {
    fn error(message: &'static str) -> axum_core::Error {
        axum_core::Error::new(message)
    }

    fn empty() -> Self {
        Self::empty()
    }

    fn chosen_trailers(refusal: &Refusal, request: RequestKind) -> Option<HeaderMap> {
        let mut fields = refusal.chosen::<Response>(request)?.into_parts().0.headers;
        fields.remove(CONTENT_TYPE);
        fields.remove(CONTENT_LENGTH);
        fields.contains_key("grpc-status").then_some(fields)
    }
}

impl Chosen for Response {
    fn status(&self) -> u16 {
        self.status().as_u16()
    }

    fn grpc_status(&self) -> Option<&[u8]> {
        self.headers().get("grpc-status").map(HeaderValue::as_bytes)
    }
}

pub(super) async fn close_with(
    response: Response,
    request: RequestKind,
    scope: RequestScope,
) -> Response {
    let (parts, body) = response.into_parts();
    if let Some(fault) = fault_in_head(&parts, body.size_hint().exact(), request) {
        return refuse(scope.refuse_head(fault).await, request);
    }
    let header = |name: &str| parts.headers.get(name).map(HeaderValue::as_bytes);
    let (status, is_http_1_0) = (parts.status.as_u16(), parts.version == Version::HTTP_10);
    let head = Head::new(request, status, body.size_hint().exact(), is_http_1_0, header);
    match ScopedBody::new(body, head, scope).await {
        Ok(body) => Response::from_parts(parts, Body::new(body)),
        Err(refusal) => refuse(refusal, request),
    }
}

pub(super) fn refuse(refusal: Refusal, request: RequestKind) -> Response {
    refusal.chosen(request).unwrap_or_else(|| plain(&refusal, request))
}

pub(super) fn plain(refusal: &Refusal, request: RequestKind) -> Response {
    let answer = refusal.answer(request);
    let mut response = Response::new(Body::from(answer.body));
    *response.status_mut() = StatusCode::from_u16(answer.status).expect("it is a status");
    for (name, value) in answer.headers {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
