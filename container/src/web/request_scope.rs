//! A request's scope, which gets closed however the request ends.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use event_listener::Event;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tracing::Instrument;

use crate::axum::Rejection;
use crate::{ErrorKind, Outcome, Scope};

/// Counts the scopes that have not finished closing.
#[derive(Default)]
pub(crate) struct OpenScopes {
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

pub(crate) struct RequestScope {
    pub scope: Scope,
    /// Taken when closing begins.
    counted: Option<Counted>,
}

enum Closing {
    Done(Result<(), Rejection>),
    Running(JoinHandle<Result<(), Rejection>>),
}

impl RequestScope {
    pub fn new(scope: Scope, open: Arc<OpenScopes>) -> Self {
        open.count.fetch_add(1, Ordering::AcqRel);
        Self { scope, counted: Some(Counted(open)) }
    }

    pub async fn close(mut self) -> Result<(), Rejection> {
        match self.begin_closing() {
            Closing::Done(result) => result,
            Closing::Running(task) => task.await.unwrap_or_else(|error| Err(unclosed(error))),
        }
    }

    /// Async hooks run in a task of their own, so that a disconnect cannot cancel a commit.
    fn begin_closing(&mut self) -> Closing {
        let counted = self.counted.take();
        match (self.scope.close(), Handle::try_current()) {
            (Err(error), Ok(runtime)) if error.kind() == ErrorKind::AsyncRequired => {
                let scope = self.scope.clone();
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
        if self.counted.is_some() {
            let outcome =
                if std::thread::panicking() { Outcome::Panicked } else { Outcome::Dropped };
            self.scope.state.store.mark(outcome);
            self.begin_closing();
        }
    }
}

fn unclosed(error: impl std::fmt::Display) -> Rejection {
    Rejection::logging("a request's scope did not close cleanly", error)
}
