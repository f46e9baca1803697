//! Advice on dependents that get separate instances and should share one, and on the reverse.

use rustc_hash::FxHashMap;

use super::Advice;
use crate::lifetime::Lifetime;
use crate::registrations::{Form, Kind};
use crate::wiring::Wiring;

impl Wiring {
    /// A transaction or a connection that has no lifetime, and that several services take.
    pub(super) fn transients_that_should_be_shared(&self) -> Vec<Advice> {
        let is_transient = |node: usize| self.nodes[node].lifetime == Lifetime::Transient;
        // How often each is built for its dependents, and whether one of those is long-lived.
        let mut takers = vec![(0_u8, false); self.nodes.len()];
        for &node in self.order.iter().rev() {
            let (times, is_long_lived) = match is_transient(node) {
                true => (takers[node].0.max(1), takers[node].1),
                false => (1, self.nodes[node].lifetime.outlives_scopes()),
            };
            let edges = self.nodes[node].edges.iter();
            for edge in edges.filter(|it| !it.form.is_deferred() || it.form == Form::Lazy) {
                let taken = &mut takers[edge.to];
                *taken = (taken.0.saturating_add(times), taken.1 || is_long_lived);
            }
        }
        let needs_scope = self.reaches_scoped();

        let advise = |(node, &(times, has_long_lived_taker)): (usize, &(u8, bool))| {
            let entry = self.declared.entries.get(node)?;
            // A fake that has become transient gets advice of its own.
            let is_fake = entry.offers.iter().any(|it| it.replaced_lifetime.is_some());
            let is_chosen = entry.has_chosen_lifetime || entry.product.takes_argument();
            if times < 2 || !is_transient(node) || is_chosen || is_fake {
                return None;
            }
            let (consequence, is_of_scope) = match entry.kind {
                _ if entry.hooks.reads_outcome => {
                    ("each gets its own, with a hook of its own to commit it", true)
                }
                Kind::Async => (
                    "its async constructor runs for each",
                    needs_scope[node] || entry.hooks.after_success > 0,
                ),
                _ => return None,
            };
            let shared = if is_of_scope && !has_long_lived_taker {
                Lifetime::Scoped
            } else {
                Lifetime::Singleton
            };
            let predicate =
                format!("has no lifetime and several services take it, so {consequence}");
            let fix = format!("add .{shared}(), or .transient() if that is meant");
            Some(self.advise(entry, &predicate, fix))
        };
        takers.iter().enumerate().filter_map(advise).collect()
    }

    /// For each node, whether a singleton could not take it.
    fn reaches_scoped(&self) -> Vec<bool> {
        let (dependents, mut reaches) = (self.dependents(), vec![false; self.nodes.len()]);
        let is_short = |&node: &usize| {
            matches!(self.nodes[node].lifetime, Lifetime::Scoped | Lifetime::PerThread)
        };
        let mut open: Vec<_> = (0..self.nodes.len()).filter(is_short).collect();
        while let Some(node) = open.pop() {
            if !std::mem::replace(&mut reaches[node], true) {
                let keepers = dependents[node].iter().filter(|it| it.form != Form::ScopeFactory);
                open.extend(keepers.map(|it| it.to));
            }
        }
        reaches
    }

    /// Two parameters of one constructor that get equal values, as a host and a user do if both are `String`s.
    pub(super) fn parameters_that_get_the_same(&self) -> impl Iterator<Item = Advice> {
        self.declared.entries.iter().zip(&self.nodes).filter_map(|(entry, node)| {
            let mut firsts = FxHashMap::default();
            let mut parameters = entry.needs.iter().zip(&node.targets).enumerate();
            let (first, second, need) = parameters.find_map(|(position, (need, targets))| {
                let &[target] = &targets[..] else { return None };
                let target_node = &self.nodes[self.catalog.indexed_offers[target].node];
                let is_cloned = need.by_value.is_some() && !need.is_arc_by_value();
                let is_same = is_cloned || target_node.lifetime.is_stable();
                // A name says that it is meant.
                let is_plain = need.is_single() && !need.form.is_deferred() && need.name.is_none();
                let first = *(is_same && is_plain).then(|| firsts.entry(target).or_insert(position))?;
                (first != position).then_some((first, position, need))
            })?;
            let service = self.type_name(need.key.service);
            let predicate = format!("gets the same {service} for its parameters {first} and {second}");
            let fix = format!(
                "register each {service} with .named(name), and choose them with .using_at({first}, name) and .using_at({second}, name)"
            );
            Some(self.advise(entry, &predicate, fix))
        })
    }
}
