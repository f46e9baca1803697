//! Predicts whether hyper will refuse to send a response because of its head (the status line and
//! the headers). The client would then get no response at all, so the request's scope must roll
//! back and not commit.
//!
//! The rules follow hyper's `Server::encode` in `proto/h1/role.rs`, and its `proto/h2/server.rs`.
//!
//! This module does not check for a 1xx status that cannot be a final response. That rule applies
//! to every server, so `web::ResponseHead` checks it.

use http::Version;
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::response::Parts;

use crate::web::{Protocol, RequestKind, parse_content_length};

/// Returns the reason why hyper would refuse to send a response's head, or `None` if the head is
/// valid. `body_size` is the exact size of the response's body, if the size is known.
pub(super) fn find_head_error(
    head: &Parts,
    body_size: Option<u64>,
    request: RequestKind,
) -> Option<&'static str> {
    let length = match declared_length(head, request) {
        Ok(length) => length,
        Err(reason) => return Some(reason),
    };
    let opens_tunnel = request.is_connect && head.status.is_success();
    if request.protocol == Protocol::Http2OrLater {
        if opens_tunnel && length.is_some_and(|length| length != 0) {
            return Some("it accepts a CONNECT, and has a Content-Length");
        }
        return None;
    }

    if !matches!(head.version, Version::HTTP_10 | Version::HTTP_11 | Version::HTTP_2) {
        return Some("its version is neither HTTP/1 nor HTTP/2");
    }
    let has_encoding = head.headers.contains_key(TRANSFER_ENCODING);
    if opens_tunnel {
        if has_encoding || length.is_some() {
            return Some("it accepts a CONNECT, and has a Content-Length or a Transfer-Encoding");
        }
        return None;
    }
    // axum adds a `Content-Length` for a body of known size, after the other headers.
    let has_length = length.is_some() || body_size.is_some();
    if has_encoding && has_length {
        if ignores_first_framing_header(head, body_size, request) {
            return None;
        }
        return Some("it has both a length and a Transfer-Encoding; remove that header");
    }

    // When a body is sent, `ScopedBody` enforces the declared length. A length that differs from
    // the body's size is therefore a problem here only if no body will be sent.
    let length = length?;
    let body_size = body_size?;
    let sends_no_body = length == 0 || status_forbids_body(head);
    if body_size > 0 && length != body_size && sends_no_body && !request.is_head {
        return Some("its Content-Length is not that of its body");
    }
    None
}

/// Returns a response's `Content-Length`, or `Ok(None)` if the response has no such header.
///
/// # Errors
/// Returns the reason if the value is not a number, or if hyper cannot merge repeated headers.
fn declared_length(head: &Parts, request: RequestKind) -> Result<Option<u64>, &'static str> {
    let mut values = head.headers.get_all(CONTENT_LENGTH).iter();
    let Some(first) = values.next() else {
        return Ok(None);
    };
    let length = parse_content_length(first.as_bytes()).ok_or("its Content-Length is no number")?;
    for repeated in values {
        // hyper merges equal lengths, except in the response to a `HEAD` request.
        if request.is_head || parse_content_length(repeated.as_bytes()) != Some(length) {
            return Err("it has several Content-Length headers");
        }
    }
    Ok(Some(length))
}

/// Returns whether hyper can send a response that has both `Content-Length` and
/// `Transfer-Encoding`. These headers conflict, so hyper sends the response only if it ignores
/// whichever header comes first in the response.
///
/// hyper ignores `Transfer-Encoding` for HTTP/1.0, for a `HEAD` request, and for a status that
/// allows no body. It ignores `Content-Length` if the body is empty and the request is not `HEAD`.
fn ignores_first_framing_header(
    head: &Parts,
    body_size: Option<u64>,
    request: RequestKind,
) -> bool {
    let first =
        head.headers.keys().find(|&name| name == CONTENT_LENGTH || name == TRANSFER_ENCODING);
    if first == Some(&TRANSFER_ENCODING) {
        // hyper ignores an encoding that it cannot use.
        let is_http_1_0 = request.protocol == Protocol::Http10 || head.version == Version::HTTP_10;
        is_http_1_0 || request.is_head || status_forbids_body(head)
    } else {
        // hyper ignores the length of an empty body, except in the response to a `HEAD` request.
        !request.is_head && body_size == Some(0)
    }
}

/// Returns whether a response's status is 1xx, 204 or 304, for which HTTP allows no body.
fn status_forbids_body(head: &Parts) -> bool {
    head.status.is_informational() || matches!(head.status.as_u16(), 204 | 304)
}
