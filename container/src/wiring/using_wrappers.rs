//! Reports a `.using` option that names a parameter's whole type where it should name the service. For example, the
//! user wrote `.using::<Arc<dyn Mailer>>(name)`, but meant `.using::<dyn Mailer>(name)`.

use super::type_names::wrappers_around;
use super::{Findings, Wiring};
use crate::error::text::{at, short_name};
use crate::error::{Error, ErrorKind};
use crate::key::{Name, Type};
use crate::registrations::{DependencySpecs, Descriptor, Setting, Site};

/// A mistaken `.using` option that names a wrapper around a service, such as `Arc<dyn Mailer>`, where it should name
/// the service `dyn Mailer`.
pub(super) struct UsingWrapper {
    /// The serial number that identifies the registration whose `.using` option names the wrong type.
    serial: u64,
    site: Site,
    constructed: Type,
    /// The type that the user wrote in the `.using` option, such as `Arc<dyn Mailer>`.
    written: Type,
    /// The type that the user should have written in the `.using` option, such as `dyn Mailer`.
    service: Type,
    name: Name,
}

/// Removes and returns every mistaken `.using` option that names a wrapper around a service, such as `Arc<dyn Mailer>`
/// for `dyn Mailer`. The caller reports these options with a hint that names the right type.
///
/// The options are removed so that the general check of options does not report them a second time, without that hint.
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

/// Returns the service that the user probably meant, if a `.using` option names a wrapper around one of the
/// constructor's `dependencies`. For example, returns `dyn Mailer` if the option's type, `written`, is
/// `Arc<dyn Mailer>`. Returns `None` if the option is correct, or if its type wraps none of the dependencies.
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

/// Adds an `InvalidOption` problem to `findings` for each of `options`. These are the `.using` options that name a
/// wrapper such as `Arc<T>` in place of the service `T`, as returned by [`take`].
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
