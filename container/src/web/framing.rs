//! What the heads of a request and its response say about how the response will end.

/// What is remembered of a request until its response is there.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RequestKind {
    pub is_head: bool,
    pub is_connect: bool,
    pub protocol: Protocol,
    /// For a gRPC call, the content type of an answer to it.
    pub(super) grpc_content_type: Option<&'static str>,
}

/// The version of HTTP that a request came by.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Protocol {
    Http10,
    #[default]
    Http11,
    Http2OrLater,
}

impl RequestKind {
    pub fn new(method: &str, protocol: Protocol, content_type: Option<&[u8]>) -> Self {
        let grpc_content_type = [GRPC, "application/grpc-web", "application/grpc-web-text"]
            .into_iter()
            .find(|grpc| has_media_type(content_type, grpc));
        Self {
            is_head: method == "HEAD",
            is_connect: method == "CONNECT",
            protocol,
            grpc_content_type,
        }
    }
}

/// How the client learns that it has the whole response.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ResponseEnd {
    /// The head is all of it.
    AfterHeaders,
    /// By counting bytes if it knows the length, or else by a mark after the last one.
    AfterBody,
    /// By the connection closing, which is also all that it sees of a failure.
    ConnectionClose,
    /// By a `grpc-status` in the trailers.
    GrpcStatus,
}

/// The head of a response.
#[derive(Clone, Copy)]
pub(crate) struct ResponseHead {
    pub(super) request: RequestKind,
    pub(super) reports_failure: bool,
    pub(super) end: ResponseEnd,
    /// The length that the client will be told.
    pub(super) length: Option<u64>,
}

impl ResponseHead {
    /// `header` gives the headers that the server will send. `forbids_chunks` tells whether the response itself
    /// keeps an HTTP/1 server from sending its body in chunks.
    pub fn new<'a>(
        request: RequestKind,
        status: u16,
        body_size: Option<u64>,
        forbids_chunks: bool,
        header: impl Fn(&str) -> Option<&'a [u8]>,
    ) -> Self {
        let length = header("content-length").and_then(parse_content_length).or(body_size);
        let (content_type, grpc_status) = (header("content-type"), header("grpc-status"));
        let opens_tunnel = request.is_connect && matches!(status, 200..300);
        let is_unchunked = match request.protocol {
            Protocol::Http10 => true,
            Protocol::Http11 => forbids_chunks,
            Protocol::Http2OrLater => false,
        };
        let end = if request.is_head || opens_tunnel || matches!(status, ..200 | 204 | 304) {
            ResponseEnd::AfterHeaders
        } else if has_media_type(content_type, GRPC) && grpc_status.is_none() {
            ResponseEnd::GrpcStatus
        } else if length == Some(0) {
            ResponseEnd::AfterHeaders
        } else if is_unchunked
            && length.is_none()
            // Events must not be held back, and their client expects the connection to break.
            && !has_media_type(content_type, "text/event-stream")
        {
            ResponseEnd::ConnectionClose
        } else {
            ResponseEnd::AfterBody
        };
        // The server cannot send these as the final answer, so the client sees an error.
        let is_unsendable = matches!(status, 100 | 102..200)
            || (status == 101 && request.protocol == Protocol::Http2OrLater);
        let reports_failure =
            is_unsendable || status >= 400 || grpc_status.is_some_and(|it| it != GRPC_OK);
        Self { request, reports_failure, end, length }
    }

    /// Whether the client expects no body, whatever the handler has given.
    #[cfg(feature = "actix")]
    pub fn is_whole_response(&self) -> bool {
        self.end == ResponseEnd::AfterHeaders
    }
}

/// Reads a `Content-Length`, which is digits and nothing else.
pub(crate) fn parse_content_length(digits: &[u8]) -> Option<u64> {
    std::str::from_utf8(digits).ok().filter(|it| !it.starts_with('+'))?.parse().ok()
}

const GRPC: &str = "application/grpc";
pub(super) const GRPC_OK: &[u8] = b"0";

/// Leaves out a suffix such as `+proto`, and parameters such as `; charset=utf-8`.
fn has_media_type(content_type: Option<&[u8]>, wanted: &str) -> bool {
    let Some((name, rest)) =
        content_type.and_then(|it| it.trim_ascii_start().split_at_checked(wanted.len()))
    else {
        return false;
    };
    matches!(rest.trim_ascii_start(), [] | [b'+' | b';', ..])
        && name.eq_ignore_ascii_case(wanted.as_bytes())
}
