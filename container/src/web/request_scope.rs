//! A request's scope, which gets closed however the request ends.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use event_listener::Event;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tracing::Instrument;

use super::Refusal;
use crate::{ErrorKind, Outcome, Scope};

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
pub(super) struct SharedScope {
    pub scope: Scope,
    /// One for each of those layers, until closing begins.
    counted: Mutex<Vec<Counted>>,
}

impl SharedScope {
    pub fn new(scope: Scope) -> Arc<Self> {
        Arc::new(Self { scope, counted: Mutex::default() })
    }

    /// Counts it among a layer's open scopes, until it has closed.
    pub fn count_in(&self, open: &Arc<OpenScopes>) {
        open.count.fetch_add(1, Ordering::AcqRel);
        self.counted.lock().push(Counted(open.clone()));
    }
}

/// The duty to close a scope, which the outermost layer has.
pub(crate) struct RequestScope {
    shared: Arc<SharedScope>,
    is_closing: bool,
}

enum Closing {
    Done(Result<(), Refusal>),
    Running(JoinHandle<Result<(), Refusal>>),
}

impl RequestScope {
    pub(super) fn new(shared: Arc<SharedScope>) -> Self {
        Self { shared, is_closing: false }
    }

    pub(super) fn mark_failed(&self) {
        self.shared.scope.mark_failed();
    }

    /// For a request that ends without a response.
    pub async fn close_as_failed(self) {
        self.mark_failed();
        // It has been logged, and the client gets an error anyway.
        _ = self.close().await;
    }

    pub(super) async fn close(mut self) -> Result<(), Refusal> {
        match self.begin_closing() {
            Closing::Done(result) => result,
            Closing::Running(task) => task.await.unwrap_or_else(|error| Err(unclosed(error))),
        }
    }

    /// Async hooks run in a task of their own, so that a disconnect cannot cancel a commit.
    fn begin_closing(&mut self) -> Closing {
        self.is_closing = true;
        let (scope, counted) =
            (&self.shared.scope, std::mem::take(&mut *self.shared.counted.lock()));
        match (scope.close(), Handle::try_current()) {
            (Err(error), Ok(runtime)) if error.kind() == ErrorKind::AsyncRequired => {
                let scope = scope.clone();
                let close = async move {
                    let _counted = counted;
                    scope.close_async().await.map_err(unclosed)
                };
                Closing::Running(runtime.spawn(close.in_current_span()))
            }
            (result, _) => Closing::Done(result.map_err(unclosed)),
        }
    }
}

impl Drop for RequestScope {
    fn drop(&mut self) {
        if !self.is_closing {
            self.shared.scope.state.store.mark(Outcome::of_drop());
            self.begin_closing();
        }
    }
}

fn unclosed(error: impl std::fmt::Display) -> Refusal {
    Refusal::logging("a request's scope did not close cleanly", error)
}
