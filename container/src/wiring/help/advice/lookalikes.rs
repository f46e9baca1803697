//! Advice on an `Option` or `Vec` that is empty, while something very like its service is registered.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Advice;
use crate::error::text::{at, short_name};
use crate::key::Key;
use crate::registrations::{Entry, Offer, Quantity, Site};
use crate::wiring::help::guesses::{how_to_unwrap, wrapped_type};
use crate::wiring::requirements::Unanswered;
use crate::wiring::type_names::{in_arc, in_collection};
use crate::wiring::{Miss, Wiring};

/// The name of a type without the auto traits, each set of which makes a trait object another type.
fn without_auto_traits(name: &str) -> String {
    name.replace(" + core::marker::Send", "").replace(" + core::marker::Sync", "")
}

/// The `T` of a whole `Vec<Arc<T>>` or `Option<Arc<T>>`.
fn member(name: &str) -> Option<&str> {
    in_arc(in_collection(name)?)
}

/// A parameter that gets nothing.
struct Empty {
    key: Key,
    site: Site,
    /// The node whose parameter it is, or else the name of the handler.
    asker: Result<usize, &'static str>,
}

impl Wiring {
    pub(super) fn empty_beside_lookalikes(&self) -> Vec<Advice> {
        let (mut empty, mut advice) = (Vec::new(), Vec::new());
        for (index, node) in self.nodes.iter().enumerate() {
            for ((need, site), targets) in self.needs(node).zip(&node.targets) {
                if targets.is_empty() && !matches!(need.quantity, Quantity::One | Quantity::Unseen)
                {
                    empty.push(Empty { key: need.key, site, asker: Ok(index) });
                }
            }
        }
        for &Unanswered { handler, site, key, miss } in &self.unanswered {
            let asker = Empty { key, site, asker: Err(handler) };
            match miss {
                Miss::Ambiguous => advice.push(Advice {
                    message: format!(
                        "{} asks for {}, of which none is the default",
                        self.asker(&asker),
                        self.wanted(&key, None)
                    ),
                    fix: "mark one .as_default()".into(),
                    location: site,
                }),
                _ => empty.push(asker),
            }
        }
        if empty.is_empty() {
            return advice;
        }

        let mut lookalikes = FxHashMap::<_, Vec<(&Entry, &Offer)>>::default();
        let mut seen = FxHashSet::default();
        for entry in self.declared.entries.iter().filter(|it| !it.is_stand_in) {
            for offer in entry.offers.iter().filter(|it| seen.insert(it.key)) {
                let name = offer.key.service.name();
                let plain =
                    without_auto_traits(member(name).or(wrapped_type(entry)).unwrap_or(name));
                lookalikes.entry((plain, offer.key.argument)).or_default().push((entry, offer));
            }
        }
        advice.extend(empty.iter().filter_map(|empty| {
            let wanted = empty.key.service.name();
            let plain = without_auto_traits(in_arc(wanted).unwrap_or(wanted));
            let all = lookalikes.get(&(plain, empty.key.argument))?;
            all.iter().find_map(|&(entry, offer)| self.advise_of_lookalike(empty, entry, offer))
        }));
        advice
    }

    fn advise_of_lookalike(&self, empty: &Empty, entry: &Entry, offer: &Offer) -> Option<Advice> {
        let [wanted_name, offered_name] = [empty.key, offer.key].map(|it| it.service.name());
        // A function that gathers the members into a collection of its own is no lookalike.
        let is_asker = empty.asker.is_ok_and(|node| self.entry(node).serial == entry.serial);
        // For a constructor, a service that is wrapped in a `Result` or a pointer is a warning.
        let is_wrapped = wrapped_type(entry).is_some();
        if offered_name == wanted_name || is_asker || (is_wrapped && empty.asker.is_ok()) {
            return None;
        }
        let [wanted, offered] = [empty.key, offer.key].map(|it| self.type_name(it.service));
        let fix = if is_wrapped {
            format!("it {}", how_to_unwrap(entry))
        } else if member(offered_name).is_some() {
            format!(
                "register each member on its own as {wanted}, or take the whole as Arc<{offered}>"
            )
        } else if in_arc(wanted_name).is_some() {
            format!("ask for {offered}, not {wanted}: the container adds the Arc")
        } else {
            format!("the two are different types: ask for {offered}, or register it as {wanted}")
        };
        let (asker, label) = (self.asker(empty), self.entry_label(entry));
        let message = format!("{asker} gets no {wanted}, while {label} is registered as {offered}");
        Some(Advice { message, fix, location: empty.site })
    }

    fn asker(&self, empty: &Empty) -> String {
        match empty.asker {
            Ok(node) => self.label_at(node, empty.site),
            Err(handler) => format!("the handler {} ({})", short_name(handler), at(empty.site)),
        }
    }
}
