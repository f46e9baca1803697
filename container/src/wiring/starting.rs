//! Decides which singletons `start` and `run` build.

use super::Wiring;
use crate::lifetime::Lifetime;
use crate::registrations::{Form, Kind};

impl Wiring {
    /// Returns the graph nodes of the singletons that `start` and `run` build, in two rounds. Async singletons go in
    /// the first round, because a sync constructor in the second round may need one and cannot await it. Within a
    /// round, each node follows its dependencies.
    pub fn singletons_to_start(&self) -> [Vec<usize>; 2] {
        let needs_await = self.needs_await();
        let mut first_round = Vec::new();
        let mut second_round = Vec::new();
        let singletons = self.order.iter().copied().filter(|&node| self.is_singleton(node));
        if self.registry.starts_required {
            let is_started = self.required_at_start(&needs_await);
            for node in singletons.filter(|&node| is_started[node]) {
                // The async singletons go first. A sync constructor may resolve an async singleton through a
                // delegate or a handle, and cannot wait for that singleton to be built.
                if needs_await[node] {
                    first_round.push(node);
                } else {
                    second_round.push(node);
                }
            }
        } else {
            first_round.extend(singletons.filter(|&node| needs_await[node] || self.is_eager(node)));
        }
        [first_round, second_round]
    }

    /// Returns a flag for each graph node that says whether the node is an async singleton that `start` does not build.
    /// `start` normally builds every async singleton. With the builder option `start_required`, it skips those that the
    /// application does not use.
    pub fn left_out_at_start(&self) -> Vec<bool> {
        if !self.registry.starts_required {
            return vec![false; self.nodes.len()];
        }
        let needs_await = self.needs_await();
        let is_started = self.required_at_start(&needs_await);
        let is_left_out = |node: usize| {
            needs_await[node]
                && !is_started[node]
                && self.is_singleton(node)
                && self.nodes[node].decoration.is_none()
        };
        (0..self.nodes.len()).map(is_left_out).collect()
    }

    /// Returns the code that an error message suggests adding so that `start` builds the singleton `node`. The code is
    /// `.require::<T>()` if the singleton is the default registration of some type `T`, and otherwise `.eager()`.
    pub fn how_to_start(&self, node: usize) -> String {
        match self.requirable_as(self.descriptor(node)) {
            Some(service) => format!(".require::<{}>()", self.type_name(service)),
            None => ".eager()".into(),
        }
    }

    fn is_singleton(&self, node: usize) -> bool {
        self.nodes[node].lifetime == Lifetime::Singleton
    }

    /// Returns a flag for each graph node that says whether building the node has to await an async constructor, either
    /// its own or a dependency's. A dependency that is a singleton does not count, because singletons are assumed to be
    /// built beforehand.
    fn needs_await(&self) -> Vec<bool> {
        let mut needs_await = vec![false; self.nodes.len()];
        for &node in &self.order {
            needs_await[node] = self.descriptor(node).kind == Kind::Async
                || self
                    .direct(node)
                    .any(|dependency| needs_await[dependency] && !self.is_singleton(dependency));
        }
        needs_await
    }

    /// Returns one `bool` for each graph node. With the builder option `start_required`, a singleton is built at
    /// start-up only if its `bool` is true.
    ///
    /// The `bool` is true for services that are eager, have a background task or are declared with `require`, and for
    /// the dependencies that are sure to be built with them. It is also true for an async service that they only might
    /// resolve later, because a sync call such as `Lazy::get` could not build that service. `needs_await` says which
    /// nodes are async.
    fn required_at_start(&self, needs_await: &[bool]) -> Vec<bool> {
        // A sync service is flagged only if the application is sure to build it. An async service is flagged even if it
        // only might be resolved, because a later sync call such as `Lazy::get` could not build it.
        let entry_points = self.entry_points();
        let is_surely_used = self.reached_through(entry_points.clone(), |form| {
            !matches!(form, Form::Lazy | Form::Factory | Form::Named)
        });
        let is_reached = self.reached_from(entry_points);
        // A delegate does not declare its dependencies, so it may resolve any service.
        let reaches_delegate = (0..self.nodes.len())
            .any(|node| is_reached[node] && self.descriptor(node).kind == Kind::Delegate);
        let is_used = |node: usize| {
            let may_be_used = is_reached[node] || reaches_delegate;
            is_surely_used[node] || (needs_await[node] && may_be_used)
        };
        (0..self.nodes.len()).map(is_used).collect()
    }

    /// Returns the entry points of the application: the nodes that are eager, have a task, or are declared with a
    /// call such as `require`. A node may be listed twice.
    pub(super) fn entry_points(&self) -> Vec<usize> {
        let mut entry_points = Vec::new();
        for node in 0..self.nodes.len() {
            let has_task =
                self.descriptor(node).hooks.tasks > 0 && self.nodes[node].decoration.is_none();
            if has_task || self.is_eager(node) {
                entry_points.push(node);
            }
        }
        entry_points.extend_from_slice(&self.required);
        entry_points
    }
}
