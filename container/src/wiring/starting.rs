//! Decides which singletons `start` and `run` build.

use super::Wiring;
use crate::lifetime::Lifetime;
use crate::registrations::{Form, Kind};

impl Wiring {
    /// The singletons to build, in rounds that follow each other. Within a round, dependencies come first.
    pub fn singletons_to_start(&self) -> [Vec<usize>; 2] {
        let awaits = self.awaits();
        let singletons = self.order.iter().copied().filter(|&node| self.is_singleton(node));
        if !self.registry.starts_required {
            return [
                singletons.filter(|&node| awaits[node] || self.is_eager(node)).collect(),
                Vec::new(),
            ];
        }
        // A sync constructor may ask for an async singleton through a delegate or a handle, and cannot wait for it.
        let is_started = self.required_at_start(&awaits);
        let (awaited, others) =
            singletons.filter(|&node| is_started[node]).partition(|&node| awaits[node]);
        [awaited, others]
    }

    /// For each node, whether it is an async singleton that `start_required` leaves out.
    pub fn left_out_at_start(&self) -> Vec<bool> {
        if !self.registry.starts_required {
            return vec![false; self.nodes.len()];
        }
        let awaits = self.awaits();
        let is_started = self.required_at_start(&awaits);
        let is_left_out = |node: usize| {
            awaits[node]
                && !is_started[node]
                && self.is_singleton(node)
                && self.nodes[node].decoration.is_none()
        };
        (0..self.nodes.len()).map(is_left_out).collect()
    }

    /// The call that has a start build this singleton.
    pub fn how_to_start(&self, node: usize) -> String {
        match self.requirable_as(self.descriptor(node)) {
            Some(service) => format!(".require::<{}>()", self.type_name(service)),
            None => ".eager()".into(),
        }
    }

    fn is_singleton(&self, node: usize) -> bool {
        self.nodes[node].lifetime == Lifetime::Singleton
    }

    /// For each node, whether it would need awaiting even with all other singletons built.
    fn awaits(&self) -> Vec<bool> {
        let mut awaits = vec![false; self.nodes.len()];
        for &node in &self.order {
            awaits[node] = self.descriptor(node).kind == Kind::Async
                || self.direct(node).any(|it| awaits[it] && !self.is_singleton(it));
        }
        awaits
    }

    /// The services that work surely needs, and the async ones that it may come to need.
    fn required_at_start(&self, awaits: &[bool]) -> Vec<bool> {
        let is_needed = self.follow(self.entry_points(), |form| {
            !matches!(form, Form::Lazy | Form::Factory | Form::Named)
        });
        let is_reached = self.reached_from(self.entry_points());
        let nodes = 0..self.nodes.len();
        let reaches_delegate = nodes
            .clone()
            .any(|node| is_reached[node] && self.descriptor(node).kind == Kind::Delegate);
        nodes
            .map(|it| is_needed[it] || (awaits[it] && (is_reached[it] || reaches_delegate)))
            .collect()
    }

    /// The nodes that are required, eager or have a task.
    pub(super) fn entry_points(&self) -> impl Iterator<Item = usize> {
        let has_task = |node: usize| {
            self.descriptor(node).hooks.tasks > 0 && self.nodes[node].decoration.is_none()
        };
        let own = (0..self.nodes.len()).filter(move |&node| self.is_eager(node) || has_task(node));
        own.chain(self.required.iter().copied())
    }
}
