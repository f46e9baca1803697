//! Finds the advice: wirings that are often a mistake, but are sometimes intended.

mod fallbacks;
mod near_misses;
mod replacements;
mod twice;
mod unreachable;
mod unshared;

use std::fmt;
use std::panic::Location;

use self::near_misses::NearMisses;
use crate::error::text::at;
use crate::lifetime::Lifetime;
use crate::registrations::{Cardinality, Descriptor};
use crate::wiring::{Wiring, dependents_first};

/// A report on a part of the wiring that is often a mistake, but is sometimes intended.
///
/// [`Graph::advice`](crate::graph::Graph::advice) returns these reports. `Display` prints the message and the fix.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Advice {
    /// What looks wrong. Its wording may change between releases.
    pub message: String,
    /// What to change, if the wiring is a mistake.
    pub fix: String,
    /// The file and line that the advice is about.
    pub location: &'static Location<'static>,
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n  help: {}", self.message, self.fix)
    }
}

impl Wiring {
    /// Returns all advice on the wiring.
    pub fn advice(&self) -> Vec<Advice> {
        let is_used = self.used_registrations();
        let NearMisses { advice: near_misses, mut reported, suggestions } =
            self.near_misses(&is_used);

        let mut advice = Vec::new();
        advice.extend(self.split_instances());
        advice.extend(self.repeats());
        advice.extend(self.registered_by_hand_and_auto());
        advice.extend(self.repeated_tasks());
        advice.extend(self.repeated_decorators());
        advice.extend(self.ambiguous_handler_parameters());
        advice.extend(near_misses);
        for (node, hidden) in self.hidden_by_fallbacks(&is_used) {
            reported.push(node);
            advice.push(hidden);
        }
        advice.extend(self.half_replaced());
        advice.extend(self.fakes_that_became_transient());
        advice.extend(self.transients_that_should_be_shared());
        advice.extend(self.parameters_that_get_the_same());
        advice.extend(self.servers_that_outlast_tasks());
        advice.extend(self.unreachable(&reported, &suggestions));
        advice.extend(self.blind_interceptors());
        advice
    }

    /// Returns, for each registration, whether some dependency or requirement receives it. A decorator that wraps a
    /// registration does not count as a use.
    fn used_registrations(&self) -> Vec<bool> {
        let mut is_used = vec![false; self.registry.descriptors.len()];
        for node in &self.nodes {
            for &binding_id in node.targets.iter().flatten() {
                is_used[self.catalog.indexed_bindings[binding_id].descriptor] = true;
            }
        }
        for &node in &self.required {
            is_used[self.nodes[node].descriptor] = true;
        }
        is_used
    }

    /// Creates advice on a registration. The message is the label of the registration, followed by `predicate`.
    fn advise(&self, descriptor: &Descriptor, predicate: &str, fix: String) -> Advice {
        let message = format!("{} {predicate}", self.descriptor_label(descriptor));
        Advice { message, fix, location: descriptor.site }
    }

    /// A task that opens scopes without a type is taken for a server. Its requests may begin until it is
    /// stopped, so it should stop before the tasks that scoped services use.
    fn servers_that_outlast_tasks(&self) -> impl Iterator<Item = Advice> {
        let descriptors = &self.registry.descriptors;
        let tasks: Vec<_> =
            (0..descriptors.len()).filter(|&it| descriptors[it].hooks.tasks > 0).collect();
        let mut edges =
            |node: usize| self.nodes[node].edges.iter().map(|it| (it.to, true)).collect();
        let stop_order: Vec<_> =
            dependents_first(&tasks, &mut edges).iter().map(|&it| tasks[it]).collect();
        let scoped =
            (0..self.nodes.len()).filter(|&it| self.nodes[it].lifetime == Lifetime::Scoped);
        let is_used = self.reached_from(scoped);
        let is_server = |node: usize| {
            descriptors[node]
                .dependencies
                .iter()
                .any(|it| it.cardinality == Cardinality::Undeclared)
        };
        let mut first_used = None;
        stop_order.into_iter().filter_map(move |node| {
            let earlier = first_used;
            first_used = first_used.or((is_used[node] && !is_server(node)).then_some(node));
            // A task that depends on the server has to stop first.
            let used = earlier.filter(|&it| is_server(node) && !self.reached_from([it])[node])?;
            let (server, used) = (&descriptors[node], &descriptors[used]);
            let predicate = format!(
                "still serves requests after the task of {} has stopped, which scoped services use",
                self.descriptor_label(used)
            );
            let (server_name, used_name) = (
                self.type_name(server.constructed.service),
                self.type_name(used.constructed.service),
            );
            let fix = format!("register {server_name} after {used_name}, so that it stops first");
            Some(self.advise(server, &predicate, fix))
        })
    }

    fn blind_interceptors(&self) -> impl Iterator<Item = Advice> {
        self.registry.decorators.iter().flat_map(move |decorator| {
            decorator.caveats.iter().map(move |caveat| Advice {
                message: format!(
                    "the interceptor of {} ({}) {}",
                    self.type_name(decorator.service),
                    at(decorator.site),
                    caveat.subject
                ),
                fix: caveat.fix.clone(),
                location: decorator.site,
            })
        })
    }
}
