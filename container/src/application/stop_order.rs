//! Asking the tasks to stop, each after those who use it.
//!
//! A task's **turn** comes when the tasks before it have ended. It is then asked at the first moment when
//! no open work is known to use it, and the scopes whose needs are unseen, such as requests, have ended.
//! Only the scopes that were already open when the turn came can delay the task, and never those that the
//! task has opened itself.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use futures_util::future::{BoxFuture, FutureExt};
use parking_lot::Mutex;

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
    awaited: &'a Mutex<Vec<ServiceId>>,
    order: Vec<usize>,
    /// For each task, those before it in the order that depend on it.
    dependents: Vec<Vec<usize>>,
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
        awaited: &'a Mutex<Vec<ServiceId>>,
        patience: Duration,
    ) -> Self {
        let (order, users) =
            (tasks.stop_order(&root.plan), Users::new((root, control), &tasks.all, patience));
        let (mut dependents, mut is_earlier) =
            (vec![Vec::new(); order.len()], vec![false; order.len()]);
        for &position in &order {
            let task = &tasks.all[position];
            let is_needed =
                |&other: &usize| !is_earlier[other] && tasks.all[other].service != task.service;
            let needed = users.reach_of(&root.plan, task.node).tasks.into_iter().filter(is_needed);
            needed.for_each(|it| dependents[it].push(position));
            is_earlier[position] = true;
        }
        Self {
            control,
            tasks,
            users,
            awaited,
            states: vec![TaskState::Working; order.len()],
            order,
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
        let mut is_first = true;
        std::future::poll_fn(|cx| self.poll(cx, is_concurrent, std::mem::take(&mut is_first)))
            .await;
        self.users.stop_counting();
    }

    /// Most polls change nothing for any task, and such a poll must not look at every task.
    fn poll(&mut self, cx: &mut Context<'_>, is_concurrent: bool, mut has_news: bool) -> Poll<()> {
        has_news |= self.closed.take_if(|it| it.poll_unpin(cx).is_ready()).is_some();
        loop {
            has_news |= self.users.poll(cx) | self.end_patience(cx);
            if has_news && self.advance_all(is_concurrent) {
                return Poll::Ready(());
            }
            has_news = self.tasks.poll(cx) | self.end_patience(cx);
            if !has_news {
                return Poll::Pending;
            }
        }
    }

    /// Returns whether all the tasks have been asked, and have ended.
    fn advance_all(&mut self, is_concurrent: bool) -> bool {
        let mut are_earlier_over = true;
        for rank in 0..self.order.len() {
            let position = self.order[rank];
            if is_concurrent || are_earlier_over {
                self.give_turn(position, false);
            }
            self.advance(position);
            are_earlier_over &= self.is_over(position);
        }
        let running = self.asked_and_running().into_iter();
        *self.awaited.lock() = running.map(|it| self.tasks.all[it].service).collect();
        are_earlier_over
    }

    /// Asks all the remaining tasks to stop, whoever still uses them.
    pub fn ask_all(&mut self) {
        self.order.clone().into_iter().for_each(|position| self.ask(position));
    }

    /// Drops the tasks that have been asked and have not ended, and returns their services.
    pub fn cancel_asked(&mut self) -> Vec<ServiceId> {
        let running = self.asked_and_running();
        running.iter().for_each(|&position| self.tasks.drop_work(position));
        self.awaited.lock().clear();
        running.into_iter().map(|position| self.tasks.all[position].service).collect()
    }

    fn asked_and_running(&self) -> Vec<usize> {
        let is_running =
            |&other: &usize| matches!(self.states[other], TaskState::Asked) && !self.is_over(other);
        self.order.iter().copied().filter(is_running).collect()
    }

    fn is_over(&self, position: usize) -> bool {
        matches!(self.states[position], TaskState::Asked) && self.tasks.all[position].has_ended()
    }

    fn ask(&mut self, position: usize) {
        if !matches!(
            std::mem::replace(&mut self.states[position], TaskState::Asked),
            TaskState::Asked
        ) {
            self.tasks.all[position].ask_to_stop();
        }
    }

    /// Gives a task its turn, if it has not had it and its dependents have ended.
    fn give_turn(&mut self, position: usize, is_early: bool) {
        if matches!(self.states[position], TaskState::Working)
            && self.dependents[position].iter().rev().all(|&it| self.is_over(it))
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
        let mut groups = self.users.groups[waiting.next_group..].iter();
        let is_awaited = |group: &Group| {
            self.may_use(group, position, waiting)
                && (waiting.is_patient || self.is_stopping(group.opener, waiting))
        };
        let awaited =
            if self.users.is_used(position) { Some(0) } else { groups.position(is_awaited) };
        match awaited.filter(|_| !self.control.closed.is_requested()) {
            Some(skipped) => {
                waiting.next_group += skipped;
                self.states[position] = TaskState::Waiting(waiting);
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
            TaskState::Asked => true,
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
            }
        }
        self.states[position] = TaskState::Waiting(Waiting { is_patient: false, ..waiting });
    }
}
