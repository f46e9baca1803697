//! Finds the warnings: registrations that are legal, but are nearly always a mistake.
//!
//! The conditions in this file must never be widened. `strict()` turns warnings into build errors, so a new warning
//! would break programs that build today. Report a newly detected mistake as advice (`Graph::advice`), which never
//! fails a build.

use rustc_hash::{FxHashMap, FxHashSet};

use super::help::fixes::{how_to_await, how_to_unwrap};
use super::type_names::{is_anonymous, may_be_future, pointee, success};
use super::{Dependents, Wiring};
use crate::error::{Error, ErrorKind};
use crate::lifetime::Lifetime;
use crate::registrations::{Cardinality, DependencySpec, Descriptor, Form, Kind, Site};

/// A parameter of a constructor or decorator for which no service was found, such as an `Option` that will be `None` or
/// a `Vec` that will be empty.
#[derive(Clone, Copy)]
struct EmptyParameter<'a> {
    node: usize,
    dependency: &'a DependencySpec,
    site: Site,
}

/// Returns the name of `T` if a registration constructs a `T` inside a `Result`, an `Arc` or a `Box`, or inside a
/// `Result` of such a pointer.
fn wrapped_type(descriptor: &Descriptor) -> Option<&'static str> {
    let constructed = descriptor.constructed.service.name();
    let value = success(constructed);
    pointee(value.unwrap_or(constructed)).or(value)
}

impl Wiring {
    /// Returns all warnings, which describe registrations that are legal but are nearly always a mistake.
    pub fn warnings(&self) -> Vec<Error> {
        self.warnings_with(&self.dependents())
    }

    /// Returns all warnings, which describe registrations that are legal but are nearly always a mistake. `dependents`
    /// is the dependency graph with its edges reversed, which the caller has already computed.
    pub(super) fn warnings_with(&self, dependents: &Dependents) -> Vec<Error> {
        let mut warnings = Vec::new();
        for (_, warning) in self.unused_wrapper_warnings(dependents) {
            warnings.push(warning);
        }
        for (index, node) in self.nodes.iter().enumerate() {
            for ((dependency, _), targets) in self.dependencies(node).zip(&node.targets) {
                if let [target] = targets[..] {
                    warnings.extend(self.forwards_to_itself(index, dependency, target));
                }
            }
        }
        warnings
    }

    /// Returns the graph nodes of the registrations that get a warning because they provide a wrapper, such as
    /// `Result<T, E>` or `Arc<T>`, where the user probably meant `T`. The warning is given only if no service depends
    /// on the wrapper. Other checks skip those registrations, so that one mistake is not reported twice.
    pub(super) fn registrations_with_warnings(&self) -> FxHashSet<usize> {
        let warnings = self.unused_wrapper_warnings(&self.dependents());
        warnings.into_iter().map(|(node, _)| node).collect()
    }

    /// Returns warnings for registrations that provide a wrapper where the user probably meant to register the value
    /// inside. A wrapper is a `Result`, an `Arc`, a `Box` or a future. A registration gets the warning only if no
    /// service depends on it. Each warning is paired with the registration's graph node.
    fn unused_wrapper_warnings(&self, dependents: &Dependents) -> Vec<(usize, Error)> {
        // Maps the name of a service type to the first parameter that asks for that type and receives nothing.
        let mut empty_parameters = FxHashMap::default();
        for (index, node) in self.nodes.iter().enumerate() {
            for ((dependency, site), targets) in self.dependencies(node).zip(&node.targets) {
                if targets.is_empty() {
                    let parameter = EmptyParameter { node: index, dependency, site };
                    empty_parameters.entry(dependency.key.service.name()).or_insert(parameter);
                }
            }
        }
        let mut warnings = Vec::new();
        for (node, descriptor) in self.registry.descriptors.iter().enumerate() {
            // A decorator counts as a dependent only if something depends on the decorated service.
            let is_unused = dependents[node]
                .iter()
                .all(|edge| edge.form == Form::Decorated && dependents[edge.to].is_empty());
            if !is_unused {
                continue;
            }
            let warning = match wrapped_type(descriptor).and_then(|name| empty_parameters.get(name))
            {
                Some(&parameter) => self.leaves_empty(descriptor, parameter),
                None => self.loses_its_result(descriptor),
            };
            warnings.extend(warning.map(|warning| (node, warning)));
        }
        warnings
    }

    /// Returns the warning for an optional parameter that stays empty because its service was registered inside a
    /// wrapper type. For example, a `Vec<Arc<T>>` is empty because the user registered a `Result<T, E>` by mistake.
    /// Returns `None` for a required parameter, which gets a `Missing` error instead.
    fn leaves_empty(
        &self,
        descriptor: &Descriptor,
        parameter: EmptyParameter<'_>,
    ) -> Option<Error> {
        let EmptyParameter { node, dependency, site } = parameter;
        if dependency.cardinality == Cardinality::One {
            return None;
        }
        let wanted = self.wanted(&dependency.key, dependency.name.as_deref());
        let subject = format!("{} gets no {wanted}", self.label_at(node, site));
        let fix = how_to_unwrap(descriptor, dependency.key.service.name());
        Some(suspicious(subject).help(format!("{} {fix}", self.descriptor_label(descriptor))))
    }

    /// Returns the warning for an unused registration whose constructor's result would be lost. Such a constructor
    /// returns a `Result` that nothing checks, or a future that nothing awaits. Returns `None` if the constructor
    /// returns any other type, or if the registration appears to be intentional.
    fn loses_its_result(&self, descriptor: &Descriptor) -> Option<Error> {
        let constructed = descriptor.constructed.service.name();
        let hooks = descriptor.hooks.create + descriptor.hooks.dispose + descriptor.hooks.tasks;
        // An existing value, a hook, a task or an `.implements` shows that the type is registered on purpose.
        if descriptor.kind == Kind::Instance
            || hooks > 0
            || descriptor.bindings.iter().any(|binding| binding.key != descriptor.constructed)
        {
            return None;
        }
        if success(constructed).is_some() && descriptor.kind != Kind::Input {
            let subject =
                format!("nothing looks at the error of {}", self.descriptor_label(descriptor));
            let fix = how_to_unwrap(descriptor, wrapped_type(descriptor)?);
            return Some(suspicious(subject).help(format!("it {fix}")));
        }
        // Code can resolve and await a future whose type it can name, so such a future is reported only if eager.
        if is_anonymous(constructed) || (descriptor.eager && may_be_future(constructed)) {
            let subject = format!("nothing awaits or calls {}", self.descriptor_label(descriptor));
            let help = format!("if the function is async, {}", how_to_await(descriptor));
            return Some(suspicious(subject).help(help));
        }
        None
    }

    /// Returns a warning if a service takes a handle, such as `Lazy`, that unintentionally resolves to the service
    /// itself. For example, a `dyn Mailer` takes a `Lazy<dyn Mailer>` in order to pass its calls on to another mailer.
    /// If the `Lazy` resolves to the same mailer, each call recurses until the stack overflows.
    ///
    /// `index` is the service's graph node, and `dependency` is the parameter to check. `target` identifies the service
    /// that the parameter receives.
    fn forwards_to_itself(
        &self,
        index: usize,
        dependency: &DependencySpec,
        target: usize,
    ) -> Option<Error> {
        let binding = &self.catalog.indexed_bindings[target];
        let is_own_trait =
            binding.descriptor == index && dependency.key.service.name().starts_with("dyn ");
        if !is_own_trait
            || !dependency.is_single()
            || dependency.name.is_some()
            || dependency.key.takes_argument()
        {
            return None;
        }
        let has_others = self.catalog.candidates(&dependency.key)?.all.len() > 1;
        // If the trait has no other implementation to forward to, the service may mean to call itself through its
        // own decorators, or to create further instances of itself.
        let is_decorated = binding.node != index;
        let lifetime = self.nodes[index].lifetime;
        let creates_instances = match dependency.form {
            Form::Factory => lifetime == Lifetime::Transient,
            Form::ScopeFactory => !lifetime.outlives_scopes(),
            _ => false,
        };
        let is_intended = !has_others && (is_decorated || creates_instances);
        if is_intended || !dependency.form.is_deferred() {
            return None;
        }

        let service = self.type_name(dependency.key.service);
        let subject = format!(
            "{} takes a handle to the default {service}, which is itself",
            self.label(index)
        );
        let warning = suspicious(subject)
            .line("a call that it passes on would come back to it, until the stack overflows")
            .help(format!(
                "name the one that it should call, and choose that with .using::<{service}>(name)"
            ))
            .help("if it does mean to call itself, choose its own name in that way");
        Some(warning)
    }
}

fn suspicious(subject: String) -> Error {
    Error::new(ErrorKind::Suspicious, subject)
}
