//! Tracks the jobs, web requests and child containers that are still running during a shutdown. The shutdown uses this
//! record to avoid stopping a background task too soon. For example, if a running job uses a `Mailer` service, directly
//! or indirectly, the `Mailer`'s background task must keep running.
//!
//! Similar work, such as all the requests of one web server, is tracked together in a [`WorkGroup`]. This avoids
//! updating a counter for every task each time a request starts or ends.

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

/// A record of the jobs, web requests and child container runs that are in progress during a shutdown. The shutdown
/// consults the record so that it does not stop a background task that some of this work still needs.
pub(super) struct OpenWork<'a> {
    root: &'a Arc<Root>,
    control: &'a Arc<RunControl>,
    /// How long to wait for the future of a cancelled job or request to be dropped. After this time, the scope of
    /// that job or request is rolled back anyway.
    drop_timeout: Duration,
    /// The service that owns each background task, indexed by task.
    task_services: Vec<ServiceId>,
    tasks_by_service: FxHashMap<ServiceId, Vec<usize>>,
    /// A cache of the background tasks that each kind of job or request needs. Finding those tasks takes a search of
    /// the dependency graph, so the search is done once for each kind.
    used_tasks_by_kind: FxHashMap<WorkKind, Arc<UsedTasks>>,
    pub groups: Vec<WorkGroup>,
    /// An index for finding the entry of `groups` to which a new job or request belongs. The key is the kind of the
    /// work, and the service that started the work.
    group_indexes: FxHashMap<(WorkKind, Option<ServiceId>), usize>,
    /// The running work that might need any background task, as indexes into `groups`. Web requests are an example,
    /// because a handler can resolve any service. The shutdown checks this set before it stops each task.
    pub groups_that_may_use_any_task: BTreeSet<usize>,
    /// For each background task, the number of `WorkGroup`s (sets of running jobs or requests) that are known to need
    /// the task. The shutdown keeps a task running while its count is above zero.
    use_counts: Vec<usize>,
    /// The indexes of the background tasks that may have become ready to stop. A shutdown keeps a task running while a
    /// job, web request or child container needs the task. A task is added here when such work ends, or when a child
    /// container starts. The shutdown takes the entries after each poll, and checks those tasks again.
    pub tasks_to_check: Vec<usize>,
    /// The number that the next recorded job, request or child container run will get. The numbers increase, so they
    /// tell which work is older.
    next_sequence: u64,
    /// The number of jobs, requests and child container runs that were already in progress when the shutdown began.
    initial_items: u64,
    /// One future for each job, request or child container run in progress. The future completes when that work ends,
    /// and returns the id of the work.
    completions: FuturesUnordered<BoxFuture<'static, ItemId>>,
    /// The `Container::run` calls of child containers that this shutdown has not yet asked to stop.
    unasked_runs: Vec<Arc<RunControl>>,
}

/// The kind of a job, request or child container run that a shutdown is waiting for. All work of one kind needs the
/// same background tasks, so those tasks are computed once for each kind.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum WorkKind {
    /// A job that runs in a scope of its own and uses one particular service. For example, `ScopeFactory<T>::run` opens
    /// a scope, resolves a `T`, and passes the `T` to a closure. `plan_id` identifies the container's dependency graph,
    /// and `binding` is the index of `T` among the types that the container provides.
    TypedUnit { plan_id: u64, binding: usize },
    /// A scope that was not opened for one particular service, such as the scope of a web request. Its code can
    /// resolve any service, and so may need any background task.
    UntypedUnit,
    /// A `Container::run` call of a child container. The shutdown assumes that the child needs all the background
    /// tasks of its parent.
    ChildRun,
}

/// The background tasks that one kind of job or request needs. A job needs a task if the job's service depends on the
/// task's service, directly or indirectly. A shutdown keeps those tasks running until the work has ended.
#[derive(Default)]
pub(super) struct UsedTasks {
    /// The background tasks that a shutdown must keep running for a job, as ascending indexes into the list of all
    /// tasks. These tasks belong to the service that the job uses, or to that service's direct and indirect
    /// dependencies.
    pub known: Vec<usize>,
    /// Whether a shutdown must assume that a job or web request relies on every background task. This is the case if
    /// the work can resolve services that it has not declared as dependencies, as a web handler can. Any of those
    /// services might work only while its background task is running.
    pub may_use_any: bool,
}

/// A group of similar work in progress, such as all the open requests of one web server. The members can be jobs, web
/// requests or running child containers, and one service started them all. They rely on the same background tasks, so a
/// shutdown tracks them together when it decides which tasks must keep running.
pub(super) struct WorkGroup {
    pub used_tasks: Arc<UsedTasks>,
    /// The service that started these jobs or requests, such as a web server, or `None` if the service is unknown. A
    /// shutdown does not make a service wait for its own work. For example, a streaming request may end only after its
    /// server is asked to stop, so such a wait could deadlock.
    pub opener: Option<ServiceId>,
    /// The serial numbers of the jobs or requests in this `WorkGroup` that have not ended. Older work has a lower
    /// number.
    pub open_items: BTreeSet<u64>,
    /// The background tasks that a shutdown keeps running until the jobs or requests in this `WorkGroup` end. Each task
    /// waits only for the work that started before a certain moment. Its wait can therefore finish only when the
    /// group's oldest job or request ends, and the shutdown checks these tasks again at that point.
    pub waiting_tasks: Vec<usize>,
}

/// Identifies one job, request or child container run that a shutdown is waiting for. The id consists of an index
/// into `OpenWork::groups` and the work's serial number.
struct ItemId {
    group: usize,
    sequence: u64,
}

impl<'a> OpenWork<'a> {
    /// Creates a record of the jobs, requests and child container runs that are in progress in the container `root`
    /// and its descendants. Also tells the container to report any work that starts later.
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

    /// Tells the container to stop reporting newly started jobs and requests to the shutdown.
    pub fn unsubscribe(&self) {
        self.root.admission.set_counting(false);
    }

    /// Returns the indexes of the background tasks of `service`. Returns no tasks if `service` is `None`.
    pub fn tasks_of(&self, service: Option<ServiceId>) -> &[usize] {
        service.and_then(|service| self.tasks_by_service.get(&service)).map_or(&[], Vec::as_slice)
    }

    /// Returns the next unused serial number. A shutdown numbers each job, web request and running child container in
    /// the order in which it learns of them. A caller can save the result to tell the work that is known now (lower
    /// numbers) from work that starts later.
    pub fn next_sequence(&self) -> u64 {
        self.next_sequence
    }

    /// Returns whether the background task `task` must keep running because a job, request or child container is known
    /// to need the task.
    // A job that the task's own service started does not count, since that job may not end until the task stops.
    pub fn is_using(&self, task: usize) -> bool {
        self.use_counts[task] > 0
    }

    /// Asks the running child containers to shut down, except those that a background task of `service` started.
    ///
    /// The parent container stops the background tasks of `service` only after its children have ended, because the
    /// children may rely on those tasks. The parent does not wait for a child that `service` itself started, so such a
    /// child can keep running for now.
    pub fn stop_child_runs_not_opened_by(&mut self, service: ServiceId) {
        // A task does not wait for work that its own service started, so such a child need not stop yet.
        for run in std::mem::take(&mut self.unasked_runs) {
            if run.opener == Some(service) {
                self.unasked_runs.push(run);
            } else {
                run.stop.set();
            }
        }
    }

    /// Updates this record with the jobs, web requests and child containers that have started or ended since the last
    /// poll. A shutdown keeps a background task running while such work needs the task. If an update may allow a task
    /// to stop, this method adds the task to `self.tasks_to_check`, for the shutdown to examine again.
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

    /// Returns the index of the `WorkGroup` (a set of similar jobs or requests) in which to record new work. There is
    /// one group for each combination of `kind` and `opener`, the service that started the work. Creates the group if
    /// it does not exist yet.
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

    /// Returns the background tasks that a job or request of the given `kind` needs, by searching the dependency
    /// graph in `plan`.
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

    /// Records that a job, web request or child container is running, until the future `ended` completes. In the
    /// meantime, the shutdown keeps alive the background tasks that this work needs. Work that needs the same tasks is
    /// tracked together, and `group` is the index in `self.groups` of the set to join.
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

    /// Removes a finished job, web request or child container from the record of running work. The shutdown may have
    /// kept some background tasks running for that work. This method adds those tasks to `self.tasks_to_check`, so that
    /// the shutdown checks whether they can stop now.
    fn remove_item(&mut self, item: ItemId) {
        let group = &mut self.groups[item.group];
        group.open_items.remove(&item.sequence);
        if let Some(&oldest) = group.open_items.first() {
            // A waiting task waits only for the items below its `Drain::sequence_limit`, which is at least
            // `initial_items`. So the wait can be over only if the oldest item has just ended, and no item from
            // before the shutdown is left.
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

    /// Returns the background tasks that must keep running until the jobs or requests in `self.groups[group]` have
    /// ended.
    fn tasks_delayed_by(&self, group: usize) -> Vec<usize> {
        let group = &self.groups[group];
        let used = group.used_tasks.known.iter().copied();
        // Leave out the tasks of the service that started the work. The work may not end until those tasks are asked
        // to stop, so waiting for the work could deadlock.
        used.filter(|&task| Some(self.task_services[task]) != group.opener).collect()
    }
}
