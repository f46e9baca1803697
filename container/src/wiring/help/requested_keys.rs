//! Builds an index of the services that constructors and decorators ask for. The functions that write error hints use
//! the index, so that they do not have to scan every registration.

use rustc_hash::FxHashSet;

use crate::key::Key;
use crate::wiring::Wiring;

/// The sets of services that the parameters of constructors and decorators ask for.
#[derive(Default)]
pub(in crate::wiring) struct RequestedKeys {
    /// Every service that some parameter of a constructor or decorator asks for.
    pub(super) all: FxHashSet<Key>,
    /// The services that some decorator asks for without a name. The hint for an ambiguous service must not propose
    /// `.using(name)` for these services, because decorators do not have that option.
    pub(super) defaults_of_decorators: FxHashSet<Key>,
    /// The services that are requested without a name by a constructor that `register_auto` registered. If such a
    /// service is ambiguous, the error's hint must not propose choosing one with `.using(name)`, because
    /// `register_auto` takes no options.
    pub(super) defaults_of_auto_types: FxHashSet<Key>,
}

impl RequestedKeys {
    fn new(wiring: &Wiring) -> Self {
        let mut keys = Self::default();
        for node in &wiring.nodes {
            let is_auto =
                node.decoration.is_none() && wiring.registry.descriptors[node.descriptor].is_auto;
            for (dependency, _) in wiring.dependencies(node) {
                keys.all.insert(dependency.key);
                if is_auto && dependency.is_single() && dependency.name.is_none() {
                    keys.defaults_of_auto_types.insert(dependency.key);
                }
            }
        }
        // A decorator that wraps nothing has no node, but its parameters count too.
        for decorator in &wiring.registry.decorators {
            for dependency in &decorator.dependencies {
                if !decorator.is_removed && dependency.is_single() && dependency.name.is_none() {
                    keys.defaults_of_decorators.insert(dependency.key);
                }
            }
        }
        keys
    }
}

impl Wiring {
    /// Returns the index of the services that constructors and decorators ask for. The first call builds the index.
    pub(super) fn requested_keys(&self) -> &RequestedKeys {
        self.requested_keys.get_or_init(|| RequestedKeys::new(self))
    }
}
