//! How the engine notifies a `Container::run` that is in progress.
//!
//! `run` is implemented in `application`, which the engine must not import. So `run` installs a
//! [`RunObserver`] in its container, and the engine calls that trait.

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

/// How long `Container::close_async` waits for a `run` to end, after asking that `run` to shut down.
const TIME_FOR_RUN_TO_END: Duration = Duration::from_secs(1);

/// The receiver of the events that a container's `run` must react to.
///
/// A container keeps its observer after the `run` has ended, and the observer then ignores the events.
/// The engine holds no lock when it calls these methods.
pub(crate) trait RunObserver: Send + Sync {
    /// Asks the container's `run` to shut down, and returns a latch that is set when that `run` has ended.
    /// Returns `None` if the container is not running.
    fn request_stop(&self) -> Option<Latch>;

    /// Tells the container's `run` that the container or an ancestor has been closed, so no work can commit.
    fn container_closed(&self);

    /// Tells the container's shutdown that `scope` has become a unit of work, which the shutdown must wait for.
    fn unit_accepted(&self, scope: &Arc<ScopeState>);

    /// Converts the observer to `Any`, so that `application` can recover the observer's concrete type.
    fn into_any(self: Arc<Self>) -> Arc<dyn Any + Send + Sync>;
}

impl Root {
    /// Asks any `run` of this container or its descendants to end, waits up to a second for that, and then closes
    /// the container.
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

    /// Returns the observer that `run` has installed in this container, or `None` if the container has never run.
    pub fn run_observer(&self) -> Option<Arc<dyn RunObserver>> {
        self.run_observer.lock().clone()
    }

    /// Tells any `run` of this container or its descendants that this container has been closed.
    pub(super) fn tell_runs_of_close(self: &Arc<Self>) {
        for observer in self.run_observers() {
            observer.container_closed();
        }
    }

    /// Returns the run observers of this container and of its child containers at any depth.
    fn run_observers(self: &Arc<Self>) -> Vec<Arc<dyn RunObserver>> {
        self.family().iter().filter_map(|root| root.run_observer()).collect()
    }
}
