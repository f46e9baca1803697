//! Converts between actix-web's responses and the framework-independent types of the `web` module.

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

/// Returns `response` with its body wrapped, so that the request's scope closes before the client
/// has the complete response. If the whole body is already available, the scope closes during this
/// call.
///
/// Returns an error response instead if the client would reject the headers, or if a dispose hook
/// fails during this call.
pub(super) async fn attach_scope(
    response: HttpResponse,
    request: RequestKind,
    scope: RequestScope,
) -> HttpResponse {
    let (response, body) = response.into_parts();
    let handler_size = body.size();
    let body = HandlerBody(body);
    // actix-web sends the handler's own `Content-Length` only for a stream that is not chunked. In
    // every other case it drops that header and goes by the body.
    let is_unchunked_stream = handler_size == BodySize::Stream && !response.head().chunked();

    // Check before the commit. Otherwise the commit could succeed for a response that the client
    // rejects.
    if let Some(reason) = find_head_error(response.headers(), is_unchunked_stream, request) {
        let refusal = scope.close_for_invalid_head(reason).await;
        return error_response(refusal, request);
    }

    let sent_header = |name: &str| {
        if name == "content-length" && !is_unchunked_stream {
            return None;
        }
        response.headers().get(name).map(HeaderValue::as_bytes)
    };
    let status = response.status();
    let body_size = body.size_hint().exact();
    let head =
        ResponseHead::new(request, status.as_u16(), body_size, is_unchunked_stream, sent_header);
    let body = match ScopedBody::new(body, head, scope).await {
        Ok(body) => body,
        Err(refusal) => return error_response(refusal, request),
    };

    let size = match body.size_hint().exact() {
        // The body of a 204 or 304 is dropped below. With any other size, the server would wait for
        // the missing bytes and then break the connection.
        _ if matches!(status.as_u16(), 204 | 304) => BodySize::None,
        Some(length) if handler_size == BodySize::Stream => BodySize::Sized(length),
        _ => handler_size,
    };
    // actix-web polls even a body that it does not send. The scope is closed by then, so drop such
    // a body. The exception is status 101, whose body carries the WebSocket's messages.
    let is_body_sent = !head.expects_no_body() || status == StatusCode::SWITCHING_PROTOCOLS;
    let body = if is_body_sent { Some(body) } else { None };
    response.set_body(BoxBody::new(OutgoingBody { size, body }))
}

/// Returns the reason why a client would reject a response with these headers, or `None` if the
/// headers are valid.
///
/// This check is needed because actix-web's HTTP/1 encoder accepts any headers. For a streamed body
/// with `no_chunking`, the encoder even sends the handler's own `Content-Length` and
/// `Transfer-Encoding` unchecked.
fn find_head_error(
    headers: &HeaderMap,
    is_unchunked_stream: bool,
    request: RequestKind,
) -> Option<&'static str> {
    let sends_length = is_unchunked_stream && headers.contains_key(CONTENT_LENGTH);
    if sends_length && !has_one_valid_length(headers) {
        return Some("its Content-Length is not one number");
    }
    if request.protocol == Protocol::Http2OrLater {
        if headers.get(TE).is_some_and(|value| value != "trailers") {
            return Some("it has a TE header, which HTTP/2 forbids");
        }
    } else if sends_length && !request.is_head && headers.contains_key(TRANSFER_ENCODING) {
        return Some("it has both a Content-Length and a Transfer-Encoding");
    }
    None
}

/// Returns whether there is a `Content-Length` header, and all such headers contain the same number.
fn has_one_valid_length(headers: &HeaderMap) -> bool {
    let mut lengths =
        headers.get_all(CONTENT_LENGTH).map(|value| parse_content_length(value.as_bytes()));
    let Some(first) = lengths.next().flatten() else {
        return false;
    };
    lengths.all(|length| length == Some(first))
}

/// Returns the error response for a failed request. The application's `on_error` callbacks may
/// supply a custom response. Otherwise the response is a generic error, such as a plain 500.
pub(super) fn error_response(refusal: Refusal, request: RequestKind) -> HttpResponse {
    refusal.custom_response(request).unwrap_or_else(|| default_response(&refusal, request))
}

/// Builds the generic error response for a failed request, such as a plain 500. The response
/// reveals no details of the error.
pub(super) fn default_response(refusal: &Refusal, request: RequestKind) -> HttpResponse {
    let parts = refusal.default_response(request);
    let status =
        StatusCode::from_u16(parts.status).expect("the status code came from a valid status");
    let mut response = HttpResponse::build(status);
    for header in parts.headers {
        response.insert_header(header);
    }
    response.body(parts.body)
}

impl CustomResponse for HttpResponse {
    fn status(&self) -> u16 {
        self.status().as_u16()
    }

    fn grpc_status(&self) -> Option<&[u8]> {
        self.headers().get("grpc-status").map(HeaderValue::as_bytes)
    }
}

/// An adapter that makes the body of an actix-web handler implement `http_body::Body`, so that
/// [`ScopedBody`] can read it.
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

/// An adapter that makes a [`ScopedBody`] implement actix-web's `MessageBody`, so that the server
/// can send it.
struct OutgoingBody {
    /// The size of the response's body, as reported to actix-web. The server uses the size to set
    /// `Content-Length`.
    size: BodySize,
    /// The body to send, or `None` if HTTP allows no body in this response.
    body: Option<ScopedBody<HandlerBody>>,
}

impl MessageBody for OutgoingBody {
    type Error = Box<dyn Error>;

    fn size(&self) -> BodySize {
        self.size
    }

    fn poll_next(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Bytes, Self::Error>>> {
        let Some(body) = &mut self.body else { return Poll::Ready(None) };
        let next = match ready!(Pin::new(body).poll_frame(cx)) {
            // actix-web cannot send trailers, so a frame without data ends the body.
            Some(Ok(frame)) => frame.into_data().ok().map(Ok),
            Some(Err(error)) => Some(Err(error)),
            None => None,
        };
        Poll::Ready(next)
    }
}
