//! Reports a `.using` option that names the type of a parameter in place of the service inside that type, such as
//! `.using::<Arc<dyn Mailer>>(name)` for `.using::<dyn Mailer>(name)`.

use super::type_names::wrappers_around;
use super::{Findings, Wiring};
use crate::error::text::{at, short_name};
use crate::error::{Error, ErrorKind};
use crate::key::{Name, Type};
use crate::registrations::{DependencySpecs, Descriptor, Setting, Site};

/// A `.using` option whose type is a wrapper around one of the constructor's services.
pub(super) struct UsingWrapper {
    /// The serial number of the registration that has the option.
    serial: u64,
    site: Site,
    constructed: Type,
    /// The type that the option names, such as `Arc<dyn Mailer>`.
    written: Type,
    /// The type that the option should name, such as `dyn Mailer`.
    service: Type,
    name: Name,
}

/// Removes every `.using` option that names a wrapper, and returns the removed options. Such an option applies to
/// no parameter, so the later check of all options would report it a second time, without naming the right type.
pub(super) fn take(descriptors: &mut [Descriptor]) -> Vec<UsingWrapper> {
    let mut found = Vec::new();
    for descriptor in descriptors {
        let Some(options) = &mut descriptor.options else { continue };
        options.retain(|option| {
            let Setting::Using(written, name) = &option.setting else { return true };
            let Some(service) = wrapped_service(*written, &descriptor.dependencies) else {
                return true;
            };
            found.push(UsingWrapper {
                serial: descriptor.serial,
                site: descriptor.site,
                constructed: descriptor.constructed.service,
                written: *written,
                service,
                name: name.clone(),
            });
            false
        });
    }
    found
}

/// Returns the service among `dependencies` that the type `written` wraps. Returns `None` if `written` is itself one of
/// the services, because the option is then correct.
fn wrapped_service(written: Type, dependencies: &DependencySpecs) -> Option<Type> {
    let services = || {
        dependencies
            .iter()
            .filter(|dependency| dependency.is_single())
            .map(|dependency| dependency.key.service)
    };
    if services().any(|service| service == written) {
        return None;
    }
    let referent = written.name().strip_prefix('&');
    services().find(|service| {
        referent == Some(service.name())
            || wrappers_around(written.name(), service.name()).is_some()
    })
}

/// Adds an `InvalidOption` problem to `findings` for each option that [`take`] removed.
pub(super) fn report(wiring: &Wiring, options: Vec<UsingWrapper>, findings: &mut Findings) {
    for UsingWrapper { serial, site, constructed, written, service, name } in options {
        let subject = format!(
            "{} ({}) takes no single {} to give the name {name:?}",
            wiring.type_name(constructed),
            at(site),
            short_name(written.name())
        );
        let help = format!(
            "name the service, not the type of the parameter: write .using::<{}>({name:?})",
            wiring.type_name(service)
        );
        findings.descriptors.insert(serial);
        findings.problems.push(Error::new(ErrorKind::InvalidOption, subject).help(help));
    }
}
