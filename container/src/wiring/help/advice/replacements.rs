//! Advice on replacements that change more, or less, than they seem to.

use super::Advice;
use crate::error::text::at;
use crate::lifetime::Lifetime;
use crate::registrations::Kind;
use crate::wiring::Wiring;

impl Wiring {
    /// A service that is replaced as one of its types stays for the others, and so may still start.
    pub(super) fn half_replaced(&self) -> impl Iterator<Item = Advice> {
        self.registry.descriptors.iter().filter_map(|descriptor| {
            let (replaced, site) = descriptor.replaced_as?;
            let is_started = descriptor.kind == Kind::Async
                && descriptor.lifetime == Lifetime::Singleton
                && !self.registry.starts_required;
            let what_remains = match descriptor.hooks.tasks {
                1.. => "its task still runs",
                0 if descriptor.eager || is_started => "it is still built at start-up",
                0 => return None,
            };
            let predicate = format!(
                "is replaced as {} ({}), but {what_remains}, since it is also {}",
                self.type_name(replaced),
                at(site),
                self.type_name(descriptor.bindings.first()?.key.service)
            );
            let constructed = self.type_name(descriptor.constructed.service);
            let fix = format!(
                "replace all that it is offered as, or take it out with .remove::<{constructed}>() and give the mock to instance"
            );
            Some(self.advise(descriptor, &predicate, fix))
        })
    }

    /// A replacement keeps its own lifetime, which is transient unless it has chosen another.
    pub(super) fn fakes_that_became_transient(&self) -> impl Iterator<Item = Advice> {
        let descriptors = self.registry.descriptors.iter();
        let transients =
            descriptors.filter(|it| it.lifetime == Lifetime::Transient && !it.has_chosen_lifetime);
        transients.filter_map(|descriptor| {
            let shared = |it: &Lifetime| it.is_cached_across_threads();
            let (binding, lifetime) = descriptor
                .bindings
                .iter()
                .find_map(|it| Some((it, it.replaced_lifetime.filter(shared)?)))?;
            let service = self.type_name(binding.key.service);
            let predicate = format!(
                "replaces the {lifetime} {service} but is transient, so each user gets another one"
            );
            let fix = format!("add .{lifetime}(), or .transient() if that is meant");
            Some(self.advise(descriptor, &predicate, fix))
        })
    }
}
