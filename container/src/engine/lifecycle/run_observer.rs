//! Notifies a `Container::run` call in progress of events such as the close of its container.
//!
//! `run` is implemented in the `application` module, which the `engine` module must not import. So `run` installs a
//! [`RunObserver`] in its container, and `engine` calls that trait.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use crate::background::PollPriority;
use crate::engine::owners::open_ref::OwnerState;
use crate::engine::owners::root::Root;
use crate::engine::owners::scope_state::ScopeState;
use crate::error::Result;
use crate::latch::Latch;
use crate::timer::{run_until, sleep};

/// How long `Container::close_async` waits for a `Container::run` call to end, after asking that call to shut down.
const TIME_FOR_RUN_TO_END: Duration = Duration::from_secs(1);

/// The callbacks that notify a `Container::run` call of events in its container, such as a close.
///
/// The container keeps its observer after `run` has ended, and the observer then ignores the events. No lock is held
/// when these methods are called.
pub(crate) trait RunObserver: Send + Sync {
    /// Asks the `Container::run` call in progress to shut down. Returns a latch (a one-time signal) that is set when
    /// that call has ended, or `None` if the container is not running.
    fn request_stop(&self) -> Option<Latch>;

    /// Notifies the `Container::run` call that its container, or an ancestor of that container, has been closed. The
    /// call then shuts down without waiting for running jobs and requests, because a scope cannot close successfully
    /// once its container has closed.
    fn container_closed(&self);

    /// Reports that a job or request has begun in `scope` during a shutdown. The shutdown must wait for that scope to
    /// close.
    fn unit_accepted(&self, scope: &Arc<ScopeState>);

    /// Converts the observer to `Any`, so that the code of `Container::run` can downcast it to its concrete type.
    fn into_any(self: Arc<Self>) -> Arc<dyn Any + Send + Sync>;
}

impl Root {
    /// Closes the container, and awaits its dispose hooks. First asks any `Container::run` call on this container or
    /// its child containers to end, and waits up to a second for those calls.
    pub async fn close_async(self: &Arc<Self>) -> Result<()> {
        let close = async {
            let mut ended_latches = Vec::new();
            for observer in self.run_observers() {
                ended_latches.extend(observer.request_stop());
            }
            let all_runs_ended = async {
                for ended in ended_latches {
                    ended.wait().await;
                }
            };
            // The wait has a limit because the caller may be one of the tasks that the run is waiting for.
            run_until(all_runs_ended, sleep(TIME_FOR_RUN_TO_END)).await;
            self.owner().close_for_caller().await
        };
        // The close waits for rollbacks that are background jobs, and nobody else may be polling those jobs.
        self.background.poll_jobs_during(PollPriority::High, close).await
    }

    /// Returns the observer through which `Container::run` is notified of events such as a close. Returns `None` if
    /// `run` has never been called on this container.
    pub fn run_observer(&self) -> Option<Arc<dyn RunObserver>> {
        self.run_observer.lock().clone()
    }

    /// Notifies any `Container::run` call on this container or its child containers that this container has been
    /// closed.
    pub(super) fn tell_runs_of_close(self: &Arc<Self>) {
        for observer in self.run_observers() {
            observer.container_closed();
        }
    }

    /// Returns the observers that `Container::run` has installed in this container and in its child containers at any
    /// depth. Each observer notifies its `run` call of events such as a close.
    fn run_observers(self: &Arc<Self>) -> Vec<Arc<dyn RunObserver>> {
        self.family().iter().filter_map(|root| root.run_observer()).collect()
    }
}
