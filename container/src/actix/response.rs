//! Translates between actix-web's responses and the code that closes scopes.

use std::error::Error;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use actix_web::HttpResponse;
use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::http::StatusCode;
use actix_web::http::header::{CONTENT_LENGTH, HeaderMap, HeaderValue, TE, TRANSFER_ENCODING};
use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};

use crate::web::{
    CustomResponse, Protocol, Refusal, RequestKind, RequestScope, ResponseHead, ScopedBody,
    ServerBody, parse_content_length,
};

pub(super) async fn attach_scope(
    response: HttpResponse,
    request: RequestKind,
    scope: RequestScope,
) -> HttpResponse {
    let (response, body) = response.into_parts();
    let (size, body) = (body.size(), HandlerBody(body));
    // Otherwise the server leaves out the handler's header, and goes by the body.
    let is_length_sent = size == BodySize::Stream && !response.head().chunked();
    if let Some(fault) = find_head_error(response.headers(), is_length_sent, request) {
        return error_response(scope.refuse_head(fault).await, request);
    }
    let header = |name: &str| {
        let value = response.headers().get(name).map(HeaderValue::as_bytes);
        value.filter(|_| name != "content-length" || is_length_sent)
    };
    let (status, body_size) = (response.status().as_u16(), body.size_hint().exact());
    let head = ResponseHead::new(request, status, body_size, is_length_sent, header);
    // The server reads even a body that it does not send, and by then the scope is closed.
    let is_sent = !head.is_whole_response() || response.status() == StatusCode::SWITCHING_PROTOCOLS;
    match ScopedBody::new(body, head, scope).await {
        Ok(body) => {
            let size = match body.size_hint().exact() {
                // The server would miss the bytes that we leave out, and break the connection.
                _ if matches!(response.status().as_u16(), 204 | 304) => BodySize::None,
                Some(length) if size == BodySize::Stream => BodySize::Sized(length),
                _ => size,
            };
            response.set_body(BoxBody::new(SentBody { size, body: is_sent.then_some(body) }))
        }
        Err(refusal) => error_response(refusal, request),
    }
}

/// Why a response with these headers would not reach the client. actix-http's HTTP/1 encoder refuses no
/// head, but with `no_chunking` it passes on framing headers that the client must refuse.
fn find_head_error(
    headers: &HeaderMap,
    is_length_sent: bool,
    request: RequestKind,
) -> Option<&'static str> {
    let mut lengths = headers.get_all(CONTENT_LENGTH).map(|it| parse_content_length(it.as_bytes()));
    let first_length = lengths.next().filter(|_| is_length_sent);
    if first_length.is_some_and(|first| first.is_none() || lengths.any(|other| other != first)) {
        Some("its Content-Length is not one number")
    } else if request.protocol == Protocol::Http2OrLater {
        let is_refused = headers.get(TE).is_some_and(|value| value != "trailers");
        is_refused.then_some("it has a TE header, which HTTP/2 forbids")
    } else {
        let is_refused =
            first_length.is_some() && !request.is_head && headers.contains_key(TRANSFER_ENCODING);
        is_refused.then_some("it has both a Content-Length and a Transfer-Encoding")
    }
}

pub(super) fn error_response(refusal: Refusal, request: RequestKind) -> HttpResponse {
    refusal.custom_response(request).unwrap_or_else(|| default_response(&refusal, request))
}

pub(super) fn default_response(refusal: &Refusal, request: RequestKind) -> HttpResponse {
    let answer = refusal.default_response(request);
    let status = StatusCode::from_u16(answer.status).expect("it is a status");
    let mut response = HttpResponse::build(status);
    for header in answer.headers {
        response.insert_header(header);
    }
    response.body(answer.body)
}

impl CustomResponse for HttpResponse {
    fn status(&self) -> u16 {
        self.status().as_u16()
    }

    fn grpc_status(&self) -> Option<&[u8]> {
        self.headers().get("grpc-status").map(HeaderValue::as_bytes)
    }
}

/// The handler's body, as the shared code reads it.
struct HandlerBody(BoxBody);

impl Body for HandlerBody {
    type Data = Bytes;
    type Error = Box<dyn Error>;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        Pin::new(&mut self.0).poll_next(cx).map_ok(Frame::data)
    }

    fn size_hint(&self) -> SizeHint {
        match self.0.size() {
            BodySize::None => SizeHint::with_exact(0),
            BodySize::Sized(length) => SizeHint::with_exact(length),
            BodySize::Stream => SizeHint::default(),
        }
    }
}

impl ServerBody for HandlerBody {
    fn error(message: &'static str) -> Box<dyn Error> {
        message.into()
    }

    fn empty() -> Self {
        Self(BoxBody::new(()))
    }
}

/// The body that the server reads.
struct SentBody {
    size: BodySize,
    body: Option<ScopedBody<HandlerBody>>,
}

impl MessageBody for SentBody {
    type Error = Box<dyn Error>;

    fn size(&self) -> BodySize {
        self.size
    }

    fn poll_next(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Bytes, Self::Error>>> {
        let Some(body) = &mut self.body else { return Poll::Ready(None) };
        // actix-web cannot send trailers, so they end the body.
        let frame = ready!(Pin::new(body).poll_frame(cx));
        Poll::Ready(frame.and_then(|frame| frame.map(|it| it.into_data().ok()).transpose()))
    }
}
