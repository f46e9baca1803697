//! How the types and registrations of a wiring are written in messages and drawings.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Wiring;
use super::type_names::pieces;
use crate::error::text::{at, short_name};
use crate::key::{Key, Type};
use crate::registrations::{Descriptor, Site};

/// The types of a wiring, by their short names.
pub(super) struct TypeNames(FxHashMap<String, Vec<Type>>);

impl TypeNames {
    fn new(wiring: &Wiring) -> Self {
        let registry = &wiring.registry;
        let (mut names, mut seen) = (FxHashMap::<_, Vec<_>>::default(), FxHashSet::default());
        let mut add = |key: Key| {
            for it in [key.service, key.argument] {
                if seen.insert(it) {
                    names.entry(short_name(it.name())).or_default().push(it);
                }
            }
        };
        for descriptor in &registry.descriptors {
            add(descriptor.constructed);
            descriptor.dependencies.iter().for_each(|dependency| add(dependency.key));
        }
        for decorator in &registry.decorators {
            decorator.dependencies.iter().for_each(|dependency| add(dependency.key));
        }
        wiring.catalog.candidate_lists.iter().for_each(|candidates| add(candidates.key));
        Self(names)
    }
}

impl Wiring {
    /// The type without module paths, apart from those that tell it from another type.
    pub fn type_name(&self, it: Type) -> String {
        let short = short_name(it.name());
        let namesakes = self.names.get_or_init(|| TypeNames::new(self)).0.get(&short);
        let others = namesakes.map_or(&[][..], Vec::as_slice).iter().filter(|other| **other != it);
        let mut others: Vec<_> = others.map(|other| pieces(other.name())).collect();
        if others.is_empty() {
            return short;
        }
        let mut text = String::new();
        for piece in pieces(it.name()) {
            let differing = others.iter_mut().map(Iterator::next).filter(|it| *it != Some(piece));
            text += &if differing.count() > 0 { piece.to_owned() } else { short_name(piece) };
        }
        // Two versions of one crate have the same paths.
        if text == short { it.name().to_owned() } else { text }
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
        let descriptor = self.descriptor(node);
        match &self.nodes[node].decoration {
            None => self.descriptor_title(descriptor),
            Some(decoration) => {
                let binding = &descriptor.bindings[decoration.binding];
                with_name(
                    format!("decorated {}", self.type_name(binding.key.service)),
                    binding.name.as_deref(),
                )
            }
        }
    }

    /// Where a node's constructor, or its outermost decorator, was registered.
    pub fn site(&self, node: usize) -> Site {
        let layer = self.nodes[node].decoration.as_ref().and_then(|it| it.layers.last());
        layer.map_or(self.descriptor(node).site, |&layer| self.registry.decorators[layer].site)
    }

    /// A node with its site, such as `Sword "sword" (src/wiring.rs:9)`.
    pub fn label(&self, node: usize) -> String {
        self.label_at(node, self.site(node))
    }

    pub(super) fn label_at(&self, node: usize, site: Site) -> String {
        format!("{} ({})", self.title(node), at(site))
    }

    pub(super) fn descriptor_label(&self, descriptor: &Descriptor) -> String {
        format!("{} ({})", self.descriptor_title(descriptor), at(descriptor.site))
    }

    pub(super) fn descriptor_title(&self, descriptor: &Descriptor) -> String {
        with_name(self.type_name(descriptor.constructed.service), descriptor.name.as_deref())
    }
}

fn with_name(text: String, name: Option<&str>) -> String {
    name.map(|name| format!("{text} {name:?}")).unwrap_or(text)
}
