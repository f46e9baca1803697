//! Counting the work that uses each task, while the tasks are being stopped.
//!
//! Units of work with the same service and the same opener form a **group**, and so do the runs of
//! children with the same opener. A task counts the groups that use it, so nothing here grows with tasks
//! times units.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::{BoxFuture, FutureExt};
use futures_util::stream::{FuturesUnordered, StreamExt};
use rustc_hash::FxHashMap;

use super::tasks::Task;
use crate::engine::{Arrival, OpenUnit, Plan, Root, RunControl};
use crate::sorting::sort_by_number;
use crate::trail::ServiceId;

pub(super) struct Users<'a> {
    root: &'a Arc<Root>,
    control: &'a Arc<RunControl>,
    patience: Duration,
    /// The service of each task, and the positions of each service's tasks.
    services: Vec<ServiceId>,
    positions: FxHashMap<ServiceId, Vec<usize>>,
    reaches: FxHashMap<Sort, Arc<Reach>>,
    pub groups: Vec<Group>,
    group_numbers: FxHashMap<(Sort, Option<ServiceId>), usize>,
    /// The groups that are not empty, and whose users have unseen needs.
    pub unseen_groups: BTreeSet<usize>,
    /// The tasks that may no longer have to wait.
    pub tasks_to_check: Vec<usize>,
    /// For each task, how many groups that are not empty are known to use it.
    known: Vec<usize>,
    /// How many users have been counted, in all and when the shutdown began.
    arrivals: u64,
    first_arrivals: u64,
    /// Each gives the group and the number of a user that has ended.
    ends: FuturesUnordered<BoxFuture<'static, (usize, u64)>>,
    unasked_runs: Vec<Arc<RunControl>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Sort {
    /// The units that resolve this offer of the plan whose ids begin at this number.
    Typed(u64, usize),
    /// Requests, and other scopes that have no type.
    Untyped,
    RunOfChild,
}

/// The tasks that a service depends on at any depth, its own included.
#[derive(Default)]
pub(super) struct Reach {
    /// Their positions, sorted.
    pub tasks: Vec<usize>,
    /// Whether the service may use other tasks too.
    pub has_unseen_needs: bool,
}

pub(super) struct Group {
    pub reach: Arc<Reach>,
    pub opener: Option<ServiceId>,
    /// The numbers of its open users, which rise in order of arrival.
    pub open: BTreeSet<u64>,
    /// The tasks that are waiting for its oldest user.
    pub waiting_tasks: Vec<usize>,
}

impl<'a> Users<'a> {
    pub fn new(
        (root, control): (&'a Arc<Root>, &'a Arc<RunControl>),
        tasks: &[Task],
        patience: Duration,
    ) -> Self {
        let services: Vec<_> = tasks.iter().map(|task| task.service).collect();
        let mut positions = FxHashMap::<_, Vec<_>>::default();
        for (position, &service) in services.iter().enumerate() {
            positions.entry(service).or_default().push(position);
        }
        let (reaches, groups, group_numbers, ends, unasked_runs) = Default::default();
        let mut users = Self {
            root,
            control,
            patience,
            unseen_groups: BTreeSet::new(),
            tasks_to_check: Vec::new(),
            known: vec![0; services.len()],
            services,
            positions,
            reaches,
            groups,
            group_numbers,
            arrivals: 0,
            first_arrivals: 0,
            ends,
            unasked_runs,
        };
        if !tasks.is_empty() {
            root.admission.set_counting(true);
            root.open_units().into_iter().for_each(|unit| users.add_unit(unit));
            root.runs_besides(control).into_iter().for_each(|run| users.add_run(run));
        }
        users.first_arrivals = users.arrivals;
        users
    }

    /// Stops counting new work, once every task has been asked.
    pub fn stop_counting(&self) {
        self.root.admission.set_counting(false);
    }

    pub fn tasks_of(&self, service: Option<ServiceId>) -> &[usize] {
        service.and_then(|service| self.positions.get(&service)).map_or(&[], Vec::as_slice)
    }

    fn reach_of(&self, plan: &Plan, node: usize) -> Reach {
        let (mut reach, mut nodes) = (Reach::default(), plan.all_dependencies([node]));
        nodes.insert(node);
        for node in nodes {
            reach.tasks.extend(self.tasks_of(Some(plan.producer(node).id)));
            reach.has_unseen_needs |= plan.wiring.has_unseen_needs(node);
        }
        sort_by_number(&mut reach.tasks, |&task| task as u64);
        reach
    }

    /// The number that the next user will get.
    pub fn now(&self) -> u64 {
        self.arrivals
    }

    /// Whether open work is known to use the task, apart from what the task has opened itself.
    pub fn is_used(&self, task: usize) -> bool {
        self.known[task] > 0
    }

    /// Asks the runs of children to stop, apart from those that this service has begun.
    pub fn stop_runs_besides_those_of(&mut self, service: ServiceId) {
        self.unasked_runs.retain(|run| {
            let is_own = run.opener == Some(service);
            if !is_own {
                run.stop.request();
            }
            is_own
        });
    }

    /// Brings the counts up to date, and adds to `tasks_to_check`.
    pub fn poll(&mut self, cx: &mut Context<'_>) {
        self.control.waker.register(cx.waker());
        while let Poll::Ready(Some((group, number))) = self.ends.poll_next_unpin(cx) {
            self.remove(group, number);
        }
        // A job that has just ended may have opened a follow-up job, so the arrivals are read last.
        let arrivals = std::mem::take(&mut *self.control.arrivals.lock());
        if !arrivals.is_empty() {
            // Their ends have yet to be polled.
            cx.waker().wake_by_ref();
        }
        for arrival in arrivals {
            match arrival {
                Arrival::Unit(unit) => self.add_unit(unit),
                Arrival::RunOfChild(run) => {
                    self.add_run(run);
                    self.tasks_to_check.extend(0..self.services.len());
                }
            }
        }
    }

    fn add_unit(&mut self, unit: OpenUnit) {
        let Some(root) = unit.root.upgrade() else { return };
        let offer_id = unit.purpose.offer_id;
        let sort = offer_id.map_or(Sort::Untyped, |it| Sort::Typed(root.plan.ids.first(), it));
        let reach = |users: &Self| match offer_id {
            Some(it) => {
                users.reach_of(&root.plan, root.plan.wiring.catalog.indexed_offers[it].node)
            }
            None => Reach { tasks: Vec::new(), has_unseen_needs: true },
        };
        self.add((sort, unit.purpose.opener), reach, unit.scope.ended(self.patience));
    }

    fn add_run(&mut self, run: Arc<RunControl>) {
        let all = |users: &Self| Reach {
            tasks: (0..users.known.len()).collect(),
            has_unseen_needs: false,
        };
        self.add((Sort::RunOfChild, run.opener), all, run.ended.requested());
        self.unasked_runs.push(run);
    }

    fn add(
        &mut self,
        (sort, opener): (Sort, Option<ServiceId>),
        reach: impl FnOnce(&Self) -> Reach,
        ended: impl Future<Output = ()> + Send + 'static,
    ) {
        let group = *self.group_numbers.entry((sort, opener)).or_insert(self.groups.len());
        if group == self.groups.len() {
            let reach = self.reaches.get(&sort).cloned().unwrap_or_else(|| Arc::new(reach(self)));
            self.reaches.insert(sort, reach.clone());
            self.groups.push(Group {
                reach,
                opener,
                open: BTreeSet::new(),
                waiting_tasks: Vec::new(),
            });
        }
        let number = self.arrivals;
        self.arrivals += 1;
        self.groups[group].open.insert(number);
        if self.groups[group].open.len() == 1 {
            for task in self.tasks_used_by(group) {
                self.known[task] += 1;
            }
            if self.groups[group].reach.has_unseen_needs {
                self.unseen_groups.insert(group);
            }
        }
        self.ends.push(ended.map(move |()| (group, number)).boxed());
    }

    /// That may free a task if the group is empty now, or the last user has ended that was there before the
    /// shutdown.
    fn remove(&mut self, group: usize, number: u64) {
        let Group { open, waiting_tasks, .. } = &mut self.groups[group];
        open.remove(&number);
        if open.first().is_none_or(|&oldest| number < oldest && oldest >= self.first_arrivals) {
            self.tasks_to_check.append(waiting_tasks);
        }
        if open.is_empty() {
            self.unseen_groups.remove(&group);
            for task in self.tasks_used_by(group) {
                self.known[task] -= 1;
                if self.known[task] == 0 {
                    self.tasks_to_check.push(task);
                }
            }
        }
    }

    fn tasks_used_by(&self, group: usize) -> Vec<usize> {
        let Group { reach, opener, .. } = &self.groups[group];
        reach.tasks.iter().copied().filter(|&task| Some(self.services[task]) != *opener).collect()
    }
}
