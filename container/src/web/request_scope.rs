//! A request's scope, which gets closed however the request ends.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::refusal::OnErrorList;
use super::{Refusal, RequestKind};
use crate::resolve::Unit;
use crate::trail::faults;
use crate::{Error, Scope};

/// Most requests pass through one layer.
pub(super) type PerLayer<T> = SmallVec<[T; 1]>;

/// A scope as every layer that the request passes through knows it.
pub(crate) struct SharedScope {
    pub scope: Scope,
    pub kind: RequestKind,
    /// The `on_error` functions of the request's layers, outermost first.
    pub(super) on_error: Mutex<PerLayer<Arc<OnErrorList>>>,
}

impl SharedScope {
    pub(super) fn new(scope: Scope, kind: RequestKind) -> Arc<Self> {
        Arc::new(Self { scope, kind, on_error: Mutex::default() })
    }

    pub(super) fn refusal(&self, what: &str, error: Error) -> Refusal {
        let on_error = self.on_error.lock().iter().flat_map(|it| it.iter().cloned()).collect();
        Refusal::failure(what, error, on_error)
    }
}

/// The duty to close a scope, which the outermost layer has.
pub(crate) struct RequestScope {
    shared: Arc<SharedScope>,
    unit: Unit,
}

impl RequestScope {
    pub(super) fn new(shared: Arc<SharedScope>) -> Self {
        Self { unit: Unit::new(shared.scope.clone()), shared }
    }

    pub(super) fn mark_failed(&self) {
        self.shared.scope.mark_failed();
    }

    /// Awaits a handler, or drops it if the shutdown cancels the request.
    pub fn handle<'a, F: Future>(
        &'a mut self,
        mut handling: Pin<&'a mut F>,
    ) -> impl Future<Output = Result<F::Output, Refusal>> + 'a {
        poll_fn(move |cx| {
            let handled = self.poll(cx, |cx| handling.as_mut().poll(cx));
            handled.map(|it| it.ok_or_else(|| self.cancelled()))
        })
    }

    /// The answer to a request whose scope was cancelled: by a shutdown, or else by its own handler.
    fn cancelled(&self) -> Refusal {
        let mut containers = self.shared.scope.state.root().lineage();
        match containers
            .any(|it| it.run.lock().as_ref().is_some_and(|run| run.hurry.is_requested()))
        {
            true => Refusal::Unavailable,
            false => {
                self.shared.refusal("a request's scope did not close cleanly", faults::cancelled())
            }
        }
    }

    /// Polls a part of the request's work, or gives nothing if that has been cancelled.
    pub(super) fn poll<R>(
        &mut self,
        cx: &mut Context<'_>,
        work: impl FnOnce(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<Option<R>> {
        self.unit.poll(cx, work)
    }

    /// For a request that ends without a response.
    pub async fn close_as_failed(self) {
        self.mark_failed();
        // It has been logged, and the client gets an error anyway.
        _ = self.close().await;
    }

    /// If the client leaves meanwhile, the container goes on with the commit.
    pub(super) async fn close(mut self) -> Result<(), Refusal> {
        let closed = self.unit.close().await;
        closed
            .map_err(|error| self.shared.refusal("a request's scope did not close cleanly", error))
    }

    /// Rolls back because the server would refuse the response's head, and gives the answer to send instead.
    pub async fn refuse_head(self, fault: &str) -> Refusal {
        self.close_as_failed().await;
        Refusal::log("a response could not be sent", fault)
    }
}
