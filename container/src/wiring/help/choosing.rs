//! The error for a service that has several registrations and no default, and its hints.

use rustc_hash::FxHashSet;

use crate::error::text::{SHOWN, listed};
use crate::error::{Error, ErrorKind};
use crate::key::Key;
use crate::registrations::{DependencySpec, Descriptor, Form, Kind};
use crate::wiring::{Candidates, Wiring};

impl Wiring {
    /// Returns an `Ambiguous` error, without a hint, that lists the registrations which compete to be
    /// the default for `key`.
    pub fn ambiguous(&self, key: &Key) -> Error {
        let label =
            |&binding: &usize| self.label(self.catalog.indexed_bindings[binding].descriptor);
        let labels = self.contenders(key).iter().map(label);
        Error::new(ErrorKind::Ambiguous, self.wanted(key, None))
            .line(format!("candidates: {}", listed(labels)))
    }

    /// Returns the hint for the conflicting bindings `rivals`. The hint is `help`, unless one source
    /// line registered two of the bindings. That usually means that a module function was called
    /// twice, so the hint then proposes `include`.
    pub(in crate::wiring) fn unless_repeated(&self, rivals: &[usize], help: String) -> String {
        let mut seen = FxHashSet::default();
        for &binding in rivals {
            let descriptor = self.descriptor_of_binding(binding);
            let constructor = descriptor.stateless.map(|type_id| type_id());
            if seen.insert((
                descriptor.site,
                descriptor.constructed,
                constructor,
                descriptor.name.clone(),
            )) {
                continue;
            }
            let include = "one line has run more than once; if it is in a module, replace each call of that module with services.include(module)";
            if descriptor.stateless.is_some() && !self.registry.included.is_empty() {
                return include.into();
            }
            // The line may be in a loop that is meant to register several services.
            return format!("{include}; otherwise {help}");
        }
        help
    }

    /// Returns the hint for an ambiguous `key`. `form` says how a constructor or decorator takes the
    /// service, and is `None` if no parameter asked for the service.
    pub fn how_to_choose(&self, key: &Key, form: Option<Form>) -> String {
        let help = match self.wrapper_among_contenders(key) {
            Some((wrapper, dependency)) => self.how_to_decorate(wrapper, dependency),
            None => self.how_to_set_default(key, form) + &self.how_to_override(key),
        };
        self.unless_repeated(self.contenders(key), help)
    }

    /// Returns the bindings that compete to be the default for `key`.
    pub(in crate::wiring) fn contenders(&self, key: &Key) -> &[usize] {
        self.catalog.candidates(key).map_or(&[], Candidates::contenders)
    }

    /// Returns the registration that a binding of the catalog belongs to.
    pub(in crate::wiring) fn descriptor_of_binding(&self, binding: usize) -> &Descriptor {
        &self.registry.descriptors[self.catalog.indexed_bindings[binding].descriptor]
    }

    /// Finds a registration that competes to be the default for `key` and also depends on that
    /// default. Returns the registration and that dependency.
    fn wrapper_among_contenders(&self, key: &Key) -> Option<(&Descriptor, &DependencySpec)> {
        for &binding in self.contenders(key) {
            let descriptor = self.descriptor_of_binding(binding);
            for dependency in &descriptor.dependencies {
                // A type with a handle to its own type, such as a tree node, wraps nothing.
                let is_recursive_type =
                    dependency.form.is_deferred() && descriptor.constructed.service == key.service;
                if takes_default(dependency, key) && !is_recursive_type {
                    return Some((descriptor, dependency));
                }
            }
        }
        None
    }

    /// Lists the ways to choose one registration of `key`. Only the options that exist for the
    /// registrations and dependents involved are listed.
    fn how_to_set_default(&self, key: &Key, form: Option<Form>) -> String {
        let service = self.type_name(key.service);
        let are_all_auto = self.contenders_are_all_auto(key);
        let by_name = if self.contenders_have_names(key) {
            "choose by name"
        } else if are_all_auto {
            "name them with #[inject(name = \"...\")] and choose"
        } else {
            "name them and choose"
        };
        if self.has_defaults(key) {
            return format!(
                "keep .as_default() on one of them, or {by_name} with select::<{service}>(name)"
            );
        }

        // `register_auto` returns no registration on which options could be chained.
        let mut ways = Vec::new();
        let mut contenders =
            self.contenders(key).iter().map(|&binding| self.descriptor_of_binding(binding));
        if !contenders.clone().any(|descriptor| descriptor.is_auto) {
            ways.push("mark one .as_default()".to_owned());
        } else if let Some(manual) = contenders.find(|descriptor| !descriptor.is_auto) {
            ways.push(format!("mark {} .as_default()", self.descriptor_title(manual)));
        }

        let requested = self.requested_keys();
        // Decorators have no `.using`, and an interceptor's parameter cannot become a `Vec`.
        let is_taken_by_decorator = requested.defaults_of_decorators.contains(key);
        if is_taken_by_decorator || are_all_auto {
            ways.push(format!("{by_name} with select::<{service}>(name)"));
        } else if form.is_some() && !requested.defaults_of_auto_types.contains(key) {
            ways.push(format!("{by_name} with select or .using"));
        } else {
            ways.push(format!("{by_name} with select"));
        }
        if are_all_auto {
            if let Some(removals) = self.removals_of_single_members(key) {
                ways.push(format!("drop all but one with {removals} after register_auto"));
            }
        }
        if !is_taken_by_decorator {
            ways.push(format!("take all as Vec<{}>", self.collection_element(key, form)));
        }
        alternatives(ways)
    }

    /// Returns the end of a hint that proposes `.replacing()`, if a second default for `key` may be
    /// meant to override the first. Otherwise returns an empty string.
    fn how_to_override(&self, key: &Key) -> String {
        let &[_, later] = self.contenders(key) else { return String::new() };
        let descriptor = self.descriptor_of_binding(later);
        let is_named = self.binding(later).name.is_some();
        let has_defaults = self.has_defaults(key);
        if descriptor.is_auto || descriptor.kind == Kind::Input || (is_named && !has_defaults) {
            return String::new();
        }
        let instead_of = if is_named {
            " in place of .as_default() and its name"
        } else if has_defaults {
            " in place of .as_default()"
        } else {
            ""
        };
        format!(
            "; to override the first, as in a fork or child, mark the second .replacing(){instead_of}"
        )
    }

    /// Returns the element type of a `Vec` that receives every registration of `key`, for a dependent
    /// that takes the service in the given form.
    fn collection_element(&self, key: &Key, form: Option<Form>) -> String {
        let service = self.type_name(key.service);
        if key.takes_argument() {
            return format!("Factory<{service}, {}>", self.type_name(key.argument));
        }
        match form {
            Some(Form::Lazy) => format!("Lazy<{service}>"),
            Some(Form::Factory) => format!("Factory<{service}>"),
            Some(Form::ScopeFactory) => format!("ScopeFactory<{service}>"),
            _ => format!("Arc<{service}>"),
        }
    }

    /// Returns the hint for a replacement without a name that matches several registrations of `key`.
    pub(in crate::wiring) fn how_to_replace_one(&self, key: &Key) -> String {
        let register = if key.takes_argument() {
            "register a factory without replacing"
        } else {
            "register this without replacing"
        };
        let remove = match self.removals_of_single_members(key) {
            Some(removals) => {
                format!("call {removals} first, which keeps the rest, and {register}")
            }
            None => format!("remove::<{}>() first and {register}", self.type_name(key.service)),
        };
        if self.has_defaults(key) {
            return format!("keep .as_default() on one of them, or {remove}");
        }

        let has_auto =
            self.contenders(key).iter().any(|&binding| self.descriptor_of_binding(binding).is_auto);
        let mut ways = Vec::new();
        if self.contenders_have_names(key) {
            ways.push("say which one it replaces with .named(name)".to_owned());
        } else {
            ways.push(remove);
            ways.push("name them and choose with .named(name)".to_owned());
        }
        if !has_auto {
            ways.push("make one .as_default()".to_owned());
        }
        alternatives(ways)
    }

    /// Returns the calls of `remove` that each drop exactly one of the registrations that compete for
    /// `key`, such as `remove::<Csv>() or remove::<Json>()`. Returns `None` if there is no such call,
    /// because `remove` cannot distinguish registrations that build the same type.
    fn removals_of_single_members(&self, key: &Key) -> Option<String> {
        let all = &self.catalog.candidates(key)?.all;
        let built_type = |binding: usize| self.descriptor_of_binding(binding).constructed.service;
        let mut calls = Vec::new();
        for &binding in self.contenders(key).iter().take(SHOWN) {
            let member = built_type(binding);
            let is_unique =
                all.iter().all(|&other| other == binding || built_type(other) != member);
            if is_unique && member != key.service {
                calls.push(format!("remove::<{}>()", self.type_name(member)));
            }
        }
        if calls.is_empty() { None } else { Some(calls.join(" or ")) }
    }

    /// Returns whether any registration of `key` is marked `as_default`.
    fn has_defaults(&self, key: &Key) -> bool {
        self.catalog.candidates(key).is_some_and(|candidates| !candidates.defaults.is_empty())
    }

    /// Returns whether every registration that competes to be the default for `key` has a name.
    fn contenders_have_names(&self, key: &Key) -> bool {
        self.contenders(key).iter().all(|&binding| self.binding(binding).name.is_some())
    }

    /// Returns whether `register_auto` added every registration that competes to be the default for `key`.
    fn contenders_are_all_auto(&self, key: &Key) -> bool {
        self.contenders(key).iter().all(|&binding| self.descriptor_of_binding(binding).is_auto)
    }
}

/// Returns whether a parameter takes the default registration of `key`, rather than a named
/// registration or a collection.
fn takes_default(dependency: &DependencySpec, key: &Key) -> bool {
    dependency.key == *key && dependency.is_single() && dependency.name.is_none()
}

/// Joins the ways to fix a mistake into one phrase, such as "a, b, or c".
fn alternatives(mut ways: Vec<String>) -> String {
    if let [_, .., last] = &mut ways[..] {
        last.insert_str(0, "or ");
    }
    ways.join(", ")
}
