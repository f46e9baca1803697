//! The `run` of a container, as the tree of owners sees it.

use std::sync::Arc;
use std::time::Duration;

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;

use crate::background::PollPriority;
use crate::engine::lifecycle::units::OpenUnit;
use crate::engine::owners::open_ref::OwnerState;
use crate::engine::owners::root::Root;
use crate::error::Result;
use crate::latch::Latch;
use crate::stack::ServiceId;
use crate::timer::{run_until, sleep};

/// How long `close_async` waits for a run that it has asked to end.
const TIME_FOR_RUN_TO_END: Duration = Duration::from_secs(1);

/// What others can tell the `run` of a container, and learn of it.
#[derive(Default)]
pub(crate) struct RunControl {
    /// The service whose task called `run`, if one did.
    pub opener: Option<ServiceId>,
    /// Begins the shutdown, as the signal does.
    pub stop: Latch,
    /// Requested when the grace of this run, or of a parent's run, has ended.
    pub hurry: Latch,
    /// The container has closed, so no unit of work can commit any more.
    pub closed: Latch,
    pub ended: Latch,
    /// What has begun since the shutdown last looked, and how to wake the shutdown.
    pub arrivals: Mutex<Vec<Arrival>>,
    pub waker: AtomicWaker,
}

/// Work that may use the tasks of a container that is shutting down.
#[derive(Clone)]
pub(crate) enum Arrival {
    Unit(OpenUnit),
    RunOfChild(Arc<RunControl>),
}

impl RunControl {
    pub async fn all_ended(runs: Vec<Arc<Self>>) {
        for run in runs {
            run.ended.wait().await;
        }
    }
}

impl Root {
    /// Ends the runs of this container and its children, and then closes it.
    pub async fn close_async(self: &Arc<Self>) -> Result<()> {
        let close = async {
            let runs = self.runs();
            runs.iter().for_each(|run| run.stop.set());
            run_until(RunControl::all_ended(runs), sleep(TIME_FOR_RUN_TO_END)).await;
            self.owner().close_for_caller().await
        };
        self.background.poll_jobs_during(PollPriority::High, close).await
    }

    /// The runs of this container and of its children.
    fn runs(self: &Arc<Self>) -> Vec<Arc<RunControl>> {
        self.family().iter().filter_map(|root| root.run.lock().clone()).collect()
    }

    /// The runs of this container's children, for which its `own` run waits.
    pub fn runs_besides(self: &Arc<Self>, own: &Arc<RunControl>) -> Vec<Arc<RunControl>> {
        self.runs().into_iter().filter(|run| !Arc::ptr_eq(run, own)).collect()
    }

    pub(crate) fn tell_runs_of_close(self: &Arc<Self>) {
        for run in self.runs() {
            run.closed.set();
            run.stop.set();
        }
    }

    /// Tells the shutdowns of this container and its ancestors of new work, if they are counting it.
    pub fn announce(&self, arrival: &Arrival) {
        let counting = self.lineage().filter(|root| root.admission.is_counting());
        for run in counting.filter_map(|root| root.run.lock().clone()) {
            run.arrivals.lock().push(arrival.clone());
            run.waker.wake();
        }
    }
}
