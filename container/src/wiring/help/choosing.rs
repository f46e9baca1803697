//! Builds the `Ambiguous` error and its hints. That error means that several registrations provide one type, and the
//! container cannot tell which of them to use as the default.

use rustc_hash::FxHashSet;

use crate::error::text::{SHOWN, listed};
use crate::error::{Error, ErrorKind};
use crate::key::Key;
use crate::registrations::{DependencySpec, Descriptor, Form, Kind};
use crate::wiring::{Candidates, Wiring};

impl Wiring {
    /// Returns the `Ambiguous` error for a service that has several registrations and no single default. The error
    /// lists the competing registrations. The caller adds the hint on how to choose.
    pub fn ambiguous(&self, key: &Key) -> Error {
        let label =
            |&binding: &usize| self.label(self.catalog.indexed_bindings[binding].descriptor);
        let labels = self.contenders(key).iter().map(label);
        Error::new(ErrorKind::Ambiguous, self.wanted(key, None))
            .line(format!("candidates: {}", listed(labels)))
    }

    /// Returns the hint for an error about the conflicting registrations `rivals`. Normally the `help` text is returned
    /// unchanged.
    ///
    /// If one source line made the same registration twice, a setup function was probably called twice. The hint then
    /// proposes `Builder::include`, which calls such a function only once.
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

    /// Returns the hint that tells the user how to choose among several registrations of the service `key`.
    ///
    /// `form` is the kind of parameter that asked for the service, such as `Arc<T>` or `Lazy<T>`. It is `None` if the
    /// request did not come from a parameter.
    pub fn how_to_choose(&self, key: &Key, form: Option<Form>) -> String {
        let help = match self.wrapper_among_contenders(key) {
            Some((wrapper, dependency)) => self.how_to_decorate(wrapper, dependency),
            None => self.how_to_set_default(key, form) + &self.how_to_override(key),
        };
        self.unless_repeated(self.contenders(key), help)
    }

    /// Returns the registrations that compete to be the default for `key`. The default is the registration that a
    /// lookup without a name gets. Each element is an index into `Catalog::indexed_bindings`.
    pub(in crate::wiring) fn contenders(&self, key: &Key) -> &[usize] {
        self.catalog.candidates(key).map_or(&[], Candidates::contenders)
    }

    /// Returns the registration that owns the binding with this id. A binding is one of the types that a registration
    /// provides.
    pub(in crate::wiring) fn descriptor_of_binding(&self, binding: usize) -> &Descriptor {
        &self.registry.descriptors[self.catalog.indexed_bindings[binding].descriptor]
    }

    /// Looks for a registration that was probably meant to be a decorator, among those that compete to be the default
    /// for `key`. Such a registration provides the service and also takes it, like a `CachedStore` that provides `dyn
    /// Store` and takes an `Arc<dyn Store>`. Returns the registration and that parameter.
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

    /// Returns a hint that lists the ways to choose among several registrations of `key`, such as `.as_default()` or
    /// `select`. The hint leaves out any fix that the user could not apply to these registrations or to their
    /// dependents.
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

    /// Returns a clause to append to the hint for an ambiguous service. The clause proposes `.replacing()` if exactly
    /// two registrations compete and the second may be meant to override the first. Otherwise the string is empty.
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

    /// Returns the element type, as text, for a hint that proposes to take all registrations of `key` as a `Vec`. The
    /// element type follows the parameter's current `form`. For example, the result is `Lazy<T>` for a `Lazy<T>`
    /// parameter, and `Arc<T>` for an ordinary parameter.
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

    /// Returns the hint for an ambiguous replacement: the user replaces the service `key` without giving a name, but
    /// the service has several registrations.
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

    /// Returns the `remove` calls that a hint can propose when several registrations compete to be the default for
    /// `key`. An example is the text `remove::<Csv>() or remove::<Json>()`. Returns `None` if no call would remove
    /// exactly one of the registrations.
    fn removals_of_single_members(&self, key: &Key) -> Option<String> {
        let all = &self.catalog.candidates(key)?.all;
        let built_type = |binding: usize| self.descriptor_of_binding(binding).constructed.service;
        let mut calls = Vec::new();
        for &binding in self.contenders(key).iter().take(SHOWN) {
            let member = built_type(binding);
            // `remove` cannot distinguish registrations that build the same type.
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
