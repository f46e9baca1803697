//! A request's scope, which gets closed however the request ends.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use std::task::{Context, Poll};

use event_listener::Event;
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::refusal::OnErrorList;
use super::{Refusal, RequestKind};
use crate::resolve::Unit;
use crate::{Error, Scope};

/// Most requests pass through one layer.
pub(super) type PerLayer<T> = SmallVec<[T; 1]>;

/// Counts the scopes that have not finished closing.
#[derive(Default)]
pub(super) struct OpenScopes {
    count: AtomicUsize,
    none_left: Event,
}

impl OpenScopes {
    pub async fn drained(&self) {
        loop {
            let listener = self.none_left.listen();
            if self.count.load(Ordering::Acquire) == 0 {
                return;
            }
            listener.await;
        }
    }
}

struct Counted(Arc<OpenScopes>);

impl Drop for Counted {
    fn drop(&mut self) {
        if self.0.count.fetch_sub(1, Ordering::AcqRel) == 1 {
            self.0.none_left.notify(usize::MAX);
        }
    }
}

/// A scope as every layer that the request passes through knows it.
pub(crate) struct SharedScope {
    pub scope: Scope,
    pub kind: RequestKind,
    /// Those of all these layers, outermost first.
    pub(super) on_error: Mutex<PerLayer<Arc<OnErrorList>>>,
    /// One for each of those layers, until it has closed.
    counted: Mutex<PerLayer<Counted>>,
}

impl SharedScope {
    pub(super) fn new(scope: Scope, kind: RequestKind) -> Arc<Self> {
        Arc::new(Self { scope, kind, on_error: Mutex::default(), counted: Mutex::default() })
    }

    pub(super) fn refusal(&self, what: &str, error: Error) -> Refusal {
        let on_error = self.on_error.lock().iter().flat_map(|it| it.iter().cloned()).collect();
        Refusal::failure(what, error, on_error)
    }

    /// Counts it among a layer's open scopes, until it has closed.
    pub(super) fn count_in(&self, open: &Arc<OpenScopes>) {
        open.count.fetch_add(1, Ordering::AcqRel);
        self.counted.lock().push(Counted(open.clone()));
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
        poll_fn(move |task| {
            let handled = self.poll(task, |task| handling.as_mut().poll(task));
            handled.map(|it| it.ok_or(Refusal::Unavailable))
        })
    }

    /// Polls a part of the request's work, or gives nothing if that has been cancelled.
    pub(super) fn poll<R>(
        &mut self,
        task: &mut Context<'_>,
        work: impl FnOnce(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<Option<R>> {
        self.unit.poll(task, work)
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
}

impl Drop for RequestScope {
    fn drop(&mut self) {
        let (counted, state) =
            (std::mem::take(&mut *self.shared.counted.lock()), &self.shared.scope.state);
        if !state.store.has_finished_closing() {
            state.keep_until_ended(Box::new(counted));
        }
    }
}
