//! How the types and registrations of a wiring are written in messages and drawings.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Wiring;
use crate::error::text::{at, short_name};
use crate::key::{Key, Type};
use crate::registrations::{Entry, Site};

/// The short names in a wiring. Each maps to its type, or to nothing if several types share it.
pub(super) struct TypeNames(FxHashMap<String, Option<Type>>);

impl TypeNames {
    fn new(wiring: &Wiring) -> Self {
        let declared = &wiring.declared;
        let needs = declared.entries.iter().flat_map(|entry| &entry.needs);
        let needs = needs.chain(declared.decorators.iter().flat_map(|decorator| &decorator.needs));
        let keys = needs
            .map(|need| &need.key)
            .chain(wiring.catalog.candidate_lists.iter().map(|candidates| &candidates.key));
        let keys = keys.chain(declared.entries.iter().map(|entry| &entry.product));
        let types: FxHashSet<_> = keys.flat_map(|key| [key.service, key.argument]).collect();
        let mut names = FxHashMap::default();
        for it in types {
            names.entry(short_name(it.name())).and_modify(|seen| *seen = None).or_insert(Some(it));
        }
        Self(names)
    }
}

impl Wiring {
    /// The type without module paths, unless that would confuse it with another.
    pub fn type_name(&self, it: Type) -> String {
        let short = short_name(it.name());
        match self.names.get_or_init(|| TypeNames::new(self)).0.get(&short) {
            Some(owner) if *owner != Some(it) => it.name().to_owned(),
            _ => short,
        }
    }

    /// What a lookup asks for, such as `dyn Weapon "sword"`.
    pub fn wanted(&self, key: &Key, name: Option<&str>) -> String {
        let mut text = self.type_name(key.service);
        if key.takes_argument() {
            text = format!("Factory<{text}, {}>", self.type_name(key.argument));
        }
        with_name(text, name)
    }

    /// A node, such as `Sword "sword"`.
    pub fn title(&self, node: usize) -> String {
        let entry = self.entry(node);
        match &self.nodes[node].decoration {
            None => self.entry_title(entry),
            Some(decoration) => {
                let offer = &entry.offers[decoration.offer];
                with_name(
                    format!("decorated {}", self.type_name(offer.key.service)),
                    offer.name.as_deref(),
                )
            }
        }
    }

    /// Where a node's constructor, or its outermost decorator, was registered.
    pub fn site(&self, node: usize) -> Site {
        let layer = self.nodes[node].decoration.as_ref().and_then(|it| it.layers.last());
        layer.map_or(self.entry(node).site, |&layer| self.declared.decorators[layer].site)
    }

    /// A node with its site, such as `Sword "sword" (src/wiring.rs:9)`.
    pub fn label(&self, node: usize) -> String {
        self.label_at(node, self.site(node))
    }

    pub(super) fn label_at(&self, node: usize, site: Site) -> String {
        format!("{} ({})", self.title(node), at(site))
    }

    pub(super) fn entry_label(&self, entry: &Entry) -> String {
        format!("{} ({})", self.entry_title(entry), at(entry.site))
    }

    pub(super) fn entry_title(&self, entry: &Entry) -> String {
        with_name(self.type_name(entry.product.service), entry.name.as_deref())
    }
}

fn with_name(text: String, name: Option<&str>) -> String {
    name.map(|name| format!("{text} {name:?}")).unwrap_or(text)
}
