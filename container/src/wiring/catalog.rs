//! The index that finds a registration by type and name, and decides which registration is the default.
//!
//! A binding is one type that a registration provides. A key is a service type together with the type of
//! its run-time argument.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::key::{Key, Name};
use crate::registrations::{Binding, Descriptor, Registry, Selection};
use crate::sorting::sort_by_number;

/// An index of all bindings (the types that registrations provide), grouped by service type and run-time
/// argument type.
#[derive(Default)]
pub(crate) struct Catalog {
    /// The location of every binding. An index into this list is the binding's id.
    pub indexed_bindings: Vec<IndexedBinding>,
    /// The bindings of each key. The keys are in the order of their first registration.
    pub candidate_lists: Vec<Candidates>,
    /// Maps each key to its position in `candidate_lists`.
    by_key: FxHashMap<Key, usize>,
}

/// The location of one binding (a type that a registration provides) among the registrations and in the
/// dependency graph.
pub(crate) struct IndexedBinding {
    /// The index of the registration that has the binding.
    pub descriptor: usize,
    /// The index of the binding within its registration.
    pub binding: usize,
    /// The graph node that a dependent resolves: the node of the binding's decorators if there are any,
    /// and otherwise the node of the registration.
    pub node: usize,
}

/// The ids of all bindings that provide one service type with one type of run-time argument.
pub(crate) struct Candidates {
    pub key: Key,
    /// The bindings that a collection receives, in registration order. Stubs from `stub_missing` are left out.
    pub all: SmallVec<[usize; 2]>,
    /// The bindings that have a name, or `None` if no binding has a name.
    pub names: Option<Arc<NameIndex>>,
    /// The bindings that have no name.
    unnamed: SmallVec<[usize; 2]>,
    /// The bindings that are marked `as_default`.
    pub(super) defaults: SmallVec<[usize; 2]>,
    /// The name that a call of `select` chose as the default.
    pub(super) selected: Option<Name>,
}

/// The names under which one service type is registered.
#[derive(Clone, Default)]
pub(crate) struct NameIndex {
    /// The distinct names in registration order. The names of stubs from `stub_missing` are left out.
    pub ordered: Vec<Name>,
    /// Maps each name to the id of the first binding with that name.
    pub positions: FxHashMap<Name, usize>,
}

/// The reason why a lookup by type and name finds no registration.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Miss {
    /// No registration has the type and name.
    Missing,
    /// Several registrations have the type, and none is the default.
    Ambiguous,
    /// `select` chose a name that no registration has. The problem is reported for that call of `select`.
    Misselected,
}

impl Candidates {
    fn new(key: Key) -> Self {
        Self {
            key,
            all: SmallVec::new(),
            names: None,
            unnamed: SmallVec::new(),
            defaults: SmallVec::new(),
            selected: None,
        }
    }

    /// Returns the id of the first binding with the given name.
    pub(super) fn named(&self, name: &str) -> Option<usize> {
        self.names.as_ref()?.positions.get(name).copied()
    }

    /// Returns whether two of the bindings have the same name.
    pub(super) fn repeats_a_name(&self) -> bool {
        let distinct_names = self.names.as_ref().map_or(0, |names| names.ordered.len());
        self.all.len() > self.unnamed.len() + distinct_names
    }

    /// Returns the bindings that compete to be the default. These are the bindings marked `as_default` if
    /// there are any, otherwise the unnamed bindings if there are any, and otherwise all bindings.
    pub fn contenders(&self) -> &[usize] {
        if !self.defaults.is_empty() {
            &self.defaults
        } else if !self.unnamed.is_empty() {
            &self.unnamed
        } else {
            &self.all
        }
    }

    /// Returns the id of the binding that a lookup without a name gets.
    pub fn default(&self) -> Result<usize, Miss> {
        if let Some(name) = &self.selected {
            return self.named(name).ok_or(Miss::Misselected);
        }
        match self.contenders() {
            [] => Err(Miss::Missing),
            [only] => Ok(*only),
            _ => Err(Miss::Ambiguous),
        }
    }
}

impl Catalog {
    /// Builds the catalog of a builder's bindings. Replacements that have not been applied yet are left out.
    pub(super) fn new(registry: &Registry) -> Self {
        let mut bindings: Vec<_> = all_bindings(&registry.descriptors)
            .filter(|(.., binding)| !binding.is_replacing)
            .collect();
        sort_by_number(&mut bindings, |(.., binding)| binding.rank);
        let mut catalog = Self::default();
        for (descriptor, index, binding) in bindings {
            catalog.add(descriptor, index, binding, registry.descriptors[descriptor].is_stub);
        }
        catalog.apply_selections(&registry.selections);
        catalog
    }

    /// Records the name that each call of `select` chose.
    ///
    /// A service type has one list of candidates for each type of run-time argument. A selection applies to
    /// the lists that contain its name. If no list does, the selection is a mistake, and applies to all lists.
    fn apply_selections(&mut self, selections: &[Selection]) {
        let mut positions = FxHashMap::default();
        for (position, selection) in selections.iter().enumerate() {
            positions.insert(selection.service, position);
        }
        let mut is_name_registered = vec![false; selections.len()];
        for candidates in &self.candidate_lists {
            if let Some(&position) = positions.get(&candidates.key.service) {
                is_name_registered[position] |=
                    candidates.named(&selections[position].name).is_some();
            }
        }
        for candidates in &mut self.candidate_lists {
            let Some(&position) = positions.get(&candidates.key.service) else { continue };
            let name = &selections[position].name;
            if candidates.named(name).is_some() || !is_name_registered[position] {
                candidates.selected = Some(name.clone());
            }
        }
    }

    /// Adds a binding to the catalog. `descriptor` is the index of its registration, and `index` is its index within
    /// that registration. `is_stub` says whether `stub_missing` added the registration.
    pub(super) fn add(
        &mut self,
        descriptor: usize,
        index: usize,
        binding: &Binding,
        is_stub: bool,
    ) {
        let id = self.indexed_bindings.len();
        self.indexed_bindings.push(IndexedBinding { descriptor, binding: index, node: descriptor });
        let position = *self.by_key.entry(binding.key).or_insert(self.candidate_lists.len());
        if position == self.candidate_lists.len() {
            self.candidate_lists.push(Candidates::new(binding.key));
        }

        let candidates = &mut self.candidate_lists[position];
        if !is_stub {
            candidates.all.push(id);
        }
        if binding.is_default {
            candidates.defaults.push(id);
        }
        let Some(name) = &binding.name else {
            candidates.unnamed.push(id);
            return;
        };
        let names = Arc::make_mut(candidates.names.get_or_insert_default());
        let first_with_name = *names.positions.entry(name.clone()).or_insert(id);
        if first_with_name == id && !is_stub {
            names.ordered.push(name.clone());
        }
    }

    /// Returns all bindings of `key`, or `None` if nothing is registered for `key`.
    pub fn candidates(&self, key: &Key) -> Option<&Candidates> {
        self.by_key.get(key).map(|&position| &self.candidate_lists[position])
    }

    /// Returns the id of the binding of `key` that has the given name. If `name` is `None`, returns the id
    /// of the default binding.
    pub fn find(&self, key: &Key, name: Option<&str>) -> Result<usize, Miss> {
        let candidates = self.candidates(key).ok_or(Miss::Missing)?;
        match name {
            Some(name) => candidates.named(name).ok_or(Miss::Missing),
            None => candidates.default(),
        }
    }
}

/// Iterates over the bindings of all registrations. Each item is the index of the registration, the index
/// of the binding within that registration, and the binding.
pub(super) fn all_bindings(
    descriptors: &[Descriptor],
) -> impl Iterator<Item = (usize, usize, &Binding)> {
    descriptors.iter().enumerate().flat_map(|(descriptor, registration)| {
        registration
            .bindings
            .iter()
            .enumerate()
            .map(move |(index, binding)| (descriptor, index, binding))
    })
}
