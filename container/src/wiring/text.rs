//! Formats the names of types and registrations for error messages and for drawings of the dependency graph.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Wiring;
use super::type_names::pieces;
use crate::error::text::{at, short_name};
use crate::key::{Key, Type};
use crate::registrations::{Descriptor, Site};

/// An index of all types in a dependency graph by their short names, which have no module paths. Messages use the
/// index to detect different types with the same short name, such as `disk::Config` and `mail::Config`.
pub(super) struct TypeNames(FxHashMap<String, Vec<Type>>);

impl TypeNames {
    fn new(wiring: &Wiring) -> Self {
        let mut names = FxHashMap::<String, Vec<Type>>::default();
        let mut seen = FxHashSet::default();
        let mut add = |key: &Key| {
            if !seen.insert(*key) {
                return;
            }
            for member in [key.service, key.argument] {
                let namesakes = names.entry(short_name(member.name())).or_default();
                if !namesakes.contains(&member) {
                    namesakes.push(member);
                }
            }
        };
        for descriptor in &wiring.registry.descriptors {
            add(&descriptor.constructed);
            for dependency in &descriptor.dependencies {
                add(&dependency.key);
            }
        }
        for decorator in &wiring.registry.decorators {
            for dependency in &decorator.dependencies {
                add(&dependency.key);
            }
        }
        for candidates in &wiring.catalog.candidate_lists {
            add(&candidates.key);
        }
        Self(names)
    }

    fn with_short_name(&self, short_name: &str) -> &[Type] {
        self.0.get(short_name).map_or(&[], Vec::as_slice)
    }
}

impl Wiring {
    /// Returns the name of a type as messages show it. Module paths are left out, except for the paths that
    /// distinguish the type from another type in the graph.
    pub fn type_name(&self, shown: Type) -> String {
        let short = short_name(shown.name());
        let index = self.type_names.get_or_init(|| TypeNames::new(self));
        let mut namesakes = Vec::new();
        for &other in index.with_short_name(&short) {
            if other != shown {
                namesakes.push(pieces(other.name()));
            }
        }
        if namesakes.is_empty() {
            return short;
        }

        // Compare the full names piece by piece, and keep a path only where some namesake differs.
        let mut text = String::new();
        for piece in pieces(shown.name()) {
            let mut differs = false;
            for namesake in &mut namesakes {
                differs |= namesake.next() != Some(piece);
            }
            if differs {
                text += piece;
            } else {
                text += &short_name(piece);
            }
        }
        // The types from two versions of one crate have the same paths, so no piece differs.
        if text == short { shown.name().to_owned() } else { text }
    }

    /// Returns the description of a requested service for a message, such as `dyn Weapon "sword"`. A service that takes
    /// a run-time argument is shown as a factory, such as `Factory<Report, Month>`.
    pub fn wanted(&self, key: &Key, name: Option<&str>) -> String {
        let mut text = self.type_name(key.service);
        if key.takes_argument() {
            text = format!("Factory<{text}, {}>", self.type_name(key.argument));
        }
        with_name(text, name)
    }

    /// Returns the title of a graph node, which is its type and name, such as `Sword "sword"` or
    /// `decorated dyn Weapon`.
    pub fn title(&self, node: usize) -> String {
        let descriptor = self.descriptor(node);
        let Some(decoration) = &self.nodes[node].decoration else {
            return self.descriptor_title(descriptor);
        };
        let binding = &descriptor.bindings[decoration.binding];
        let text = format!("decorated {}", self.type_name(binding.key.service));
        with_name(text, binding.name.as_deref())
    }

    /// Returns the source location at which a node's constructor was registered. For a node of decorators, returns the
    /// location of the outermost decorator.
    pub fn site(&self, node: usize) -> Site {
        let decoration = self.nodes[node].decoration.as_ref();
        match decoration.and_then(|decoration| decoration.layers.last()) {
            Some(&outermost) => self.registry.decorators[outermost].site,
            None => self.descriptor(node).site,
        }
    }

    /// Returns the label of a graph node, which is its type, name and source location, such as
    /// `Sword "sword" (src/wiring.rs:9)`.
    pub fn label(&self, node: usize) -> String {
        self.label_at(node, self.site(node))
    }

    /// Returns the type and name of a graph node, followed by the source location `site` in parentheses.
    pub(super) fn label_at(&self, node: usize, site: Site) -> String {
        format!("{} ({})", self.title(node), at(site))
    }

    /// Returns the type, name and source location of a registration, such as `Sword "sword" (src/wiring.rs:9)`.
    pub(super) fn descriptor_label(&self, descriptor: &Descriptor) -> String {
        format!("{} ({})", self.descriptor_title(descriptor), at(descriptor.site))
    }

    /// Returns the constructed type and the name of a registration, such as `Sword "sword"`.
    pub(super) fn descriptor_title(&self, descriptor: &Descriptor) -> String {
        with_name(self.type_name(descriptor.constructed.service), descriptor.name.as_deref())
    }
}

/// Appends `name` in quotes to `text`, if there is a name.
fn with_name(text: String, name: Option<&str>) -> String {
    match name {
        Some(name) => format!("{text} {name:?}"),
        None => text,
    }
}
