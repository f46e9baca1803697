//! Produces advice when replacing a service, for example with a mock, has a surprising effect. Either the real service
//! still starts, or the replacement has a different lifetime from the original.

use super::Advice;
use crate::error::text::at;
use crate::lifetime::Lifetime;
use crate::registrations::Kind;
use crate::wiring::Wiring;

impl Wiring {
    /// Returns advice for each service that still starts although the user has replaced it with a mock.
    ///
    /// This happens if a service provides several traits and only some of them are replaced. The real service then
    /// still runs its task, or is still built at start-up, which the user probably does not expect.
    pub(super) fn partly_replaced(&self) -> Vec<Advice> {
        let mut advice = Vec::new();
        for descriptor in &self.registry.descriptors {
            let Some((replaced, site)) = descriptor.replaced_as else { continue };
            let Some(remaining) = descriptor.bindings.first() else { continue };
            // Without `start_required`, `start` builds every async singleton.
            let is_always_started = descriptor.kind == Kind::Async
                && descriptor.lifetime == Lifetime::Singleton
                && !self.registry.starts_required;
            let consequence = if descriptor.hooks.tasks > 0 {
                "its task still runs"
            } else if descriptor.eager || is_always_started {
                "it is still built at start-up"
            } else {
                continue;
            };
            let predicate = format!(
                "is replaced as {} ({}), but {consequence}, since it is also {}",
                self.type_name(replaced),
                at(site),
                self.type_name(remaining.key.service)
            );
            let constructed = self.type_name(descriptor.constructed.service);
            let fix = format!(
                "replace all that it is offered as, or take it out with .remove::<{constructed}>() and give the mock to instance"
            );
            advice.push(self.advise(descriptor, &predicate, fix));
        }
        advice
    }

    /// Returns advice for each registration that replaces a singleton or scoped service, but has no lifetime option.
    /// A replacement does not inherit a lifetime, so such a registration is transient.
    pub(super) fn replacements_that_became_transient(&self) -> Vec<Advice> {
        let mut advice = Vec::new();
        for descriptor in &self.registry.descriptors {
            if descriptor.lifetime != Lifetime::Transient || descriptor.has_chosen_lifetime {
                continue;
            }
            for binding in &descriptor.bindings {
                let Some(lifetime) = binding.replaced_lifetime else { continue };
                if lifetime.is_cached_across_threads() {
                    let service = self.type_name(binding.key.service);
                    let predicate = format!(
                        "replaces the {lifetime} {service} but is transient, so each user gets another one"
                    );
                    let fix = format!("add .{lifetime}(), or .transient() if that is meant");
                    advice.push(self.advise(descriptor, &predicate, fix));
                    break;
                }
            }
        }
        advice
    }
}
