//! The heads that hyper refuses to send, after which the client gets nothing.
//!
//! The rules are those of `Server::encode` in hyper's `proto/h1/role.rs`, and of `proto/h2/server.rs`. A
//! status of 1xx is the same for every server, and is left to `web::ResponseHead`.

use http::Version;
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::response::Parts;

use crate::web::{Protocol, RequestKind, parse_content_length};

/// Why hyper would refuse this head, if it would.
pub(super) fn find_head_error(
    head: &Parts,
    body_size: Option<u64>,
    request: RequestKind,
) -> Option<&'static str> {
    let mut lengths =
        head.headers.get_all(CONTENT_LENGTH).iter().map(|it| parse_content_length(it.as_bytes()));
    let length = lengths.next();
    if length == Some(None) {
        return Some("its Content-Length is no number");
    }
    // hyper merges equal lengths, except in the answer to `HEAD`.
    if lengths.any(|other| Some(other) != length || request.is_head) {
        return Some("it has several Content-Length headers");
    }
    let opens_tunnel = request.is_connect && head.status.is_success();
    if request.protocol == Protocol::Http2OrLater {
        let is_refused = opens_tunnel && length.is_some_and(|it| it != Some(0));
        return is_refused.then_some("it accepts a CONNECT, and has a Content-Length");
    }

    let has_encoding = head.headers.contains_key(TRANSFER_ENCODING);
    let has_no_body = head.status.is_informational() || matches!(head.status.as_u16(), 204 | 304);
    if !matches!(head.version, Version::HTTP_10 | Version::HTTP_11 | Version::HTTP_2) {
        Some("its version is neither HTTP/1 nor HTTP/2")
    } else if opens_tunnel {
        (has_encoding || length.is_some())
            .then_some("it accepts a CONNECT, and has a Content-Length or a Transfer-Encoding")
    } else if has_encoding && (length.is_some() || body_size.is_some()) {
        // axum adds the length of a body whose size is known, after the other headers. hyper passes over
        // an encoding that it cannot use, and over the length of an empty body, if that header comes first.
        let first = head.headers.keys().find(|&it| it == CONTENT_LENGTH || it == TRANSFER_ENCODING);
        let is_first_used = if first == Some(&TRANSFER_ENCODING) {
            let is_http_1_0 =
                request.protocol == Protocol::Http10 || head.version == Version::HTTP_10;
            !(is_http_1_0 || request.is_head || has_no_body)
        } else {
            request.is_head || body_size != Some(0)
        };
        is_first_used.then_some("it has both a length and a Transfer-Encoding; remove that header")
    } else {
        // A length that disagrees with the body. Where a body is sent, the layer makes it agree.
        let is_contradicted = matches!((length, body_size), (Some(Some(length)), Some(size @ 1..))
            if length != size && (length == 0 || has_no_body));
        (is_contradicted && !request.is_head)
            .then_some("its Content-Length is not that of its body")
    }
}
