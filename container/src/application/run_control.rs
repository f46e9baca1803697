//! The shared state that lets other code signal a `Container::run` call that is in progress.
//!
//! Each call of `run` creates a [`RunControl`], which contains the signals, and stores it in the container's
//! [`RunSlot`]. Other code uses the signals to tell `run` that the container has closed, that a new job or request has
//! started, or that a parent container is shutting down.

use std::any::Any;
use std::sync::{Arc, Weak};

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;

use crate::engine::lifecycle::run_observer::RunObserver;
use crate::engine::owners::open_ref::OwnerState;
use crate::engine::owners::root::Root;
use crate::engine::owners::scope_state::ScopeState;
use crate::engine::owners::tree::WeakOwner;
use crate::latch::Latch;
use crate::stack::ServiceId;
use crate::storage::Purpose;

/// The signals that pass between one call of `Container::run` and the rest of the program.
#[derive(Default)]
pub(super) struct RunControl {
    /// The service whose background task called `Container::run`, or `None` if the caller was not a background task.
    ///
    /// This field prevents a deadlock when a task of a parent container runs a child container. The parent's shutdown
    /// normally waits for its children to end before it asks a task to stop. But this child might end only once the
    /// task that runs it is asked to stop, so the shutdown skips that wait for this service's tasks.
    pub opener: Option<ServiceId>,
    /// A one-shot flag that other code sets to begin the shutdown. The effect is the same as when the future that was
    /// passed to `Container::run` completes.
    pub stop: Latch,
    /// A one-shot flag that tells the shutdown to stop waiting and cancel the remaining work. The flag is set when
    /// this container or an ancestor abandons a graceful shutdown, usually because the time limit has run out.
    pub hurry: Latch,
    /// A one-shot flag that is set when the container has been closed. The shutdown then stops waiting for running
    /// jobs and requests, because they can no longer commit their results.
    pub closed: Latch,
    /// A one-shot flag that is set when the future of `Container::run` has completed or has been dropped.
    pub ended: Latch,
    /// A queue of the jobs, requests and child container runs that have started during the shutdown. The shutdown
    /// takes entries from the queue, and waits for that work too.
    pub arrivals: Mutex<Vec<Arrival>>,
    /// Wakes the shutdown when new work is added to `arrivals`.
    pub waker: AtomicWaker,
}

/// A notice to a container's shutdown that new work has started: a job or request with a scope of its own, or the
/// `run` of a child container. The new work may need background tasks that the shutdown was about to stop.
pub(super) enum Arrival {
    Unit(OpenUnit),
    RunOfChild(Arc<RunControl>),
}

impl RunControl {
    /// Waits until all of `runs` have ended.
    pub async fn all_ended(runs: Vec<Arc<Self>>) {
        for run in runs {
            run.ended.wait().await;
        }
    }

    /// Returns the `RunControl` of each `Container::run` call in progress in the child containers of `root`, at any
    /// depth.
    pub fn of_children(root: &Arc<Root>) -> Vec<Arc<Self>> {
        root.family().iter().skip(1).filter_map(|child| Self::of(child)).collect()
    }

    /// Tells the ancestors of the container `child` that `child` has begun to run. An ancestor that is shutting down
    /// then keeps its remaining background tasks running until the child's run has ended.
    pub fn announce_to_ancestors(self: &Arc<Self>, child: &Root) {
        // `is_counting` is true while an ancestor's shutdown is watching for new work.
        let counting = child.lineage().skip(1).filter(|root| root.admission.is_counting());
        for run in counting.filter_map(Self::of) {
            run.add_arrival(Arrival::RunOfChild(self.clone()));
        }
    }

    /// Returns the `RunControl` of the `Container::run` call that is in progress on `root`, or `None` if there is no
    /// such call.
    fn of(root: &Root) -> Option<Arc<Self>> {
        RunSlot::downcast(root.run_observer()?).current()
    }

    fn add_arrival(&self, arrival: Arrival) {
        self.arrivals.lock().push(arrival);
        self.waker.wake();
    }
}

/// Returns whether the container `root` or one of its ancestors has abandoned a graceful shutdown, and is cancelling
/// the remaining work. That happens when the shutdown's time limit (its grace period) runs out, or when other code
/// closes the container while work is still running.
#[cfg(any(feature = "actix", feature = "axum"))]
pub(crate) fn has_grace_period_ended(root: &Root) -> bool {
    root.lineage().filter_map(RunControl::of).any(|run| run.hurry.is_set())
}

/// The place where a container stores the state of its current `Container::run` call. The first call of `run` creates
/// the slot, and later calls reuse the slot.
#[derive(Default)]
struct RunSlot(Mutex<RunSlotState>);

/// A container's record of its `Container::run` calls: the call that is in progress, and whether there was an earlier
/// call. A [`RunSlot`] keeps this record behind a mutex.
#[derive(Default)]
struct RunSlotState {
    /// The signals for stopping and observing the `Container::run` call that is in progress, or `None` between calls.
    current: Option<Arc<RunControl>>,
    /// Whether an earlier `run` of the container has completed or has been dropped.
    has_had_run: bool,
}

impl RunSlot {
    /// Returns the `RunSlot` in which the container `root` records its current `run` call. Creates an empty slot
    /// first if the container has none.
    fn get_or_install(root: &Root) -> Arc<Self> {
        let mut observer = root.run_observer.lock();
        Self::downcast(observer.get_or_insert_with(|| Arc::new(Self::default())).clone())
    }

    fn downcast(observer: Arc<dyn RunObserver>) -> Arc<Self> {
        observer.into_any().downcast().expect("`RunSlot` is the only run observer")
    }

    fn current(&self) -> Option<Arc<RunControl>> {
        self.0.lock().current.clone()
    }
}

impl RunObserver for RunSlot {
    fn request_stop(&self) -> Option<Latch> {
        let run = self.current()?;
        run.stop.set();
        Some(run.ended.clone())
    }

    fn container_closed(&self) {
        if let Some(run) = self.current() {
            run.closed.set();
            run.stop.set();
        }
    }

    fn unit_accepted(&self, scope: &Arc<ScopeState>) {
        let Some(unit) = OpenUnit::of(scope) else { return };
        if let Some(run) = self.current() {
            run.add_arrival(Arrival::Unit(unit));
        }
    }

    fn into_any(self: Arc<Self>) -> Arc<dyn Any + Send + Sync> {
        self
    }
}

/// A guard that marks a container as running, so that a second `run` is refused until the guard is dropped.
pub(super) struct Running<'a> {
    root: &'a Root,
    slot: Arc<RunSlot>,
}

impl<'a> Running<'a> {
    /// Marks the container `root` as running, and stores `control` there so that other code can signal the run.
    /// Returns a guard that undoes this when dropped, or `None` if the container is running already.
    pub fn begin(root: &'a Root, control: &Arc<RunControl>) -> Option<Self> {
        let slot = RunSlot::get_or_install(root);
        let mut state = slot.0.lock();
        if state.current.is_some() {
            return None;
        }
        state.current = Some(control.clone());
        drop(state);
        Some(Self { root, slot })
    }

    /// Returns whether the container had an earlier `run`, which has completed or has been dropped.
    pub fn follows_earlier_run(&self) -> bool {
        self.slot.0.lock().has_had_run
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        // A run that is dropped during its shutdown leaves the container open, so the container must accept
        // work again. Reset the flags before emptying the slot, since the next run may then set them.
        self.root.admission.set_counting(false);
        self.root.admission.set_sealed(!self.root.is_open());

        let mut state = self.slot.0.lock();
        state.has_had_run = true;
        let control = state.current.take();
        // Setting the latch calls wakers, which must not happen under the lock.
        drop(state);
        if let Some(control) = control {
            control.ended.set();
        }
    }
}

/// A snapshot of a running job or web request (a unit of work), whose scope a shutdown must wait for. The work may
/// have ended since the snapshot was taken.
pub(super) struct OpenUnit {
    pub scope: WeakOwner,
    /// The container in which the scope of this job or request was opened.
    pub root: Weak<Root>,
    pub purpose: Purpose,
    /// The service that the scope of this job was opened to resolve, such as the `T` of a `ScopeFactory<T>`. `None`
    /// if the scope was not opened for one particular service.
    pub service: Option<ServiceId>,
}

impl OpenUnit {
    /// Returns a snapshot of `scope` if it is an unfinished unit of work (a job or request that a shutdown waits
    /// for). Returns `None` for any other scope.
    pub fn of(scope: &Arc<ScopeState>) -> Option<Self> {
        let status = scope.store.status();
        if status.has_ended() {
            return None;
        }
        Some(Self {
            purpose: status.unit?,
            scope: scope.owner().downgrade(),
            root: Arc::downgrade(scope.root()),
            service: service_of_unit(scope),
        })
    }

    /// Returns the unfinished units of work (the jobs and requests that a shutdown waits for) of the container `root`
    /// and of its child containers, at any depth.
    pub fn all_in(root: &Arc<Root>) -> Vec<Self> {
        root.owner().descendant_scopes().filter_map(|scope| Self::of(&scope)).collect()
    }
}

/// Returns the id of the service that the job in `scope` was started for. That service is the `T` of the
/// `ScopeFactory<T>` that opened the scope. Returns `None` if the scope was opened in another way.
pub(super) fn service_of_unit(scope: &ScopeState) -> Option<ServiceId> {
    let binding_id = scope.store.status().unit?.binding_id?;
    Some(scope.root().plan.provider(binding_id).producer.id)
}
