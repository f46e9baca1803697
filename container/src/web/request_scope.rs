//! A request's scope: the state that its layers share, and the guard that closes the scope however
//! the request ends.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::framing::RequestKind;
use super::refusal::{OnErrorList, Refusal};
use crate::application::has_grace_period_ended;
use crate::engine::lifecycle::work::AsyncUnit;
use crate::stack::errors;
use crate::{Error, Scope};

/// The text that is logged in front of the error when a scope is cancelled or a dispose hook fails.
const CLOSE_FAILED: &str = "a request's scope did not close cleanly";

/// A list with an element for each scope layer that a request passes through. Most requests pass
/// through a single layer, so one element is stored without allocating.
pub(super) type PerLayer<T> = SmallVec<[T; 1]>;

/// A request's scope, with the state that is shared by all the layers that use the scope.
pub(crate) struct SharedScope {
    pub scope: Scope,
    pub request: RequestKind,
    /// The `on_error` functions of the request's layers, outermost layer first.
    pub(super) on_error: Mutex<PerLayer<Arc<OnErrorList>>>,
}

impl SharedScope {
    pub(super) fn new(scope: Scope, request: RequestKind) -> Arc<Self> {
        Arc::new(Self { scope, request, on_error: Mutex::default() })
    }

    /// Logs an error, and returns a refusal that the `on_error` functions of all the request's
    /// layers may turn into a custom response.
    pub(super) fn log_failure(&self, context: &str, error: Error) -> Refusal {
        let mut on_error = OnErrorList::new();
        for layer_functions in self.on_error.lock().iter() {
            on_error.extend_from_slice(layer_functions);
        }
        Refusal::log_failure(context, error, on_error)
    }
}

/// A guard that is responsible for closing a request's scope. The layer that opened the scope owns
/// the guard.
///
/// If the guard is dropped before the scope is closed, for example because the client disconnected,
/// the container rolls the scope back.
pub(crate) struct RequestScope {
    shared: Arc<SharedScope>,
    /// The unit of work through which the request is polled, so that the request can be cancelled.
    unit: AsyncUnit,
}

impl RequestScope {
    pub(super) fn new(shared: Arc<SharedScope>) -> Self {
        let unit = shared.scope.async_unit();
        Self { shared, unit }
    }

    /// Makes the scope's dispose hooks get `Outcome::Failed` when the scope closes.
    pub(super) fn mark_failed(&self) {
        self.shared.scope.mark_failed();
    }

    /// Awaits a handler's future. Returns a [`Refusal`] if the scope is cancelled first, and the
    /// caller must then drop the handler's future before it closes the scope.
    pub fn run_handler<'a, F: Future>(
        &'a mut self,
        mut handler: Pin<&'a mut F>,
    ) -> impl Future<Output = Result<F::Output, Refusal>> + 'a {
        poll_fn(move |cx| match ready!(self.poll_work(cx, |cx| handler.as_mut().poll(cx))) {
            Some(output) => Poll::Ready(Ok(output)),
            None => Poll::Ready(Err(self.cancellation_refusal())),
        })
    }

    /// Returns the refusal for a request whose scope was cancelled: `Unavailable` if a shutdown ran
    /// out of time, and an internal error if the application cancelled the scope itself.
    fn cancellation_refusal(&self) -> Refusal {
        // The shutdown of a parent container also cancels the requests of its children.
        if has_grace_period_ended(self.shared.scope.state.root()) {
            Refusal::Unavailable
        } else {
            self.shared.log_failure(CLOSE_FAILED, errors::cancelled())
        }
    }

    /// Polls a part of the request's work, which is either its handler or its response body.
    /// Returns `Ready(None)` if the scope has been cancelled.
    pub(super) fn poll_work<R>(
        &mut self,
        cx: &mut Context<'_>,
        work: impl FnOnce(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<Option<R>> {
        self.unit.poll(cx, work)
    }

    /// Closes the scope and awaits its dispose hooks. If this future is dropped because the client
    /// disconnects, the container finishes the hooks in the background, so a commit is not cut short.
    pub(super) async fn close(mut self) -> Result<(), Refusal> {
        let result = self.unit.close().await;
        result.map_err(|error| self.shared.log_failure(CLOSE_FAILED, error))
    }

    /// Closes the scope with `Outcome::Failed`, for a request that has no response to send.
    pub async fn close_as_failed(self) {
        self.mark_failed();
        // `close` has logged any error of a hook, and the client gets an error anyway.
        _ = self.close().await;
    }

    /// Closes the scope with `Outcome::Failed` because the response has headers that cannot be
    /// sent. Logs `reason`, and returns the refusal to send instead of that response.
    pub async fn close_for_invalid_head(self, reason: &str) -> Refusal {
        self.close_as_failed().await;
        Refusal::log("a response could not be sent", reason)
    }
}
