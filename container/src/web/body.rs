//! This module defines `ScopedBody`, a wrapper for a response body. The wrapper closes the
//! request's scope just before it sends the last frame. The client therefore never sees a complete
//! response until the scope's dispose hooks, such as a database commit, have finished.
//!
//! A body goes through three states:
//!
//! 1. The scope is open. Frames are read from the handler's body and forwarded to the server.
//! 2. The last frame has been read. That frame stays in a buffer while the scope closes.
//! 3. The scope is closed. The client gets the last frame, or an error if a dispose hook failed.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::{HeaderMap, HeaderName, HeaderValue};
use http_body::{Body, Frame, SizeHint};

use super::framing::{GRPC_OK, RequestKind, ResponseEnd, ResponseHead};
use super::refusal::Refusal;
use super::request_scope::RequestScope;
use crate::timer::sleep;

/// The maximum number of bytes of a streamed body that are buffered before the response's headers are
/// sent.
///
/// Buffering is needed when the server ends a body by closing the connection, as in HTTP/1.0. To the
/// client, a failure in such a body looks like its normal end. Delaying the headers lets the server
/// report the failure with an error status instead.
const MAX_BUFFERED_BYTES: usize = 1 << 20;

/// The longest time that the server buffers a streamed body before it sends the response's headers.
/// Buffering lets the server report a late failure with an error status. After this time, the
/// headers are sent and the rest of the body is streamed.
const MAX_BUFFERING_TIME: Duration = Duration::from_secs(1);

/// The operations that [`ScopedBody`] needs from a web framework's type of response body.
pub(crate) trait ServerBody: Body<Data = Bytes> + Unpin {
    /// Creates a body error. The server breaks the connection when a body yields an error.
    fn error(message: &'static str) -> Self::Error;

    /// Creates a body that has no data.
    fn empty() -> Self;

    /// Returns the gRPC trailers that the application's `on_error` callbacks choose after a dispose
    /// hook has failed, for example in a commit. If the result is `None`, the caller sends the
    /// default error trailers.
    fn custom_trailers(_: &Refusal, _: RequestKind) -> Option<HeaderMap> {
        None
    }
}

/// A response body that keeps its request's scope open while the body streams, and closes the scope
/// before it yields the last frame.
pub(crate) struct ScopedBody<B: Body> {
    /// The body that the handler returned.
    inner: B,
    /// Whether the handler's body has ended, or has yielded more bytes than the response's
    /// `Content-Length`. In either case the body must not be polled again.
    has_inner_ended: bool,
    /// The frames that have been read from the handler's body but not yet yielded to the server.
    buffered: VecDeque<Result<Frame<Bytes>, B::Error>>,
    /// The number of bytes that the handler's body must still yield to reach the response's
    /// `Content-Length`. `None` if the response has no known length, or sends no body.
    unread_bytes: Option<u64>,
    request: RequestKind,
    end: ResponseEnd,
    /// Whether the response's status or trailers tell the client that the request failed.
    reports_failure: bool,
    /// The request's scope, or `None` once the scope has begun to close.
    scope: Option<RequestScope>,
    /// The future that is closing the scope. No frame is yielded until this future completes.
    closing: Option<BoxFuture<'static, Result<(), Refusal>>>,
}

impl<B: ServerBody> ScopedBody<B> {
    /// Wraps a handler's response body so that the request's scope closes before the client has the
    /// whole response.
    ///
    /// If the whole body is already available, this function closes the scope before it returns.
    /// Otherwise the wrapper closes the scope when the body ends.
    ///
    /// # Errors
    /// Returns a [`Refusal`] if the response's status means success, but the body or a dispose hook
    /// (such as a commit) has already failed. The caller then sends an error response instead.
    pub async fn new(inner: B, head: ResponseHead, scope: RequestScope) -> Result<Self, Refusal> {
        let has_exact_size = inner.size_hint().exact().is_some();
        // The response to a `HEAD` request, for example, declares a length but sends no body.
        let unread_bytes = if head.end == ResponseEnd::AfterHeaders { None } else { head.length };
        let mut body = Self {
            inner,
            has_inner_ended: false,
            buffered: VecDeque::new(),
            unread_bytes,
            request: head.request,
            end: head.end,
            reports_failure: head.reports_failure,
            scope: Some(scope),
            closing: None,
        };

        // The headers have not been sent yet, so a failure can still become a proper error
        // response. Find out whether the scope can be closed while that is true.
        let is_complete = if head.end == ResponseEnd::AfterHeaders {
            true
        } else if head.end == ResponseEnd::ConnectionClose && !head.reports_failure {
            body.buffer_stream().await
        } else if has_exact_size {
            // A body that is already in memory yields all its data at the first poll. Poll only
            // once, so that a slow stream of known size does not delay the headers.
            let first_poll = poll_fn(|cx| Poll::Ready(body.poll_read_frame(cx))).await;
            first_poll == Poll::Ready(true)
        } else {
            false
        };
        body.mark_scope_if_failed();
        if !is_complete {
            return Ok(body);
        }

        if let Some(scope) = body.scope.take() {
            let close_result = scope.close().await;
            // A response that already reports a failure is sent even if its rollback failed.
            if !body.reports_failure {
                close_result?;
                if body.ends_with_error() {
                    let context = "a response could not be sent";
                    return Err(Refusal::log(context, "its body failed, or ended too early"));
                }
            }
        }
        Ok(body)
    }

    /// Reads the handler's streamed body into the buffer, and returns whether the whole body was
    /// read. Reading stops early once the buffer exceeds [`MAX_BUFFERED_BYTES`], or after
    /// [`MAX_BUFFERING_TIME`].
    async fn buffer_stream(&mut self) -> bool {
        let mut buffered_bytes = 0;
        let mut deadline = pin!(sleep(MAX_BUFFERING_TIME));
        poll_fn(|cx| {
            while let Poll::Ready(is_last) = self.poll_read_frame(cx) {
                // Count the frame's own size too, so that endless empty frames reach the limit.
                buffered_bytes += size_of::<Frame<Bytes>>();
                buffered_bytes += self.buffered.back().map_or(0, data_length);
                if is_last || buffered_bytes > MAX_BUFFERED_BYTES {
                    return Poll::Ready(is_last);
                }
            }
            // The stream is pending. Wait for its next frame or the deadline, whichever is first.
            ready!(deadline.poll_unpin(cx));
            Poll::Ready(false)
        })
        .await
    }

    /// Reads one frame of the handler's body into the buffer. Returns whether the response is now
    /// complete, either successfully or with an error.
    fn poll_read_frame(&mut self, cx: &mut Context<'_>) -> Poll<bool> {
        let is_last = match ready!(self.poll_inner(cx)) {
            Some(Ok(frame)) => {
                let completes_response = self.buffer_frame(frame);
                completes_response || self.inner.is_end_stream()
            }
            Some(Err(error)) => {
                self.buffered.push_back(Err(error));
                true
            }
            None => {
                self.has_inner_ended = true;
                true
            }
        };
        if is_last && !self.ends_with_error() {
            self.check_ending();
        }
        Poll::Ready(is_last)
    }

    /// Polls the handler's body for its next frame. Yields an error frame if the request's scope
    /// has been cancelled.
    fn poll_inner(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, B::Error>>> {
        let inner = Pin::new(&mut self.inner);
        let Some(scope) = &mut self.scope else {
            return inner.poll_frame(cx);
        };
        if let Some(frame) = ready!(scope.poll_work(cx, |cx| inner.poll_frame(cx))) {
            return Poll::Ready(frame);
        }
        // The scope was cancelled. Drop the handler's stream before the rollback runs, because the
        // stream may still be using the transaction.
        self.inner = B::empty();
        Poll::Ready(Some(Err(B::error("the response was cancelled"))))
    }

    /// Checks that a response is complete, after the handler's body has ended without an error.
    ///
    /// - If the body is shorter than its `Content-Length`, this method appends an error frame.
    /// - If a gRPC response lacks a successful `grpc-status`, this method marks the response as failed.
    fn check_ending(&mut self) {
        if self.unread_bytes.is_some_and(|unread| unread > 0) {
            self.buffered.push_back(Err(B::error("the body is shorter than its Content-Length")));
        } else if self.end == ResponseEnd::GrpcStatus {
            // A gRPC client also treats a missing status as a failure.
            let is_ok = self.trailing_grpc_status().is_some_and(|status| status == GRPC_OK);
            if !is_ok {
                self.reports_failure = true;
            }
        }
    }

    /// Returns the `grpc-status` of the last buffered frame, if that frame contains trailers.
    fn trailing_grpc_status(&self) -> Option<&HeaderValue> {
        let last_frame = self.buffered.back()?.as_ref().ok()?;
        last_frame.trailers_ref()?.get("grpc-status")
    }

    /// Adds a frame to the buffer, and cuts off any data that exceeds the response's
    /// `Content-Length`. Returns whether this is the last frame that the client expects.
    fn buffer_frame(&mut self, mut frame: Frame<Bytes>) -> bool {
        let mut is_last = frame.is_trailers();
        if let (Some(data), Some(unread)) = (frame.data_mut(), &mut self.unread_bytes) {
            if data.len() as u64 > *unread {
                data.truncate(*unread as usize);
                self.has_inner_ended = true;
            }
            *unread -= data.len() as u64;
            // After the last byte, a gRPC client still waits for the trailers.
            let expects_trailers = self.end == ResponseEnd::GrpcStatus;
            is_last = self.has_inner_ended || (*unread == 0 && !expects_trailers);
        }
        self.buffered.push_back(Ok(frame));
        is_last
    }

    /// Returns whether the last buffered frame is an error, which will break the connection.
    fn ends_with_error(&self) -> bool {
        matches!(self.buffered.back(), Some(Err(_)))
    }

    /// Returns whether the response has already failed, because it has an error status or its body
    /// ended with an error.
    fn has_failed(&self) -> bool {
        self.reports_failure || self.ends_with_error()
    }

    /// Marks the request's scope as failed if the response has an error status or its body ended
    /// with an error. The scope's dispose hooks then get `Outcome::Failed`, so a transaction rolls
    /// back.
    fn mark_scope_if_failed(&self) {
        let Some(scope) = &self.scope else { return };
        if self.has_failed() {
            scope.mark_failed();
        }
    }

    /// Tells the client that a dispose hook failed, by replacing the buffered last frame with an
    /// error or with gRPC error trailers.
    fn report_failed_close(&mut self, refusal: Refusal) {
        if self.end != ResponseEnd::GrpcStatus {
            // The status has been sent, so breaking the connection is the only signal left.
            let error = B::error("the request's scope did not close cleanly");
            self.buffered = VecDeque::from([Err(error)]);
            return;
        }
        // A gRPC call that has already failed keeps the handler's own status.
        if !self.has_failed() {
            let trailers = B::custom_trailers(&refusal, self.request)
                .unwrap_or_else(|| default_trailers(&refusal));
            self.buffered = VecDeque::from([Ok(Frame::trailers(trailers))]);
        }
    }
}

impl<B: ServerBody<Error: Unpin>> Body for ScopedBody<B> {
    type Data = Bytes;
    type Error = B::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, B::Error>>> {
        let body = self.get_mut();
        if body.buffered.is_empty() && !body.has_inner_ended {
            // With no scope to close and no length to enforce, frames need no inspection.
            if body.scope.is_none() && body.unread_bytes.is_none() {
                return Pin::new(&mut body.inner).poll_frame(cx);
            }
            let is_last = ready!(body.poll_read_frame(cx));
            if is_last {
                body.mark_scope_if_failed();
                if let Some(scope) = body.scope.take() {
                    body.closing = Some(Box::pin(scope.close()));
                }
            }
        }

        // The last frame stays in the buffer until the dispose hooks have finished. Otherwise the
        // client could see a complete response although the commit then fails.
        if let Some(closing) = &mut body.closing {
            let close_result = ready!(closing.as_mut().poll(cx));
            body.closing = None;
            if let Err(refusal) = close_result {
                body.report_failed_close(refusal);
            }
        }
        Poll::Ready(body.buffered.pop_front())
    }

    fn is_end_stream(&self) -> bool {
        // The server stops polling a body that reports its end, so the scope must be closed first.
        let is_closed = self.scope.is_none() && self.closing.is_none();
        let has_no_more_frames = || self.has_inner_ended || self.inner.is_end_stream();
        is_closed && self.buffered.is_empty() && has_no_more_frames()
    }

    fn size_hint(&self) -> SizeHint {
        // A stream that was buffered whole has a known size, so the server can send a
        // `Content-Length` and need not signal the end by closing the connection.
        let is_fully_buffered = self.end == ResponseEnd::ConnectionClose
            && self.scope.is_none()
            && !self.ends_with_error();
        let unread_bytes = match self.unread_bytes {
            Some(unread) => Some(unread),
            None if is_fully_buffered => Some(0),
            None => self.inner.size_hint().exact(),
        };
        let Some(unread_bytes) = unread_bytes else {
            return SizeHint::default();
        };
        let buffered_bytes: usize = self.buffered.iter().map(data_length).sum();
        SizeHint::with_exact(unread_bytes + buffered_bytes as u64)
    }
}

/// Returns the generic gRPC error trailers for a failed request. They are sent if none of the
/// application's `on_error` callbacks supplies custom trailers.
fn default_trailers(refusal: &Refusal) -> HeaderMap {
    let mut trailers = HeaderMap::new();
    for (name, value) in refusal.grpc_headers() {
        trailers.insert(HeaderName::from_static(name), HeaderValue::from_static(value));
    }
    trailers
}

/// Returns the number of data bytes in a frame, which is 0 for trailers and for an error.
fn data_length<E>(frame: &Result<Frame<Bytes>, E>) -> usize {
    frame.as_ref().ok().and_then(Frame::data_ref).map_or(0, Bytes::len)
}
