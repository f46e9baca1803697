//! The index that finds a registration by type and name, and decides which registration is the default of a type.
//!
//! The index has one entry, called a binding, for each type that a registration provides. A registration that
//! implements two traits therefore has two bindings.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::key::{Key, Name};
use crate::registrations::{Binding, Descriptor, Registry, Selection};
use crate::sorting::sort_by_number;

/// The index that finds the registrations which provide a given service type. Some constructors take an argument that
/// the caller passes at run time, so a lookup gives the type of that argument as well as the service type.
#[derive(Default)]
pub(crate) struct Catalog {
    /// The list of all bindings (the types that registrations provide). Each element says which registration has the
    /// binding. Other code identifies a binding by its index in this list, which is called the binding's id.
    pub indexed_bindings: Vec<IndexedBinding>,
    /// The registrations, grouped into the lists that lookups choose from. Two registrations share a list if they
    /// provide the same service type, and their constructors take the same type of run-time argument, or none. A new
    /// list is appended when its first registration is indexed.
    pub candidate_lists: Vec<Candidates>,
    /// Maps a requested service to the index of its list of registrations in `candidate_lists`.
    by_key: FxHashMap<Key, usize>,
}

/// An entry of the lookup index, which stands for one type that one registration provides. The entry says where to find
/// the registration, and which graph node builds the service.
pub(crate) struct IndexedBinding {
    /// The index of the registration that provides the service type.
    pub descriptor: usize,
    /// The position of the service type in the registration's list of bindings (the types that the registration
    /// provides).
    pub binding: usize,
    /// The graph node whose instances a dependent of this service receives. If the service has decorators, this is the
    /// node that applies the decorators. Otherwise this is the node of the registration itself.
    pub node: usize,
}

/// The registrations among which a lookup chooses. All of them provide the same service type and take the same type of
/// run-time argument. Each candidate is stored as an index into `Catalog::indexed_bindings`.
pub(crate) struct Candidates {
    pub key: Key,
    /// The ids of the registered services that a `Vec` of this service type receives, in registration order. The
    /// placeholder services that `stub_missing` adds are left out.
    pub all: SmallVec<[usize; 2]>,
    /// The index that finds a registration of this service type by name, or `None` if no such registration has a name.
    pub names: Option<Arc<NameIndex>>,
    /// The ids of the registered services of this type that have no name.
    unnamed: SmallVec<[usize; 2]>,
    /// The ids of the registered services of this type that are marked `as_default`.
    pub(super) defaults: SmallVec<[usize; 2]>,
    /// The name of the registration that a call of `select` made the default of this service type, if any.
    pub(super) selected: Option<Name>,
}

/// The names under which one service type is registered.
#[derive(Clone, Default)]
pub(crate) struct NameIndex {
    /// The distinct names under which a service type is registered, in registration order. The names of the placeholder
    /// services that `stub_missing` adds are left out.
    pub ordered: Vec<Name>,
    /// Maps each name to the first service that is registered under that name. The value is an index into
    /// `Catalog::indexed_bindings`.
    pub positions: FxHashMap<Name, usize>,
}

/// The reason why a lookup by type and name finds no registration.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Miss {
    /// The lookup failed because no registration has the wanted type and name.
    Missing,
    /// Several registrations have the type, and none is the default.
    Ambiguous,
    /// The lookup gave no name, and the registration that the user chose for such lookups does not exist. The user
    /// makes that choice by passing a registration's name to the builder's `select` method. The unknown name is
    /// reported once for the call of `select`, and not for each failed lookup.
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

    /// Returns the id of the first service of this type that is registered under `name`.
    pub(super) fn named(&self, name: &str) -> Option<usize> {
        self.names.as_ref()?.positions.get(name).copied()
    }

    /// Returns whether two registrations of this service type have the same name.
    pub(super) fn repeats_a_name(&self) -> bool {
        let distinct_names = self.names.as_ref().map_or(0, |names| names.ordered.len());
        self.all.len() > self.unnamed.len() + distinct_names
    }

    /// Returns the ids of the registrations that could be the default. The default is the registration that a lookup
    /// without a name gets. The result is the first of these lists that is not empty:
    ///
    /// 1. the registrations that are marked `as_default`;
    /// 2. the registrations that have no name;
    /// 3. all registrations of the type.
    pub fn contenders(&self) -> &[usize] {
        if !self.defaults.is_empty() {
            &self.defaults
        } else if !self.unnamed.is_empty() {
            &self.unnamed
        } else {
            &self.all
        }
    }

    /// Returns the id of the type's default service, which a lookup without a name receives, or the reason why the type
    /// has no default.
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
    /// Builds the index of all types that a builder's registrations provide. Replacements that have not been applied
    /// yet are left out, so that a lookup finds the services that they are meant to replace.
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

    /// Applies the calls of `select::<T>(name)`, each of which makes the registration with that name the default for
    /// `T`.
    fn apply_selections(&mut self, selections: &[Selection]) {
        // A service type may have several lists of registrations, one for each type of run-time argument. A selection
        // applies only to the lists that contain the chosen name. If no list contains the name, the call is a mistake.
        // The selection then applies to all the lists, so that every lookup of the default fails.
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

    /// Adds a binding (one type that a registration provides) to the catalog, so that lookups can find it.
    ///
    /// `descriptor` is the index of the registration, and `index` is the binding's position within that registration.
    /// `is_stub` says whether the registration is a placeholder that `stub_missing` added.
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

    /// Returns the list of all registrations that provide the service `key`, or `None` if no registration does.
    pub fn candidates(&self, key: &Key) -> Option<&Candidates> {
        self.by_key.get(key).map(|&position| &self.candidate_lists[position])
    }

    /// Looks up the registered service with the type `key` and the given name, or the type's default if `name` is
    /// `None`. Returns an index into `indexed_bindings`, or the reason why the lookup failed.
    pub fn find(&self, key: &Key, name: Option<&str>) -> Result<usize, Miss> {
        let candidates = self.candidates(key).ok_or(Miss::Missing)?;
        match name {
            Some(name) => candidates.named(name).ok_or(Miss::Missing),
            None => candidates.default(),
        }
    }
}

/// Iterates over the bindings of all registrations. A binding is one type that a registration provides. Each item is
/// the index of the registration, the index of the binding within that registration, and the binding.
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
