//! Produces advice: reports on registrations that look like a mistake, but may be intended. Advice never makes a build
//! fail.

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
/// [`Graph::advice`](crate::graph::Graph::advice) returns these reports. Advice is never logged and never makes
/// `build` fail. `Display` prints the message, followed by the fix.
///
/// ```
/// # use container::Container;
/// struct Orders;
/// struct LegacyExport;
///
/// let mut services = Container::builder();
/// services.register(|| Orders);
/// services.register(|| LegacyExport);
/// services.require::<Orders>();
///
/// // The application resolves only `Orders`, so nothing uses `LegacyExport`.
/// let graph = services.graph();
/// let [advice] = graph.advice() else { panic!("expected one piece of advice") };
/// assert!(advice.message.starts_with("LegacyExport"));
/// assert!(advice.fix.contains(".require::<LegacyExport>()"));
/// assert_eq!(advice.location.file(), file!());
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Advice {
    /// The description of the likely mistake. The wording may change between releases.
    pub message: String,
    /// The change that fixes the wiring, if the wiring is indeed a mistake.
    pub fix: String,
    /// The source location of the registering call that the advice is about.
    pub location: &'static Location<'static>,
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n  help: {}", self.message, self.fix)
    }
}

impl Wiring {
    /// Runs every check for likely mistakes in the registrations, and returns the resulting advice.
    pub fn advice(&self) -> Vec<Advice> {
        let is_used = self.used_registrations();
        let NearMisses { advice: near_misses, mut reported, suggestions } =
            self.near_misses(&is_used);

        let mut advice = Vec::new();
        advice.extend(self.split_instances());
        advice.extend(self.repeated_registrations());
        advice.extend(self.registered_by_hand_and_auto());
        advice.extend(self.repeated_tasks());
        advice.extend(self.repeated_decorators());
        advice.extend(self.ambiguous_handler_parameters());
        advice.extend(near_misses);
        for (node, hidden) in self.hidden_by_fallbacks(&is_used) {
            reported.push(node);
            advice.push(hidden);
        }
        advice.extend(self.partly_replaced());
        advice.extend(self.replacements_that_became_transient());
        advice.extend(self.transients_that_should_be_shared());
        advice.extend(self.repeated_parameters());
        advice.extend(self.servers_that_outlast_tasks());
        advice.extend(self.unreachable(&reported, &suggestions));
        advice.extend(self.interceptor_limitations());
        advice
    }

    /// Returns one `bool` for each registration, which is true if the registration is used. A registration is used if
    /// some parameter receives it, or if the application declares that it needs it, with a call such as `require`.
    /// Being wrapped by a decorator does not count as a use.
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

    /// Creates advice on a registration. The message starts with the type, name and location of the registration,
    /// and `predicate` completes the sentence.
    fn advise(&self, descriptor: &Descriptor, predicate: &str, fix: String) -> Advice {
        let message = format!("{} {predicate}", self.descriptor_label(descriptor));
        Advice { message, fix, location: descriptor.site }
    }

    /// Returns advice for each server that a shutdown would stop too late. Such a server still accepts requests after
    /// the shutdown has stopped a background task that the requests may need. Tasks normally stop in reverse order of
    /// registration, so the advice proposes to register the server later.
    fn servers_that_outlast_tasks(&self) -> Vec<Advice> {
        let descriptors = &self.registry.descriptors;
        // A service counts as a server if it has a task and takes a `ScopeFactory` with no type argument. This closure
        // is applied only to services that have a task.
        let is_server = |node: usize| {
            let mut dependencies = descriptors[node].dependencies.iter();
            dependencies.any(|dependency| dependency.cardinality == Cardinality::Undeclared)
        };
        // Requests may need a task if any scoped service depends on the task's service.
        let scoped =
            (0..self.nodes.len()).filter(|&node| self.nodes[node].lifetime == Lifetime::Scoped);
        let is_used_by_scoped = self.reached_from(scoped);

        let stop_order = self.task_stop_order();
        let Some(position) =
            stop_order.iter().position(|&node| is_used_by_scoped[node] && !is_server(node))
        else {
            return Vec::new();
        };
        let stopped = &descriptors[stop_order[position]];
        // A task that depends on a server has to stop before that server.
        let must_stop_later = self.reached_from([stop_order[position]]);

        let mut advice = Vec::new();
        for &node in &stop_order[position + 1..] {
            if !is_server(node) || must_stop_later[node] {
                continue;
            }
            let server = &descriptors[node];
            let predicate = format!(
                "still serves requests after the task of {} has stopped, which scoped services use",
                self.descriptor_label(stopped)
            );
            let fix = format!(
                "register {} after {}, so that it stops first",
                self.type_name(server.constructed.service),
                self.type_name(stopped.constructed.service)
            );
            advice.push(self.advise(server, &predicate, fix));
        }
        advice
    }

    /// Returns the nodes of the registrations that have a task, in the order in which a shutdown stops the tasks:
    /// dependents first, and otherwise in the reverse order of registration.
    fn task_stop_order(&self) -> Vec<usize> {
        let descriptors = &self.registry.descriptors;
        let tasks: Vec<_> =
            (0..descriptors.len()).filter(|&node| descriptors[node].hooks.tasks > 0).collect();
        // A dependency may be registered after its dependent. `dependents_first` allows for that only on the edges of
        // handles such as `Lazy`, so flag every edge as a handle.
        let mut edges =
            |node: usize| self.nodes[node].edges.iter().map(|edge| (edge.to, true)).collect();
        dependents_first(&tasks, &mut edges).iter().map(|&position| tasks[position]).collect()
    }

    /// Returns advice for each interceptor that cannot fully handle a method of the trait that it wraps. For example,
    /// an interceptor cannot retry a call whose argument is not `Clone`. These limitations were recorded when the
    /// interceptor was registered.
    fn interceptor_limitations(&self) -> Vec<Advice> {
        let mut advice = Vec::new();
        for decorator in &self.registry.decorators {
            for caveat in &decorator.caveats {
                let message = format!(
                    "the interceptor of {} ({}) {}",
                    self.type_name(decorator.service),
                    at(decorator.site),
                    caveat.subject
                );
                advice.push(Advice { message, fix: caveat.fix.clone(), location: decorator.site });
            }
        }
        advice
    }
}
