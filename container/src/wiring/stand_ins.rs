//! Fills in for required dependencies that nothing provides, if the builder was told how.

use rustc_hash::FxHashSet;

use super::catalog::offers;
use super::{Findings, Miss, Wiring};
use crate::registrations::{Choice, Declarations, Entry, MakeStandIn, Setting, Site};

/// Checks again for as long as that finds something to fill in for: a stand-in wakes the decorators
/// of its service, whose own dependencies may be missing.
pub(super) fn check_with(
    mut declared: Declarations,
    make: MakeStandIn,
    site: Site,
) -> (Wiring, Findings) {
    let mut tried = FxHashSet::default();
    loop {
        let (wiring, findings) = Wiring::check_as_declared(declared.clone());
        let count = declared.entries.len();
        let missing = findings.unmet.iter().filter(|it| it.miss == Miss::Missing);
        for unmet in missing.filter(|it| tried.insert((it.key, it.name.clone()))) {
            let Some(mut entry) = make(unmet.key) else { continue };
            let name = unmet.name.clone().map(Setting::Name);
            let name = name.map(|setting| Choice { setting, preset: false });
            entry.options.get_or_insert_default().extend(name);
            let serial = declared.next_serial();
            declared.entries.push(Entry { serial, site, is_stand_in: true, ..entry });
        }
        if declared.entries.len() == count {
            return (wiring, findings);
        }
    }
}

/// Drops the stand-ins, inherited by a fork or child, for which there is now a registration.
pub(super) fn drop_superseded(entries: &mut Vec<Entry>) {
    let mut answered = FxHashSet::default();
    for (entry, _, offer) in offers(entries) {
        if !entries[entry].is_stand_in && !offer.is_replacing {
            answered.insert((offer.key, None));
            answered.insert((offer.key, offer.name.clone()));
        }
    }
    entries.retain(|entry| {
        !entry.is_stand_in
            || entry.offers.iter().any(|it| !answered.contains(&(it.key, it.name.clone())))
    });
}
