//! Asking the tasks to stop, each after those who use it.
//!
//! A task's **turn** comes when the tasks before it have ended. Its **users** are then the units of
//! work that are open and may depend on it, and the runs of children, apart from what it has opened
//! itself. It is asked once they have ended.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::{BoxFuture, FutureExt};
use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

use super::tasks::Tasks;
use super::waits::sleep;
use crate::engine::{OpenUnit, Plan, Root, RunControl};
use crate::trail::ServiceId;

pub(super) struct Turns<'a> {
    root: &'a Arc<Root>,
    control: &'a Arc<RunControl>,
    pub tasks: &'a mut Tasks,
    /// The services whose tasks have been asked and have not ended, for the log.
    awaited: &'a Mutex<Vec<ServiceId>>,
    order: Vec<usize>,
    /// For each task, those before it in the order that depend on it.
    dependents: Vec<Vec<usize>>,
    turns: Vec<Turn>,
    /// How long a task waits for the users that another task has opened, before that one is asked.
    patience: Duration,
    /// By the service that a unit of work resolves.
    reaches: FxHashMap<(ServiceId, usize), Reach>,
    closed: BoxFuture<'static, ()>,
}

enum Turn {
    NotCome,
    Waiting { users: Vec<User>, patience: Option<BoxFuture<'static, ()>> },
    Asked,
}

struct User {
    opener: Option<ServiceId>,
    /// If not, what it depends on is unseen.
    is_certain: bool,
    ended: BoxFuture<'static, ()>,
}

/// All that a service depends on, itself included.
struct Reach {
    services: FxHashSet<ServiceId>,
    has_unseen_needs: bool,
}

impl Reach {
    fn of(plan: &Plan, node: usize) -> Self {
        let (mut reach, mut open) =
            (Self { services: FxHashSet::default(), has_unseen_needs: false }, vec![node]);
        while let Some(node) = open.pop() {
            if reach.services.insert(plan.producer(node).id) {
                reach.has_unseen_needs |= plan.wiring.has_unseen_needs(node);
                open.extend(plan.dependencies(node).into_iter().map(|(to, _)| to));
            }
        }
        reach
    }
}

impl<'a> Turns<'a> {
    pub fn new(
        (root, control): (&'a Arc<Root>, &'a Arc<RunControl>),
        tasks: &'a mut Tasks,
        awaited: &'a Mutex<Vec<ServiceId>>,
        patience: Duration,
    ) -> Self {
        let order = tasks.stop_order(&root.plan);
        let mut dependents = vec![Vec::new(); order.len()];
        for (rank, &position) in order.iter().enumerate() {
            let task = &tasks.all[position];
            let reach = Reach::of(&root.plan, task.node);
            let is_needed = |service| service != task.service && reach.services.contains(&service);
            let needed = order[rank..].iter().filter(|&&it| is_needed(tasks.all[it].service));
            needed.for_each(|&it| dependents[it].push(position));
        }
        let turns = order.iter().map(|_| Turn::NotCome).collect();
        let (reaches, closed) = (FxHashMap::default(), control.closed.requested().fuse().boxed());
        Self { root, control, tasks, awaited, order, dependents, turns, patience, reaches, closed }
    }

    /// Ready once all have been asked, and have ended. If `is_concurrent`, a task's turn comes as soon
    /// as its dependents have ended.
    pub fn poll(&mut self, run: &mut Context<'_>, is_concurrent: bool) -> Poll<()> {
        _ = self.closed.poll_unpin(run);
        loop {
            let mut are_earlier_over = true;
            for rank in 0..self.order.len() {
                let position = self.order[rank];
                if is_concurrent || are_earlier_over {
                    self.give_turn(position);
                }
                self.advance(position, run);
                are_earlier_over &= self.is_over(position);
            }
            if are_earlier_over || !self.tasks.poll(run) {
                let running = self.asked_and_running().into_iter();
                *self.awaited.lock() = running.map(|it| self.tasks.all[it].service).collect();
                return if are_earlier_over { Poll::Ready(()) } else { Poll::Pending };
            }
        }
    }

    /// Asks those that have not been asked, whoever still uses them.
    pub fn ask_all(&mut self) {
        self.order.clone().into_iter().for_each(|position| self.ask(position));
    }

    /// Drops those that have been asked and have not ended, and gives their services.
    pub fn cancel_asked(&mut self) -> Vec<ServiceId> {
        let running = self.asked_and_running();
        running.iter().for_each(|&position| self.tasks.drop_work(position));
        self.awaited.lock().clear();
        running.into_iter().map(|position| self.tasks.all[position].service).collect()
    }

    fn asked_and_running(&self) -> Vec<usize> {
        let is_running = |&it: &usize| matches!(self.turns[it], Turn::Asked) && !self.is_over(it);
        self.order.iter().copied().filter(is_running).collect()
    }

    fn is_over(&self, position: usize) -> bool {
        matches!(self.turns[position], Turn::Asked) && self.tasks.all[position].has_ended()
    }

    fn ask(&mut self, position: usize) {
        if !matches!(std::mem::replace(&mut self.turns[position], Turn::Asked), Turn::Asked) {
            self.tasks.all[position].ask_to_stop();
        }
    }

    /// Tells whether its turn has come with this call.
    fn give_turn(&mut self, position: usize) -> bool {
        let is_due = matches!(self.turns[position], Turn::NotCome)
            && self.dependents[position].iter().all(|&it| self.is_over(it));
        if is_due {
            let users = self.users_of(self.tasks.all[position].service);
            self.turns[position] =
                Turn::Waiting { users, patience: Some(sleep(self.patience).boxed()) };
        }
        is_due
    }

    fn users_of(&mut self, service: ServiceId) -> Vec<User> {
        let mut users = Vec::new();
        let children = self.root.runs_besides(self.control).into_iter();
        for run in children.filter(|it| it.opener != Some(service)) {
            run.stop.request();
            users.push(User {
                opener: None,
                is_certain: true,
                ended: run.ended.requested().boxed(),
            });
        }
        for unit in self.root.open_units().iter().filter(|it| it.purpose.opener != Some(service)) {
            let (is_certain, is_unseen) = self
                .reach_of(unit)
                .map_or((false, true), |it| (it.services.contains(&service), it.has_unseen_needs));
            if is_certain || is_unseen {
                users.push(User {
                    opener: unit.purpose.opener,
                    is_certain,
                    ended: unit.ended().requested().boxed(),
                });
            }
        }
        users
    }

    fn reach_of(&mut self, unit: &OpenUnit) -> Option<&Reach> {
        let (plan, offer_id) = (&unit.root.plan, unit.purpose.offer_id?);
        let reach = self.reaches.entry((ServiceId::of(plan), offer_id));
        Some(
            reach.or_insert_with(|| {
                Reach::of(plan, plan.wiring.catalog.indexed_offers[offer_id].node)
            }),
        )
    }

    fn advance(&mut self, position: usize, run: &mut Context<'_>) {
        let Turn::Waiting { users, patience } = &mut self.turns[position] else { return };
        while users.last_mut().is_some_and(|user| user.ended.poll_unpin(run).is_ready()) {
            users.pop();
        }
        if users.is_empty() || self.control.closed.is_requested() {
            return self.ask(position);
        }
        if patience.take_if(|it| it.poll_unpin(run).is_ready()).is_some() {
            let mut users = std::mem::take(users);
            let mut will_end = FxHashMap::default();
            users.retain(|user| {
                *will_end.entry(user.opener).or_insert_with(|| self.hurry(user.opener))
                    || user.is_certain
            });
            self.turns[position] = Turn::Waiting { users, patience: None };
            run.waker().wake_by_ref();
        }
    }

    /// A user, such as a stream of events, may end only when the task that opened it is asked to stop.
    /// This gives that task its turn early. It tells whether there is now no such task left to wait for.
    fn hurry(&mut self, opener: Option<ServiceId>) -> bool {
        let mut is_under_way = true;
        for position in 0..self.turns.len() {
            if Some(self.tasks.all[position].service) == opener {
                is_under_way &=
                    matches!(self.turns[position], Turn::Asked) || self.give_turn(position);
            }
        }
        is_under_way
    }
}
