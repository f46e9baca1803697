//! Asking the tasks to stop, each after those who use it.
//!
//! A task's **turn** comes when the tasks before it have ended. It is then asked at the first moment when
//! no open work is known to use it, and the scopes whose needs are unseen, such as requests, have ended.
//! Only the scopes that were already open when the turn came can delay the task, and never those that the
//! task has opened itself.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use futures_util::future::{BoxFuture, FutureExt};
use parking_lot::Mutex;

use super::dependents::{Dependents, TaskGraph};
use super::tasks::Tasks;
use super::users::{Group, Users};
use crate::engine::{Root, RunControl};
use crate::timer::sleep;
use crate::trail::ServiceId;

pub(super) struct StopOrder<'a> {
    control: &'a Arc<RunControl>,
    pub tasks: &'a mut Tasks,
    users: Users<'a>,
    /// The services whose tasks have been asked and have not ended, for the log.
    awaited: &'a Mutex<BTreeMap<usize, ServiceId>>,
    order: Vec<usize>,
    /// For each task, its index in the order.
    ranks: Vec<usize>,
    /// The rank of the first task that is not over.
    first_unstopped: usize,
    /// The ranks of the tasks for which something has changed.
    to_check: BTreeSet<usize>,
    dependents: Dependents,
    states: Vec<TaskState>,
    turns_given: usize,
    /// How long a task waits for the users that another task has opened, before that one is asked.
    patience: Duration,
    /// When the patience of each waiting task ends, soonest first, and the timer for the first of them.
    deadlines: VecDeque<(Instant, usize)>,
    timer: Option<BoxFuture<'static, ()>>,
    closed: Option<BoxFuture<'static, ()>>,
}

#[derive(Clone, Copy)]
enum TaskState {
    /// Its turn has not come.
    Working,
    Waiting(Waiting),
    Asked,
    /// It has been asked, and has ended.
    Stopped,
}

#[derive(Clone, Copy)]
struct Waiting {
    /// How many turns were given before this one.
    number: usize,
    /// Whether the turn was given out of order, because another task is waiting for what this one opened.
    is_early: bool,
    /// The users whose needs are unseen count only if their numbers are below this.
    users_before: u64,
    /// No group before this one has such a user that counts.
    next_group: usize,
    is_patient: bool,
}

impl<'a> StopOrder<'a> {
    pub fn new(
        (root, control): (&'a Arc<Root>, &'a Arc<RunControl>),
        tasks: &'a mut Tasks,
        awaited: &'a Mutex<BTreeMap<usize, ServiceId>>,
        patience: Duration,
    ) -> Self {
        let graph = TaskGraph::new(&root.plan, &tasks.all);
        let order = graph.stop_order();
        let dependents = Dependents::new(&graph, &order);
        let users = Users::new((root, control), &tasks.all, patience);
        let mut ranks = vec![0; order.len()];
        for (rank, &position) in order.iter().enumerate() {
            ranks[position] = rank;
        }
        Self {
            control,
            tasks,
            users,
            awaited,
            states: vec![TaskState::Working; order.len()],
            order,
            ranks,
            first_unstopped: 0,
            to_check: BTreeSet::new(),
            dependents,
            turns_given: 0,
            patience,
            deadlines: VecDeque::new(),
            timer: None,
            closed: Some(control.closed.requested().boxed()),
        }
    }

    /// Completes once all the tasks have been asked, and have ended. If `is_concurrent`, a task's turn comes as soon
    /// as its dependents have ended.
    pub async fn finish(&mut self, is_concurrent: bool) {
        self.to_check.extend(0..self.order.len());
        std::future::poll_fn(|cx| self.poll(cx, is_concurrent)).await;
        self.users.stop_counting();
    }

    /// Most polls change nothing for most tasks, so a poll must not look at every task.
    fn poll(&mut self, cx: &mut Context<'_>, is_concurrent: bool) -> Poll<()> {
        loop {
            if self.closed.take_if(|it| it.poll_unpin(cx).is_ready()).is_some() {
                self.to_check.extend(0..self.order.len());
            }
            self.users.poll(cx);
            for position in self.users.tasks_to_check.drain(..) {
                self.to_check.insert(self.ranks[position]);
            }
            self.end_patience(cx);
            while let Some(rank) = self.to_check.pop_first() {
                if is_concurrent || rank == self.first_unstopped {
                    self.give_turn(self.order[rank], false);
                }
                self.advance(self.order[rank]);
            }
            if self.first_unstopped == self.order.len() {
                return Poll::Ready(());
            }
            let ended = self.tasks.poll(cx);
            for &position in &ended {
                self.record_if_stopped(position);
            }
            let has_patience_ended = self.end_patience(cx);
            if ended.is_empty() && !has_patience_ended {
                return Poll::Pending;
            }
        }
    }

    /// Asks all the remaining tasks to stop, whoever still uses them.
    pub fn ask_all(&mut self) {
        self.order.clone().into_iter().for_each(|position| self.ask(position));
    }

    /// Drops the tasks that have been asked and have not ended, and returns their services.
    pub fn cancel_asked(&mut self) -> Vec<ServiceId> {
        let running = std::mem::take(&mut *self.awaited.lock());
        for &rank in running.keys() {
            self.tasks.drop_work(self.order[rank]);
            self.record_if_stopped(self.order[rank]);
        }
        running.into_values().collect()
    }

    fn record_if_stopped(&mut self, position: usize) {
        if !matches!(self.states[position], TaskState::Asked)
            || !self.tasks.all[position].has_ended()
        {
            return;
        }
        self.states[position] = TaskState::Stopped;
        self.awaited.lock().remove(&self.ranks[position]);
        for released in self.dependents.record_stopped(position) {
            self.to_check.insert(self.ranks[released]);
        }
        while let Some(&first) = self.order.get(self.first_unstopped) {
            if !matches!(self.states[first], TaskState::Stopped) {
                break;
            }
            self.first_unstopped += 1;
            if self.first_unstopped < self.order.len() {
                self.to_check.insert(self.first_unstopped);
            }
        }
    }

    fn ask(&mut self, position: usize) {
        if matches!(self.states[position], TaskState::Asked | TaskState::Stopped) {
            return;
        }
        self.states[position] = TaskState::Asked;
        self.awaited.lock().insert(self.ranks[position], self.tasks.all[position].service);
        self.tasks.all[position].ask_to_stop();
        self.record_if_stopped(position);
    }

    /// Gives a task its turn, if it has not had it and its dependents have ended.
    fn give_turn(&mut self, position: usize, is_early: bool) {
        if matches!(self.states[position], TaskState::Working)
            && self.dependents.have_stopped(position)
        {
            let (number, users_before) = (self.turns_given, self.users.now());
            let waiting =
                Waiting { number, is_early, users_before, next_group: 0, is_patient: true };
            self.states[position] = TaskState::Waiting(waiting);
            self.turns_given += 1;
            self.deadlines.push_back((Instant::now() + self.patience, position));
        }
    }

    fn advance(&mut self, position: usize) {
        let TaskState::Waiting(mut waiting) = self.states[position] else { return };
        self.users.stop_runs_besides_those_of(self.tasks.all[position].service);
        if self.control.closed.is_requested() {
            return self.ask(position);
        }
        if self.users.is_used(position) {
            return;
        }
        let is_awaited = |&group: &usize| {
            let group = &self.users.groups[group];
            self.may_use(group, position, waiting)
                && (waiting.is_patient || self.is_stopping(group.opener, waiting))
        };
        match self.users.unseen_groups.range(waiting.next_group..).copied().find(is_awaited) {
            Some(group) => {
                waiting.next_group = group;
                self.states[position] = TaskState::Waiting(waiting);
                self.users.groups[group].waiting_tasks.push(position);
            }
            None => self.ask(position),
        }
    }

    /// Whether the group has a user with unseen needs that the task has to wait for.
    fn may_use(&self, group: &Group, position: usize, waiting: Waiting) -> bool {
        group.reach.has_unseen_needs
            && group.opener != Some(self.tasks.all[position].service)
            && group.open.first().is_some_and(|&oldest| oldest < waiting.users_before)
    }

    /// Whether the opener's tasks are being stopped, and are not waiting for the task that asks.
    fn is_stopping(&self, opener: Option<ServiceId>, asking: Waiting) -> bool {
        self.users.tasks_of(opener).iter().all(|&task| match self.states[task] {
            TaskState::Working => false,
            TaskState::Waiting(other) => other.is_early && other.number > asking.number,
            TaskState::Asked | TaskState::Stopped => true,
        })
    }

    /// Deals with the tasks whose patience has ended, and returns whether there were any.
    fn end_patience(&mut self, cx: &mut Context<'_>) -> bool {
        let mut has_ended_any = false;
        while let Some(&(deadline, position)) = self.deadlines.front() {
            if let TaskState::Waiting(waiting) = self.states[position] {
                let left = deadline.saturating_duration_since(Instant::now());
                let timer = self.timer.get_or_insert_with(|| sleep(left).boxed());
                if !left.is_zero() && timer.poll_unpin(cx).is_pending() {
                    break;
                }
                self.hurry_openers(position, waiting);
                has_ended_any = true;
            }
            (self.timer, _) = (None, self.deadlines.pop_front());
        }
        has_ended_any
    }

    /// A user, such as a stream of events, may end only when the task that opened it is asked to stop.
    /// This gives those tasks their turns early.
    fn hurry_openers(&mut self, position: usize, waiting: Waiting) {
        let is_user = |group: &&Group| {
            self.may_use(group, position, waiting)
                || (!group.open.is_empty() && group.reach.tasks.binary_search(&position).is_ok())
        };
        let mut openers = Vec::new();
        for group in self.users.groups.iter().filter(is_user) {
            openers.extend_from_slice(self.users.tasks_of(group.opener));
        }
        let service = self.tasks.all[position].service;
        for opener in openers {
            if self.tasks.all[opener].service != service {
                self.give_turn(opener, true);
                self.to_check.insert(self.ranks[opener]);
            }
        }
        self.states[position] = TaskState::Waiting(Waiting { is_patient: false, ..waiting });
        self.to_check.insert(self.ranks[position]);
    }
}
