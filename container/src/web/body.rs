//! Closes a request's scope after its response is complete, and before the client can tell so.
//!
//! A body goes through three states. While its scope is open, frames are read and passed on. Once
//! the last frame has been read, that frame is held and the scope is closing. Then the scope is
//! closed, and the client gets either the last frame or an error in its place.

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

use super::Refusal;
use super::framing::{GRPC_OK, RequestKind, ResponseEnd, ResponseHead};
use super::request_scope::RequestScope;
use crate::timer::sleep;

/// How much of a stream is held back from a client that could not tell its end from a failure.
const MAX_BUFFERED_BYTES: usize = 1 << 20;
/// And for how long.
const MAX_BUFFERING_TIME: Duration = Duration::from_secs(1);

/// The body of a response in some framework.
pub(crate) trait ServerBody: Body<Data = Bytes> + Unpin {
    /// An error, on which the server breaks the connection.
    fn error(message: &'static str) -> Self::Error;

    fn empty() -> Self;

    /// The gRPC status that the application chooses for a failure, as trailers.
    fn custom_trailers(_: &Refusal, _: RequestKind) -> Option<HeaderMap> {
        None
    }
}

/// A body that keeps its request's scope open.
pub(crate) struct ScopedBody<B: Body> {
    inner: B,
    has_inner_ended: bool,
    /// Read and not yet passed on.
    buffered: VecDeque<Result<Frame<Bytes>, B::Error>>,
    /// How many of the promised bytes are still to be read.
    unread: Option<u64>,
    request: RequestKind,
    end: ResponseEnd,
    /// Whether the head or the trailers tell the client that the request failed.
    reports_failure: bool,
    scope: Option<RequestScope>,
    closing: Option<BoxFuture<'static, Result<(), Refusal>>>,
}

impl<B: ServerBody> ScopedBody<B> {
    /// Closes the scope now if the response is complete, and otherwise leaves that to the body.
    ///
    /// # Errors
    /// If the head would promise a success that has already turned out to be none.
    pub async fn new(inner: B, head: ResponseHead, scope: RequestScope) -> Result<Self, Refusal> {
        let size = inner.size_hint().exact();
        let mut body = Self {
            inner,
            has_inner_ended: false,
            buffered: VecDeque::new(),
            unread: head.length.filter(|_| head.end != ResponseEnd::AfterHeaders),
            request: head.request,
            end: head.end,
            reports_failure: head.reports_failure,
            scope: Some(scope),
            closing: None,
        };
        let is_complete = match head.end {
            ResponseEnd::AfterHeaders => true,
            ResponseEnd::ConnectionClose if !head.reports_failure => body.buffer_stream().await,
            // A body that is already in memory yields all of itself at the first poll.
            _ if size.is_some() => {
                poll_fn(|cx| Poll::Ready(body.read(cx) == Poll::Ready(true))).await
            }
            _ => false,
        };
        if let Some(scope) = body.scope.as_ref().filter(|_| body.has_failed()) {
            scope.mark_failed();
        }
        if let Some(scope) = body.scope.take_if(|_| is_complete) {
            let closed = scope.close().await;
            if !body.reports_failure {
                closed?;
                if body.is_broken() {
                    let what = "a response could not be sent";
                    return Err(Refusal::log(what, "its body failed, or ended too early"));
                }
            }
        }
        Ok(body)
    }

    /// Reads the body as far as the limits allow, and tells whether that was all of it.
    async fn buffer_stream(&mut self) -> bool {
        let (mut bytes, mut deadline) = (0, pin!(sleep(MAX_BUFFERING_TIME)));
        poll_fn(|cx| {
            while let Poll::Ready(is_last) = self.read(cx) {
                bytes += size_of::<Frame<Bytes>>() + self.buffered.back().map_or(0, data_length);
                if is_last || bytes > MAX_BUFFERED_BYTES {
                    return Poll::Ready(is_last);
                }
            }
            deadline.poll_unpin(cx).map(|()| false)
        })
        .await
    }

    /// Reads a frame into `held`, and tells whether it completes the response.
    fn read(&mut self, cx: &mut Context<'_>) -> Poll<bool> {
        let mut read = |cx: &mut Context<'_>| Pin::new(&mut self.inner).poll_frame(cx);
        let next = match &mut self.scope {
            Some(scope) => ready!(scope.poll(cx, read)),
            None => Some(ready!(read(cx))),
        };
        let next = next.unwrap_or_else(|| {
            self.inner = B::empty();
            Some(Err(B::error("the response was cancelled")))
        });
        let is_last = match next {
            Some(Ok(frame)) => self.buffer_frame(frame) || self.inner.is_end_stream(),
            Some(Err(error)) => {
                self.buffered.push_back(Err(error));
                true
            }
            None => {
                self.has_inner_ended = true;
                true
            }
        };
        if is_last && self.unread.is_some_and(|it| it > 0) && !self.is_broken() {
            self.buffered.push_back(Err(B::error("the body is shorter than its Content-Length")));
        }
        // To a gRPC client, a response without a status is a failure too.
        if is_last && self.end == ResponseEnd::GrpcStatus && !self.is_broken() {
            let trailers = self.buffered.back().and_then(|it| it.as_ref().ok()?.trailers_ref());
            let status = trailers.and_then(|it| it.get("grpc-status"));
            self.reports_failure |= status.is_none_or(|it| it != GRPC_OK);
        }
        Poll::Ready(is_last)
    }

    /// Holds a frame, cut to the promised length, and tells whether the client will expect no more.
    fn buffer_frame(&mut self, mut frame: Frame<Bytes>) -> bool {
        let mut is_last = frame.is_trailers();
        if let (Some(data), Some(unread)) = (frame.data_mut(), &mut self.unread) {
            if data.len() as u64 > *unread {
                data.truncate(*unread as usize);
                self.has_inner_ended = true;
            }
            *unread -= data.len() as u64;
            is_last = self.has_inner_ended || (*unread == 0 && self.end != ResponseEnd::GrpcStatus);
        }
        self.buffered.push_back(Ok(frame));
        is_last
    }

    fn is_broken(&self) -> bool {
        matches!(self.buffered.back(), Some(Err(_)))
    }

    fn has_failed(&self) -> bool {
        self.reports_failure || self.is_broken()
    }

    /// Replaces the last frame, which would have told the client that all went well.
    fn report(&mut self, refusal: Refusal) {
        if self.end != ResponseEnd::GrpcStatus {
            self.buffered = [Err(B::error("the request's scope did not close cleanly"))].into();
        } else if !self.has_failed() {
            let fields = refusal.grpc_fields().map(|(name, value)| {
                (HeaderName::from_static(name), HeaderValue::from_static(value))
            });
            let chosen = B::custom_trailers(&refusal, self.request);
            let trailers = chosen.unwrap_or_else(|| fields.into_iter().collect());
            self.buffered = [Ok(Frame::trailers(trailers))].into();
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
            if body.scope.is_none() && body.unread.is_none() {
                return Pin::new(&mut body.inner).poll_frame(cx);
            }
            let is_last = ready!(body.read(cx));
            if let Some(scope) = body.scope.take_if(|_| is_last) {
                if body.has_failed() {
                    scope.mark_failed();
                }
                body.closing = Some(Box::pin(scope.close()));
            }
        }
        if let Some(closing) = &mut body.closing {
            let closed = ready!(closing.as_mut().poll(cx));
            body.closing = None;
            if let Err(refusal) = closed {
                body.report(refusal);
            }
        }
        Poll::Ready(body.buffered.pop_front())
    }

    fn is_end_stream(&self) -> bool {
        let is_closed = self.scope.is_none() && self.closing.is_none();
        is_closed
            && self.buffered.is_empty()
            && (self.has_inner_ended || self.inner.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        let is_all_held =
            self.end == ResponseEnd::ConnectionClose && self.scope.is_none() && !self.is_broken();
        let unread = self.unread.or(is_all_held.then_some(0)).or(self.inner.size_hint().exact());
        let held: usize = self.buffered.iter().map(data_length).sum();
        unread.map_or_else(SizeHint::default, |unread| SizeHint::with_exact(unread + held as u64))
    }
}

fn data_length<E>(frame: &Result<Frame<Bytes>, E>) -> usize {
    frame.as_ref().ok().and_then(Frame::data_ref).map_or(0, Bytes::len)
}
