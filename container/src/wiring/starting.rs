//! Decides which singletons `start` and `run` build.

use super::Wiring;
use crate::lifetime::Lifetime;
use crate::registrations::{Form, Kind};

impl Wiring {
    /// Dependencies come first.
    pub fn singletons_to_start(&self) -> Vec<usize> {
        let is_singleton = |node: usize| self.nodes[node].lifetime == Lifetime::Singleton;
        // Whether it would need awaiting even with all other singletons built.
        let mut awaits = vec![false; self.nodes.len()];
        for &node in &self.order {
            awaits[node] = self.entry(node).kind == Kind::Async
                || self.direct(node).any(|it| awaits[it] && !is_singleton(it));
        }
        let is_started = match self.declared.starts_required {
            true => self.required_at_start(&awaits),
            false => (0..awaits.len()).map(|node| awaits[node] || self.is_eager(node)).collect(),
        };
        self.order.iter().copied().filter(|&node| is_singleton(node) && is_started[node]).collect()
    }

    /// The services that work surely needs, and the async ones that it may come to need.
    fn required_at_start(&self, awaits: &[bool]) -> Vec<bool> {
        let is_needed = self.follow(self.entry_points(), |form| {
            !matches!(form, Form::Lazy | Form::Factory | Form::Named)
        });
        let is_reached = self.reached_from(self.entry_points());
        let nodes = 0..self.nodes.len();
        let reaches_delegate =
            nodes.clone().any(|node| is_reached[node] && self.entry(node).kind == Kind::Delegate);
        nodes
            .map(|it| is_needed[it] || (awaits[it] && (is_reached[it] || reaches_delegate)))
            .collect()
    }

    /// The nodes that are required, eager or have a task.
    pub(super) fn entry_points(&self) -> impl Iterator<Item = usize> {
        let has_task =
            |node: usize| self.entry(node).hooks.tasks > 0 && self.nodes[node].decoration.is_none();
        let own = (0..self.nodes.len()).filter(move |&node| self.is_eager(node) || has_task(node));
        own.chain(self.required.iter().copied())
    }
}
