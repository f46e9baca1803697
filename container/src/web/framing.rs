//! Works out two facts about an HTTP response that the request's scope depends on:
//!
//! - How the client will detect the end of the response. The scope must close before that end.
//! - Whether the response reports a failure. If so, the scope rolls back and does not commit.
//!
//! The inputs are the request's method and HTTP version, and the response's status and headers.

const GRPC_CONTENT_TYPE: &str = "application/grpc";

/// The value of `grpc-status` that means success.
pub(super) const GRPC_OK: &[u8] = b"0";

/// The properties of a request that affect how its response is sent. They are copied from the
/// request before the handler consumes the request.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RequestKind {
    /// Whether the request's method is `HEAD`.
    pub is_head: bool,
    /// Whether the request's method is `CONNECT`.
    pub is_connect: bool,
    pub protocol: Protocol,
    /// The content type to respond with if the request is a gRPC or gRPC-Web call, and `None` for
    /// any other request.
    pub(super) grpc_content_type: Option<&'static str>,
}

/// The HTTP version of a request.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Protocol {
    Http10,
    #[default]
    Http11,
    Http2OrLater,
}

impl RequestKind {
    /// Classifies a request by its method, its HTTP version and its `Content-Type` header.
    pub fn new(method: &str, protocol: Protocol, content_type: Option<&[u8]>) -> Self {
        let grpc_content_type =
            [GRPC_CONTENT_TYPE, "application/grpc-web", "application/grpc-web-text"]
                .into_iter()
                .find(|media_type| has_media_type(content_type, media_type));
        Self {
            is_head: method == "HEAD",
            is_connect: method == "CONNECT",
            protocol,
            grpc_content_type,
        }
    }
}

/// The way in which a client detects that it has received the whole response.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ResponseEnd {
    /// The response has no body, so it is complete after its headers.
    AfterHeaders,
    /// The response is complete once the client has received the last byte of the body. The client
    /// recognizes that byte from the `Content-Length`, or from an end marker such as the final
    /// chunk.
    AfterBody,
    /// The body ends when the server closes the connection. The client cannot tell that end from a
    /// connection that was broken because of a failure.
    ConnectionClose,
    /// The response ends with trailers that contain a `grpc-status`.
    GrpcStatus,
}

/// A summary of a response's status and headers: whether the response reports a failure, and how
/// the client will detect its end.
#[derive(Clone, Copy)]
pub(crate) struct ResponseHead {
    pub(super) request: RequestKind,
    /// Whether the status or the headers tell the client that the request failed.
    pub(super) reports_failure: bool,
    pub(super) end: ResponseEnd,
    /// The length of the response's body in bytes, which the server will send as `Content-Length`.
    /// `None` if the length is unknown.
    pub(super) length: Option<u64>,
}

impl ResponseHead {
    /// Summarizes the status and headers of the response to `request`.
    ///
    /// `body_size` is the exact size of the handler's body, if the size is known. `header` looks
    /// up, by name, a header that the server will send.
    ///
    /// `forbids_chunking` is true if the handler has ruled out chunked transfer encoding. An axum
    /// handler does that by setting the response's version to HTTP/1.0, and an actix-web handler by
    /// turning off chunking for a streamed body.
    pub fn new<'a>(
        request: RequestKind,
        status: u16,
        body_size: Option<u64>,
        forbids_chunking: bool,
        header: impl Fn(&str) -> Option<&'a [u8]>,
    ) -> Self {
        let length = header("content-length").and_then(parse_content_length).or(body_size);
        let content_type = header("content-type");
        let grpc_status = header("grpc-status");

        let opens_tunnel = request.is_connect && matches!(status, 200..300);
        let has_no_body = request.is_head || opens_tunnel || matches!(status, ..200 | 204 | 304);
        let is_unchunked = match request.protocol {
            Protocol::Http10 => true,
            Protocol::Http11 => forbids_chunking,
            Protocol::Http2OrLater => false,
        };
        // A response that ends with `ConnectionClose` gets buffered. Server-sent events must not be
        // delayed in that way, and their client expects the connection to break anyway.
        let is_event_stream = || has_media_type(content_type, "text/event-stream");
        let end = if has_no_body {
            ResponseEnd::AfterHeaders
        } else if has_media_type(content_type, GRPC_CONTENT_TYPE) && grpc_status.is_none() {
            ResponseEnd::GrpcStatus
        } else if length == Some(0) {
            ResponseEnd::AfterHeaders
        } else if is_unchunked && length.is_none() && !is_event_stream() {
            ResponseEnd::ConnectionClose
        } else {
            ResponseEnd::AfterBody
        };

        // A server cannot send these statuses as a final response, so the client sees an error.
        let is_unsendable = matches!(status, 100 | 102..200)
            || (status == 101 && request.protocol == Protocol::Http2OrLater);
        let is_grpc_error = grpc_status.is_some_and(|code| code != GRPC_OK);
        let reports_failure = is_unsendable || status >= 400 || is_grpc_error;
        Self { request, reports_failure, end, length }
    }

    /// Returns whether the client considers the response complete after its headers, as for a
    /// `HEAD` request or status 204. The client then ignores any body that the handler returned.
    #[cfg(feature = "actix")]
    pub fn expects_no_body(&self) -> bool {
        self.end == ResponseEnd::AfterHeaders
    }
}

/// Parses the value of a `Content-Length` header. Returns `None` unless the value is a number that
/// consists only of digits.
pub(crate) fn parse_content_length(value: &[u8]) -> Option<u64> {
    let text = std::str::from_utf8(value).ok()?;
    // Rust's parser accepts a leading `+`, but HTTP does not.
    if text.starts_with('+') {
        return None;
    }
    text.parse().ok()
}

/// Returns whether a `Content-Type` header names `media_type`. The comparison ignores case, a
/// suffix such as `+proto`, and parameters such as `; charset=utf-8`.
fn has_media_type(content_type: Option<&[u8]>, media_type: &str) -> bool {
    let Some(content_type) = content_type else {
        return false;
    };
    let Some((name, rest)) = content_type.trim_ascii_start().split_at_checked(media_type.len())
    else {
        return false;
    };
    let is_whole_name = matches!(rest.trim_ascii_start(), [] | [b'+' | b';', ..]);
    is_whole_name && name.eq_ignore_ascii_case(media_type.as_bytes())
}
