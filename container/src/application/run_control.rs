//! The state through which other code reaches a `Container::run` that is in progress.
//!
//! Each call of `run` has a [`RunControl`]. While the container is running, the control is stored in the
//! container's [`RunSlot`], where a close, a new unit of work and the `run` of a parent container can find it.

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
    /// The service whose background task called `run`, or `None` if `run` was not called from a task.
    pub opener: Option<ServiceId>,
    /// Setting this latch begins the shutdown, just as the completion of the future passed to `run` does.
    pub stop: Latch,
    /// A latch that is set when the grace period has ended, either of this run or of a parent container's run.
    pub hurry: Latch,
    /// A latch that is set when the container has been closed, after which no unit of work can commit.
    pub closed: Latch,
    /// A latch that is set when the future of `run` has completed or has been dropped.
    pub ended: Latch,
    /// The work that has begun during the shutdown, and that the shutdown has not yet taken from this list.
    pub arrivals: Mutex<Vec<Arrival>>,
    /// Wakes the shutdown when new work is added to `arrivals`.
    pub waker: AtomicWaker,
}

/// Work that has begun while a container is shutting down, and that may use the container's background tasks.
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

    /// Returns the runs that are in progress in the child containers of `root`, at any depth.
    pub fn of_children(root: &Arc<Root>) -> Vec<Arc<Self>> {
        root.family().iter().skip(1).filter_map(|child| Self::of(child)).collect()
    }

    /// Reports the new run of the container `child` to each ancestor whose shutdown is watching for new work.
    pub fn announce_to_ancestors(self: &Arc<Self>, child: &Root) {
        let counting = child.lineage().skip(1).filter(|root| root.admission.is_counting());
        for run in counting.filter_map(Self::of) {
            run.add_arrival(Arrival::RunOfChild(self.clone()));
        }
    }

    /// Returns the control of the container's `run`, or `None` if the container is not running.
    fn of(root: &Root) -> Option<Arc<Self>> {
        RunSlot::downcast(root.run_observer()?).current()
    }

    fn add_arrival(&self, arrival: Arrival) {
        self.arrivals.lock().push(arrival);
        self.waker.wake();
    }
}

/// Returns whether the container or one of its ancestors is shutting down, and has used up its grace period.
#[cfg(any(feature = "actix", feature = "axum"))]
pub(crate) fn has_grace_period_ended(root: &Root) -> bool {
    root.lineage().filter_map(RunControl::of).any(|run| run.hurry.is_set())
}

/// A container's record of its current `run`. The first `run` installs this record, and the container keeps it.
#[derive(Default)]
struct RunSlot(Mutex<RunSlotState>);

/// The data under the lock of a [`RunSlot`].
#[derive(Default)]
struct RunSlotState {
    /// The control of the `run` that is in progress, or `None` between runs.
    current: Option<Arc<RunControl>>,
    /// Whether an earlier `run` of the container has completed or has been dropped.
    has_had_run: bool,
}

impl RunSlot {
    /// Returns the container's slot, and installs an empty slot first if the container has none.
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
    /// Makes `control` the container's current run. Returns `None` if the container is running already.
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

/// A description of a unit of work (a scope that a shutdown waits for) that had not ended when it was described.
pub(super) struct OpenUnit {
    pub scope: WeakOwner,
    /// The container that the unit's scope belongs to.
    pub root: Weak<Root>,
    pub purpose: Purpose,
    /// The service that the unit's scope was opened to resolve, if that service is known.
    pub service: Option<ServiceId>,
}

impl OpenUnit {
    /// Describes `scope` as a unit of work. Returns `None` if the scope is not a unit of work, or has ended.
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

    /// Returns the unfinished units of work of a container and of its child containers, at any depth.
    pub fn all_in(root: &Arc<Root>) -> Vec<Self> {
        root.owner().descendant_scopes().filter_map(|scope| Self::of(&scope)).collect()
    }
}

/// Returns the `T` of the `ScopeFactory<T>` that opened `scope`, or `None` if the scope was opened in another way.
pub(super) fn service_of_unit(scope: &ScopeState) -> Option<ServiceId> {
    let binding_id = scope.store.status().unit?.binding_id?;
    Some(scope.root().plan.provider(binding_id).producer.id)
}
