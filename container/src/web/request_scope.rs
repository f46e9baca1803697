//! The types that manage the scope of one web request. `SharedScope` is the data that the request's
//! middleware layers share. `RequestScope` is a guard that closes the scope, no matter how the
//! request ends.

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

/// A list with one element for each `ScopeLayer` or `ScopeMiddleware` that a request passes
/// through. Most requests pass through only one, so the first element is stored without allocating.
pub(super) type PerLayer<T> = SmallVec<[T; 1]>;

/// A web request's scope, together with the data needed to build an error response for the request.
/// All the middleware layers that use the scope share this struct.
pub(crate) struct SharedScope {
    pub scope: Scope,
    pub request: RequestKind,
    /// The application's callbacks that turn an error into a custom response. There is one list for
    /// each middleware layer that has such callbacks, outermost layer first.
    pub(super) on_error: Mutex<PerLayer<Arc<OnErrorList>>>,
}

impl SharedScope {
    pub(super) fn new(scope: Scope, request: RequestKind) -> Arc<Self> {
        Arc::new(Self { scope, request, on_error: Mutex::default() })
    }

    /// Logs the error that made this request fail, and returns a `Refusal`, from which the error
    /// response is built later. The `Refusal` carries the `on_error` callbacks of every middleware
    /// layer that uses this scope.
    pub(super) fn log_failure(&self, context: &str, error: Error) -> Refusal {
        let mut on_error = OnErrorList::new();
        for layer_functions in self.on_error.lock().iter() {
            on_error.extend_from_slice(layer_functions);
        }
        Refusal::log_failure(context, error, on_error)
    }
}

/// A guard that is responsible for closing a web request's scope. The middleware layer that opened
/// the scope owns the guard.
///
/// If the guard is dropped before the scope is closed, for example because the client disconnected,
/// the container closes the scope in the background. The dispose hooks are told that the request
/// did not succeed, so a transaction rolls back.
pub(crate) struct RequestScope {
    shared: Arc<SharedScope>,
    /// The object that polls the request's handler, and later the response body. It stops polling
    /// them if the request's scope is cancelled. It also closes the scope when the request ends.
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

    /// Awaits a web handler's future and returns its output, or returns a [`Refusal`] if the
    /// request's scope is cancelled first.
    ///
    /// After a cancellation, the caller must drop the handler's future before closing the scope,
    /// because the handler may still be using the scope's services.
    pub fn run_handler<'a, F: Future>(
        &'a mut self,
        mut handler: Pin<&'a mut F>,
    ) -> impl Future<Output = Result<F::Output, Refusal>> + 'a {
        poll_fn(move |cx| match ready!(self.poll_work(cx, |cx| handler.as_mut().poll(cx))) {
            Some(output) => Poll::Ready(Ok(output)),
            None => Poll::Ready(Err(self.cancellation_refusal())),
        })
    }

    /// Returns the error to send to the client after the request's scope was cancelled. The error
    /// is `Unavailable` (503) if a shutdown cancelled the scope, and an internal error (500) if
    /// the application cancelled the scope itself.
    fn cancellation_refusal(&self) -> Refusal {
        // The shutdown of a parent container also cancels the requests of its children.
        if has_grace_period_ended(self.shared.scope.state.root()) {
            Refusal::Unavailable
        } else {
            self.shared.log_failure(CLOSE_FAILED, errors::cancelled())
        }
    }

    /// Polls a request's handler or response body through the closure `work`, unless the request's
    /// scope has been cancelled.
    ///
    /// Returns `Ready(Some(output))` when `work` is ready, and `Ready(None)` if the scope has been
    /// cancelled.
    pub(super) fn poll_work<R>(
        &mut self,
        cx: &mut Context<'_>,
        work: impl FnOnce(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<Option<R>> {
        self.unit.poll(cx, work)
    }

    /// Closes the request's scope and awaits its dispose hooks. If closing fails, logs the error
    /// and returns a `Refusal`, from which the error response is built.
    ///
    /// The server can drop the returned future when the client disconnects. The container then
    /// finishes the hooks in the background, so that a commit is not interrupted.
    pub(super) async fn close(mut self) -> Result<(), Refusal> {
        let result = self.unit.close().await;
        result.map_err(|error| self.shared.log_failure(CLOSE_FAILED, error))
    }

    /// Closes the request's scope and tells its dispose hooks `Outcome::Failed`, so that a
    /// transaction rolls back. This is used when the handler produced no response that can be sent.
    pub async fn close_as_failed(self) {
        self.mark_failed();
        // `close` has logged any error of a hook, and the client gets an error anyway.
        _ = self.close().await;
    }

    /// Closes the request's scope with `Outcome::Failed`, because the handler's response has
    /// invalid headers. Logs `reason`, and returns a `Refusal`, which the caller turns into an
    /// error response.
    pub async fn close_for_invalid_head(self, reason: &str) -> Refusal {
        self.close_as_failed().await;
        Refusal::log("a response could not be sent", reason)
    }
}
