//! Closes a request's scope after its response is complete, and before the client can tell so.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum_core::Error;
use axum_core::body::Body;
use axum_core::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::StatusCode;
use http::header::CONTENT_LENGTH;
use http_body::{Body as _, Frame, SizeHint};

use super::request_scope::RequestScope;
use crate::axum::Rejection;

type Next = Option<Result<Frame<Bytes>, Error>>;

pub(crate) async fn close_with(response: Response, open: RequestScope, is_head: bool) -> Response {
    let (head, inner) = response.into_parts();
    let status = head.status;
    let size = inner.size_hint().exact();
    let declared = head.headers.get(CONTENT_LENGTH).and_then(|it| it.to_str().ok()?.parse().ok());
    let mut body = ScopedBody {
        inner,
        held: None,
        unread: declared.or(size),
        open: Some(open),
        closing: None,
    };

    // The server never reads these bodies, so waiting for their end would look like a disconnect.
    let mut is_complete = is_head
        || status.is_informational()
        || matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
        || body.unread == Some(0);
    // A body that is already in memory yields all of itself at the first poll.
    if !is_complete && size.is_some() {
        is_complete =
            std::future::poll_fn(|task| Poll::Ready(body.read(task))).await == Poll::Ready(true);
    }
    if let Some(open) = body.open.take_if(|_| is_complete)
        && let Err(rejection) = open.close().await
        && status.as_u16() < 400
    {
        return rejection.into_response();
    }
    Response::from_parts(head, Body::new(body))
}

struct ScopedBody {
    inner: Body,
    /// Read and not yet passed on. The last frame waits here while the scope closes.
    held: Option<Next>,
    /// With a known length, the last byte tells the client that all went well.
    unread: Option<u64>,
    open: Option<RequestScope>,
    closing: Option<BoxFuture<'static, Result<(), Rejection>>>,
}

impl ScopedBody {
    /// Reads a frame into `held`, and tells whether it is the last.
    fn read(&mut self, task: &mut Context<'_>) -> Poll<bool> {
        let next = ready!(Pin::new(&mut self.inner).poll_frame(task));
        if let (Some(Err(_)), Some(open)) = (&next, &self.open) {
            open.scope.mark_failed();
        }
        self.held = Some(next);
        let length = self.held_data();
        self.unread = self.unread.map(|unread| unread.saturating_sub(length.unwrap_or(0)));
        Poll::Ready(length.is_none() || self.unread == Some(0) || self.inner.is_end_stream())
    }

    fn held_data(&self) -> Option<u64> {
        let frame = self.held.as_ref()?.as_ref()?.as_ref().ok()?;
        frame.data_ref().map(|data| data.len() as u64)
    }
}

impl http_body::Body for ScopedBody {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Next> {
        if self.held.is_none()
            && ready!(self.read(task))
            && let Some(open) = self.open.take()
        {
            self.closing = Some(Box::pin(open.close()));
        }
        if let Some(closing) = &mut self.closing {
            let closed = ready!(closing.as_mut().poll(task));
            self.closing = None;
            if closed.is_err() {
                self.held =
                    Some(Some(Err(Error::new("the request's scope did not close cleanly"))));
            }
        }
        Poll::Ready(self.held.take().flatten())
    }

    fn is_end_stream(&self) -> bool {
        self.open.is_none() && self.held.is_none() && self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        let exact = self.inner.size_hint().exact();
        exact.map_or_else(SizeHint::default, |rest| {
            SizeHint::with_exact(rest + self.held_data().unwrap_or(0))
        })
    }
}
