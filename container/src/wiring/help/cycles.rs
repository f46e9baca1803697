//! Writes the hints for dependency cycles, and for wrappers that should have been decorators.
//!
//! A wrapper is a registration that provides a service and also takes that service as a parameter. An example is a
//! `CachedStore` that provides `dyn Store` and takes an `Arc<dyn Store>`. The hints propose to make a wrapper a
//! decorator. The usual fixes, `Lazy` and `as_default`, would make the wrapper call itself until the stack overflows.

use crate::registrations::{DependencySpec, Descriptor};
use crate::wiring::Wiring;

impl Wiring {
    /// Returns the hint that says how to break a dependency cycle. `path` lists the graph nodes of the cycle, and
    /// repeats the first node at its end.
    pub(in crate::wiring) fn how_to_break_cycle(&self, path: &[usize]) -> String {
        if path.len() == 2 && self.nodes[path[0]].decoration.is_some() {
            return "a decorator gets the service that it wraps as its first parameter, and cannot also \
                    depend on the wrapped result: remove the other parameter, or leave the default \
                    unwrapped with .when(|target| !target.is_default())"
                .into();
        }
        match self.wrapper_in_cycle(path) {
            Some((wrapper, dependency)) => self.how_to_decorate(wrapper, dependency),
            None => "take one of them as Lazy<_>".into(),
        }
    }

    /// Detects a dependency cycle that consists of registrations which were probably meant to be decorators. An example
    /// is a `CachedStore` that provides `dyn Store` and also takes an `Arc<dyn Store>`.
    ///
    /// Returns one such registration from the cycle `path`, and its parameter that takes the wrapped service. Returns
    /// `None` for any other kind of cycle.
    fn wrapper_in_cycle(&self, path: &[usize]) -> Option<(&Descriptor, &DependencySpec)> {
        let mut links = Vec::new();
        for pair in path.windows(2) {
            let node = &self.nodes[pair[0]];
            // The edge from a decorator to the service that it wraps is not a constructor parameter, so skip it.
            if node.decoration.is_some() && node.descriptor == pair[1] {
                continue;
            }
            if node.decoration.is_some() {
                return None;
            }
            links.push((self.descriptor(pair[0]), self.single_dependency_on(pair[0], pair[1])?));
        }
        let key = links.first()?.1.key;
        let wraps_trait = |(descriptor, dependency): &(&Descriptor, &DependencySpec)| {
            dependency.key == key && descriptor.constructed.service != key.service
        };
        if links.len() > 1 && !links.iter().all(wraps_trait) {
            return None;
        }
        // Prefer a wrapper that asks for the default registration to a wrapper that asks for a name.
        links.into_iter().min_by_key(|(_, dependency)| dependency.name.is_some())
    }

    /// Returns the parameter of `node`'s constructor that receives the service `target`. Collections and deferred
    /// parameters such as `Lazy` do not count.
    fn single_dependency_on(&self, node: usize, target: usize) -> Option<&DependencySpec> {
        for (dependency, bindings) in
            self.descriptor(node).dependencies.iter().zip(&self.nodes[node].targets)
        {
            let takes_target = bindings
                .iter()
                .any(|&binding| self.catalog.indexed_bindings[binding].node == target);
            if takes_target && dependency.is_single() && !dependency.form.is_deferred() {
                return Some(dependency);
            }
        }
        None
    }

    /// Returns a hint that tells the user to rewrite the registration `wrapper` as a decorator. `wrapper` provides a
    /// service, and also takes that same service through the parameter `dependency`.
    pub(super) fn how_to_decorate(
        &self,
        wrapper: &Descriptor,
        dependency: &DependencySpec,
    ) -> String {
        let key = &dependency.key;
        let service = self.type_name(key.service);
        let wrapper_type = self.type_name(wrapper.constructed.service);
        let is_replacement = wrapper
            .bindings
            .iter()
            .any(|binding| binding.key == *key && binding.replaced_lifetime.is_some());
        let candidates = self.catalog.candidates(key);
        let has_others = candidates.is_some_and(|candidates| candidates.all.len() > 1);

        // A replacement overrides only one registration, so the proposed decorator must wrap only that registration.
        let condition = match &dependency.name {
            _ if !is_replacement || !has_others => String::new(),
            Some(name) => format!(".when(|target| target.name() == Some({name:?}))"),
            None => ".when(|target| target.is_default())".into(),
        };
        let method = if condition.is_empty() { "decorate" } else { "decorator" };
        let closure =
            format!("{method}(|inner: Arc<{service}>| -> Arc<{service}> {{ ... }}){condition}");

        let mut hint = if is_replacement {
            format!("a replacement cannot take the {service} that it replaces")
        } else {
            format!("{} both provides and takes {service}", self.descriptor_title(wrapper))
        };
        hint += &format!("; to wrap another {service}, change that registration to ");
        if wrapper.constructed.service == key.service {
            hint += &closure;
        } else {
            hint += &format!(
                "decorate!(services, {wrapper_type}::new => {service}){condition}, or to {closure} \
                 if its constructor does not take an Arc<{service}> first"
            );
        }

        let has_several_defaults =
            candidates.is_some_and(|candidates| candidates.defaults.len() > 1);
        if is_replacement || has_several_defaults {
            return hint;
        }
        if !has_others {
            hint += &format!("; also register the {service} to wrap");
        } else if dependency.name.is_none() && !wrapper.is_auto {
            hint += &format!(
                "; to keep it as a separate service, name the one that it wraps and add .using::<{service}>(name)"
            );
        }
        hint
    }
}
