//! Finds wirings that are often a slip, and sometimes meant.

mod lookalikes;
mod replacements;
mod twice;
mod unreachable;
mod unshared;

use std::fmt;
use std::panic::Location;

use crate::error::text::at;
use crate::lifetime::Lifetime;
use crate::registrations::{Entry, Quantity};
use crate::wiring::{Wiring, dependents_first};

/// Something that is often a slip and sometimes meant, from
/// [`Graph::advice`](crate::graph::Graph::advice). It displays as its message and its fix.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Advice {
    /// What looks wrong. Its wording may change between releases.
    pub message: String,
    /// What to change, if it is a slip.
    pub fix: String,
    /// The file and line that it is about.
    pub location: &'static Location<'static>,
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n  help: {}", self.message, self.fix)
    }
}

impl Wiring {
    pub fn advice(&self) -> Vec<Advice> {
        (self.split_instances().chain(self.repeats()))
            .chain(self.registered_by_hand_and_auto())
            .chain(self.repeated_tasks())
            .chain(self.repeated_decorators())
            .chain(self.empty_beside_lookalikes())
            .chain(self.half_replaced())
            .chain(self.fakes_that_became_transient())
            .chain(self.transients_that_should_be_shared())
            .chain(self.parameters_that_get_the_same())
            .chain(self.servers_that_outlast_tasks())
            .chain(self.unreachable())
            .chain(self.blind_interceptors())
            .collect()
    }

    fn advise(&self, entry: &Entry, predicate: &str, fix: String) -> Advice {
        let message = format!("{} {predicate}", self.entry_label(entry));
        Advice { message, fix, location: entry.site }
    }

    /// A task that opens scopes without a type is taken for a server. Its requests may begin until it is
    /// stopped, so it should stop before the tasks that scoped services use.
    fn servers_that_outlast_tasks(&self) -> impl Iterator<Item = Advice> {
        let entries = &self.declared.entries;
        let tasks: Vec<_> = (0..entries.len()).filter(|&it| entries[it].hooks.tasks > 0).collect();
        let mut edges =
            |node: usize| self.nodes[node].edges.iter().map(|it| (it.to, true)).collect();
        let stop_order: Vec<_> =
            dependents_first(&tasks, &mut edges).iter().map(|&it| tasks[it]).collect();
        let scoped =
            (0..self.nodes.len()).filter(|&it| self.nodes[it].lifetime == Lifetime::Scoped);
        let is_used = self.reached_from(scoped);
        let is_server =
            |node: usize| entries[node].needs.iter().any(|it| it.quantity == Quantity::Unseen);
        let mut first_used = None;
        stop_order.into_iter().filter_map(move |node| {
            let earlier = first_used;
            first_used = first_used.or((is_used[node] && !is_server(node)).then_some(node));
            // A task that depends on the server has to stop first.
            let used = earlier.filter(|&it| is_server(node) && !self.reached_from([it])[node])?;
            let (server, used) = (&entries[node], &entries[used]);
            let predicate = format!(
                "still serves requests after the task of {} has stopped, which scoped services use",
                self.entry_label(used)
            );
            let (server_name, used_name) =
                (self.type_name(server.product.service), self.type_name(used.product.service));
            let fix = format!("register {server_name} after {used_name}, so that it stops first");
            Some(self.advise(server, &predicate, fix))
        })
    }

    fn blind_interceptors(&self) -> impl Iterator<Item = Advice> {
        self.declared.decorators.iter().flat_map(move |decorator| {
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
