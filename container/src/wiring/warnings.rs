//! Finds wirings that are legal, and nearly always a slip.

use rustc_hash::FxHashMap;

use super::help::guesses::{how_to_await, how_to_unwrap, wrapped_type};
use super::type_names::{is_anonymous, may_be_future, success};
use super::{Dependents, Wiring};
use crate::error::{Error, ErrorKind};
use crate::lifetime::Lifetime;
use crate::registrations::{Entry, Form, Kind, Need, Quantity, Site};

/// Who asks for a type and gets none, by the name of that type.
type EmptyHanded<'a> = FxHashMap<&'static str, (usize, &'a Need, Site)>;

impl Wiring {
    pub fn warnings(&self) -> Vec<Error> {
        self.warnings_with(&self.dependents())
    }

    pub(super) fn warnings_with(&self, dependents: &Dependents) -> Vec<Error> {
        let (mut empty_handed, mut proxies) = (EmptyHanded::default(), Vec::new());
        for (index, node) in self.nodes.iter().enumerate() {
            for ((need, site), targets) in self.needs(node).zip(&node.targets) {
                match targets[..] {
                    [] => {
                        _ = empty_handed
                            .entry(need.key.service.name())
                            .or_insert((index, need, site))
                    }
                    [target] => proxies.extend(self.forwards_to_itself(index, need, target)),
                    _ => {}
                }
            }
        }
        let is_unused = |node: usize| {
            dependents[node]
                .iter()
                .all(|it| it.form == Form::Decorated && dependents[it.to].is_empty())
        };
        let entries = self.declared.entries.iter().enumerate();
        let slips = entries.filter_map(|(node, entry)| {
            match wrapped_type(entry).and_then(|name| empty_handed.get(name)) {
                Some(&asker) if is_unused(node) => self.leaves_empty(entry, asker),
                _ if is_unused(node) => self.loses_its_result(entry),
                _ => None,
            }
        });
        slips.chain(proxies).collect()
    }

    /// For a required dependency this is a problem, and reported as one.
    fn leaves_empty(
        &self,
        entry: &Entry,
        (asker, need, site): (usize, &Need, Site),
    ) -> Option<Error> {
        (need.quantity != Quantity::One).then(|| {
            let wanted = self.wanted(&need.key, need.name.as_deref());
            suspicious(format!("{} gets no {wanted}", self.label_at(asker, site))).help(format!(
                "{} {}",
                self.entry_label(entry),
                how_to_unwrap(entry)
            ))
        })
    }

    /// A `Result` or a future that nothing depends on.
    fn loses_its_result(&self, entry: &Entry) -> Option<Error> {
        let product = entry.product.service.name();
        let hooks = entry.hooks.create + entry.hooks.dispose + entry.hooks.tasks;
        if entry.kind == Kind::Instance
            || hooks > 0
            || entry.offers.iter().any(|it| it.key != entry.product)
        {
            return None;
        }
        let label = || self.entry_label(entry);
        if success(product).is_some() && entry.kind != Kind::Input {
            let subject = format!("nothing looks at the error of {}", label());
            return Some(suspicious(subject).help(format!("it {}", how_to_unwrap(entry))));
        }
        // Code can resolve a future whose type has a name, and await it.
        (is_anonymous(product) || (entry.eager && may_be_future(product))).then(|| {
            suspicious(format!("nothing awaits or calls {}", label()))
                .help(format!("if the function is async, {}", how_to_await(entry)))
        })
    }

    /// A service that takes a handle to the default of a trait, and is that default.
    fn forwards_to_itself(&self, index: usize, need: &Need, target: usize) -> Option<Error> {
        let (node, offer) = (&self.nodes[index], &self.catalog.indexed_offers[target]);
        let is_own_trait = offer.entry == index && need.key.service.name().starts_with("dyn ");
        if !is_own_trait || !need.is_single() || need.name.is_some() || need.key.takes_argument() {
            return None;
        }
        let has_others = self.catalog.candidates(&need.key)?.all.len() > 1;
        // With nothing else to forward to, it may mean to go through its own decorators, or to make
        // more of its kind.
        let is_meant = !has_others
            && match need.form {
                _ if offer.node != index => true,
                Form::Factory => node.lifetime == Lifetime::Transient,
                Form::ScopeFactory => !node.lifetime.outlives_scopes(),
                _ => false,
            };
        (need.form.is_deferred() && !is_meant).then(|| {
            let service = self.type_name(need.key.service);
            suspicious(format!(
                "{} takes a handle to the default {service}, which is itself",
                self.label(index)
            ))
            .line("a call that it passes on would come back to it, until the stack overflows")
            .help(format!(
                "name the one that it should call, and choose that with .using::<{service}>(name)"
            ))
            .help("if it does mean to call itself, choose its own name in that way")
        })
    }
}

fn suspicious(subject: String) -> Error {
    Error::new(ErrorKind::Suspicious, subject)
}
