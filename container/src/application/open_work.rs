//! Tracks which open work uses which background task, while a shutdown stops the tasks.
//!
//! A **work item** is a unit of work (a scope that the shutdown waits for), or the `run` of a child
//! container. An item **uses** a task if the item's service depends on the task's service, at any depth.
//! The **opener** of an item is the service whose task opened the item, if a task did.
//!
//! Items of the same kind that have the same opener form a [`WorkGroup`]. Each task counts the groups that
//! use it, and not the items, so the cost does not grow with the number of tasks times the number of items.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::{BoxFuture, FutureExt};
use futures_util::stream::{FuturesUnordered, StreamExt};
use rustc_hash::FxHashMap;

use super::run_control::{Arrival, OpenUnit, RunControl};
use super::tasks::RunningTask;
use crate::engine::owners::root::Root;
use crate::engine::plan::linking::Plan;
use crate::sorting::sort_by_number;
use crate::stack::ServiceId;

/// The units of work and the runs of child containers that are open during a shutdown, with a record of the
/// background tasks that they use. Each unit or run is called a work item.
pub(super) struct OpenWork<'a> {
    root: &'a Arc<Root>,
    control: &'a Arc<RunControl>,
    /// How long a cancelled unit of work may take to drop its future, before its scope is rolled back anyway.
    drop_timeout: Duration,
    /// For each task, the service that the task belongs to.
    task_services: Vec<ServiceId>,
    tasks_by_service: FxHashMap<ServiceId, Vec<usize>>,
    /// The tasks that each kind of work uses, cached because finding them searches the dependency graph.
    used_tasks_by_kind: FxHashMap<WorkKind, Arc<UsedTasks>>,
    pub groups: Vec<WorkGroup>,
    /// Maps a kind of work and the service that opened the work to an index in `groups`.
    group_indexes: FxHashMap<(WorkKind, Option<ServiceId>), usize>,
    /// The indexes of the groups that have open work items with undeclared dependencies.
    pub groups_that_may_use_any_task: BTreeSet<usize>,
    /// For each task, the number of groups with open work items that are known to use the task.
    use_counts: Vec<usize>,
    /// The tasks whose reason to keep running may have ended. The shutdown empties this list after each poll.
    pub tasks_to_check: Vec<usize>,
    /// The sequence number that the next work item will get.
    next_sequence: u64,
    /// The number of work items that were already open when the shutdown began.
    initial_items: u64,
    /// One future for each open work item, which completes when the item has ended.
    completions: FuturesUnordered<BoxFuture<'static, ItemId>>,
    /// The runs of child containers that have not yet been asked to stop.
    unasked_runs: Vec<Arc<RunControl>>,
}

/// The kind of a unit of work or of a child container's run, which determines the tasks that the work uses.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum WorkKind {
    /// A unit of work that was opened to resolve one service, as by a `ScopeFactory<T>`. `plan_id` identifies
    /// the wiring of the unit's container, and `binding` is the index of the service's binding in that wiring.
    TypedUnit { plan_id: u64, binding: usize },
    /// A unit of work that can resolve any service, such as a web request.
    UntypedUnit,
    /// The `run` of a child container, which is assumed to use all the tasks of its parent.
    ChildRun,
}

/// The background tasks that one kind of work depends on, at any depth.
#[derive(Default)]
pub(super) struct UsedTasks {
    /// The indexes of the tasks that the work is known to use, in ascending order.
    pub known: Vec<usize>,
    /// Whether the work can resolve services that it does not declare, and so may use any other task too.
    pub may_use_any: bool,
}

/// The open units of work, or runs of child containers, that are of one kind and were opened by the tasks of
/// one service.
pub(super) struct WorkGroup {
    pub used_tasks: Arc<UsedTasks>,
    /// The service whose task opened the group's work, or `None` if the work was opened outside any task.
    pub opener: Option<ServiceId>,
    /// The sequence numbers of the group's open work items. An older item has a lower number.
    pub open_items: BTreeSet<u64>,
    /// The tasks that cannot be asked to stop until the group's older work items have ended.
    pub waiting_tasks: Vec<usize>,
}

/// Identifies one unit of work, or one run of a child container, by its group and its sequence number.
struct ItemId {
    group: usize,
    sequence: u64,
}

impl<'a> OpenWork<'a> {
    /// Finds the work that is open in a container and its children, and subscribes to work that opens later.
    pub fn new(
        root: &'a Arc<Root>,
        control: &'a Arc<RunControl>,
        tasks: &[RunningTask],
        drop_timeout: Duration,
    ) -> Self {
        let mut tasks_by_service = FxHashMap::<_, Vec<_>>::default();
        for (index, task) in tasks.iter().enumerate() {
            tasks_by_service.entry(task.service).or_default().push(index);
        }
        let mut work = Self {
            root,
            control,
            drop_timeout,
            task_services: tasks.iter().map(|task| task.service).collect(),
            tasks_by_service,
            used_tasks_by_kind: FxHashMap::default(),
            groups: Vec::new(),
            group_indexes: FxHashMap::default(),
            groups_that_may_use_any_task: BTreeSet::new(),
            use_counts: vec![0; tasks.len()],
            tasks_to_check: Vec::new(),
            next_sequence: 0,
            initial_items: 0,
            completions: FuturesUnordered::new(),
            unasked_runs: Vec::new(),
        };
        if !tasks.is_empty() {
            // Subscribe before searching, so that a unit that another thread opens meanwhile is either found
            // or announced. If it is both, it counts as two items that end together, which is harmless.
            root.admission.set_counting(true);
            for unit in OpenUnit::all_in(root) {
                work.add_unit(unit);
            }
            for run in RunControl::of_children(root) {
                work.add_child_run(run);
            }
        }
        work.initial_items = work.next_sequence;
        work
    }

    /// Tells the container to stop announcing new work to the shutdown.
    pub fn unsubscribe(&self) {
        self.root.admission.set_counting(false);
    }

    /// Returns the indexes of the background tasks of `service`. Returns no tasks if `service` is `None`.
    pub fn tasks_of(&self, service: Option<ServiceId>) -> &[usize] {
        service.and_then(|service| self.tasks_by_service.get(&service)).map_or(&[], Vec::as_slice)
    }

    /// Returns the sequence number that the next work item will get. All the open items have lower numbers.
    pub fn next_sequence(&self) -> u64 {
        self.next_sequence
    }

    /// Returns whether any open work is known to use `task`. Work that the task's own service opened does not
    /// count, because such work may only end once the task is asked to stop.
    pub fn is_using(&self, task: usize) -> bool {
        self.use_counts[task] > 0
    }

    /// Asks the runs of child containers to stop, except for the runs that a task of `service` has started.
    pub fn stop_child_runs_not_opened_by(&mut self, service: ServiceId) {
        for run in std::mem::take(&mut self.unasked_runs) {
            if run.opener == Some(service) {
                self.unasked_runs.push(run);
            } else {
                run.stop.set();
            }
        }
    }

    /// Records the work that has ended or opened since the last poll, and adds the tasks that this affects to
    /// `tasks_to_check`.
    pub fn poll(&mut self, cx: &mut Context<'_>) {
        self.control.waker.register(cx.waker());
        while let Poll::Ready(Some(item)) = self.completions.poll_next_unpin(cx) {
            self.remove_item(item);
        }
        // Read the new work last. A job may open a follow-up job just before it ends. In the other order, the
        // shutdown could see the end but not the follow-up, and stop a task that the follow-up needs.
        let arrivals = std::mem::take(&mut *self.control.arrivals.lock());
        if !arrivals.is_empty() {
            // The completion of a new item cannot wake the shutdown until it has been polled once.
            cx.waker().wake_by_ref();
        }
        for arrival in arrivals {
            match arrival {
                Arrival::Unit(unit) => self.add_unit(unit),
                Arrival::RunOfChild(run) => {
                    self.add_child_run(run);
                    // Every task now waits for this run, and checking a waiting task asks the run to stop.
                    self.tasks_to_check.extend(0..self.task_services.len());
                }
            }
        }
    }

    fn add_unit(&mut self, unit: OpenUnit) {
        // The unit may belong to a child container, so its dependencies come from the unit's own plan.
        let Some(root) = unit.root.upgrade() else { return };
        let kind = match unit.purpose.binding_id {
            Some(binding) => WorkKind::TypedUnit { plan_id: root.plan.ids.first(), binding },
            None => WorkKind::UntypedUnit,
        };
        let group = self.find_or_create_group(kind, unit.purpose.opener, &root.plan);
        self.add_item(group, unit.scope.ended(self.drop_timeout));
    }

    fn add_child_run(&mut self, run: Arc<RunControl>) {
        let group = self.find_or_create_group(WorkKind::ChildRun, run.opener, &self.root.plan);
        self.add_item(group, run.ended.wait());
        self.unasked_runs.push(run);
    }

    /// Returns the index of the group for work of this `kind` that a task of `opener` has opened.
    fn find_or_create_group(
        &mut self,
        kind: WorkKind,
        opener: Option<ServiceId>,
        plan: &Plan,
    ) -> usize {
        if let Some(&group) = self.group_indexes.get(&(kind, opener)) {
            return group;
        }
        if !self.used_tasks_by_kind.contains_key(&kind) {
            let used_tasks = self.find_used_tasks(kind, plan);
            self.used_tasks_by_kind.insert(kind, Arc::new(used_tasks));
        }
        let group = self.groups.len();
        self.groups.push(WorkGroup {
            used_tasks: self.used_tasks_by_kind[&kind].clone(),
            opener,
            open_items: BTreeSet::new(),
            waiting_tasks: Vec::new(),
        });
        self.group_indexes.insert((kind, opener), group);
        group
    }

    /// Returns the background tasks that work of this `kind` uses, according to the dependencies in `plan`.
    fn find_used_tasks(&self, kind: WorkKind, plan: &Plan) -> UsedTasks {
        let mut used = UsedTasks::default();
        match kind {
            WorkKind::TypedUnit { binding, .. } => {
                let service_node = plan.wiring.catalog.indexed_bindings[binding].node;
                let mut nodes = plan.all_dependencies([service_node]);
                nodes.insert(service_node);
                for node in nodes {
                    used.known.extend(self.tasks_of(Some(plan.producer(node).id)));
                    used.may_use_any |= plan.wiring.has_undeclared_dependencies(node);
                }
                sort_by_number(&mut used.known, |&task| task as u64);
            }
            WorkKind::UntypedUnit => used.may_use_any = true,
            WorkKind::ChildRun => used.known.extend(0..self.task_services.len()),
        }
        used
    }

    /// Adds a work item to `group`. The item counts as open until the future `ended` completes.
    fn add_item(&mut self, group: usize, ended: impl Future<Output = ()> + Send + 'static) {
        if self.groups[group].open_items.is_empty() {
            for task in self.tasks_delayed_by(group) {
                self.use_counts[task] += 1;
            }
            if self.groups[group].used_tasks.may_use_any {
                self.groups_that_may_use_any_task.insert(group);
            }
        }
        let sequence = self.next_sequence;
        self.next_sequence += 1;
        self.groups[group].open_items.insert(sequence);
        self.completions.push(ended.map(move |()| ItemId { group, sequence }).boxed());
    }

    /// Removes a work item that has ended, and adds the tasks that may now stop to `tasks_to_check`.
    fn remove_item(&mut self, item: ItemId) {
        let group = &mut self.groups[item.group];
        group.open_items.remove(&item.sequence);
        if let Some(&oldest) = group.open_items.first() {
            // A task waits for the group's items that are older than some sequence number, which is at least
            // `initial_items`. So its wait can only be over if the oldest item ended, and no initial item is left.
            if item.sequence < oldest && oldest >= self.initial_items {
                self.tasks_to_check.append(&mut group.waiting_tasks);
            }
            return;
        }

        self.tasks_to_check.append(&mut group.waiting_tasks);
        self.groups_that_may_use_any_task.remove(&item.group);
        for task in self.tasks_delayed_by(item.group) {
            self.use_counts[task] -= 1;
            if self.use_counts[task] == 0 {
                self.tasks_to_check.push(task);
            }
        }
    }

    /// Returns the tasks that a group's work is known to use, except for the tasks of the service that opened
    /// the work.
    fn tasks_delayed_by(&self, group: usize) -> Vec<usize> {
        let group = &self.groups[group];
        let used = group.used_tasks.known.iter().copied();
        used.filter(|&task| Some(self.task_services[task]) != group.opener).collect()
    }
}
