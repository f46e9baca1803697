//! Reports registrations that compete for one place, or that aim at something which is not there.

use rustc_hash::{FxHashMap, FxHashSet};

use super::catalog::{Miss, Shelf};
use super::hints::Hints;
use super::settle::Conflict;
use super::text::{at, listed};
use super::{Findings, Wiring};
use crate::builder::{Offer, Selection};
use crate::error::{Error, ErrorKind};
use crate::key::{Key, Type};

pub(super) fn report(
    wiring: &Wiring,
    conflicts: Vec<Conflict>,
    hints: &mut Hints<'_>,
    findings: &mut Findings,
) {
    for conflict in conflicts {
        let problem = match conflict {
            Conflict::ReplacesNothing(entry) => {
                findings.entries.insert(entry.serial);
                let Offer { key, name, .. } = &entry.offers[0];
                Error::new(ErrorKind::Missing, wiring.wanted(key, name.as_deref()))
                    .line(format!("{} has nothing to replace", wiring.entry_label(&entry)))
                    .lines(hints.for_replacement(&entry))
            }
            Conflict::ReplacesSeveral(entry, key) => (wiring.ambiguous(&key))
                .line(format!("{} could replace any of them", wiring.entry_label(&entry)))
                .help("say which one it replaces with .named(name), or make one .as_default()"),
            Conflict::SelectedTwice(first, second) => {
                let service = wiring.type_name(first.service);
                let [first, second] =
                    [first, second].map(|it| format!("{:?} ({})", it.name, at(it.site)));
                Error::new(ErrorKind::Duplicate, format!("select for {service}"))
                    .line(format!("both {first} and {second} are selected"))
                    .help("keep one of the two")
            }
        };
        findings.problems.push(problem);
    }
    report_unknown_targets(wiring, hints, findings);
    wiring.catalog.shelves.iter().for_each(|shelf| report_rivals(wiring, shelf, findings));
}

/// Selections and decorators of something that is not there.
fn report_unknown_targets(wiring: &Wiring, hints: &mut Hints<'_>, findings: &mut Findings) {
    let shelves = &wiring.catalog.shelves;
    let plain = |service| Key { service, argument: Type::of::<()>() };
    let selected =
        shelves.iter().filter(|shelf| shelf.selected.is_some() && shelf.default().is_ok());
    let selected: FxHashSet<_> = selected.map(|shelf| shelf.key.service).collect();
    // A type may have names on a factory's shelf alone.
    let with_names = shelves.iter().rev().filter(|shelf| shelf.names.is_some());
    let with_names: FxHashMap<_, _> =
        with_names.map(|shelf| (shelf.key.service, shelf.key)).collect();
    for Selection { site, service, name, .. } in &wiring.declared.selections {
        if !selected.contains(service) {
            let why = format!("selected at {}", at(site));
            let key = with_names.get(service).copied().unwrap_or(plain(*service));
            findings.problems.push(hints.missing(&key, Some(name), [why]));
        }
    }

    let mut offered: FxHashSet<_> = shelves.iter().map(|shelf| shelf.key.service).collect();
    offered.extend(findings.unmet.iter().map(|unmet| unmet.key.service));
    for decorator in &wiring.declared.decorators {
        if offered.insert(decorator.service) {
            let why = format!("the decorator at {} has nothing to wrap", at(decorator.site));
            findings.problems.push(hints.missing(&plain(decorator.service), None, [why]));
        }
    }
}

/// Listings of one key that claim the same name, or that each claim to be the default.
fn report_rivals(wiring: &Wiring, shelf: &Shelf, findings: &mut Findings) {
    let entry = |listing: usize| &wiring.declared.entries[wiring.catalog.listings[listing].entry];
    let mut rivals = std::collections::BTreeMap::<usize, Vec<usize>>::new();
    if shelf.repeats_a_name() {
        for &listing in &shelf.all {
            let first = wiring.offer(listing).name.as_ref().and_then(|name| shelf.named(name));
            if let Some(first) = first.filter(|&first| first != listing) {
                rivals.entry(first).or_insert_with(|| vec![first]).push(listing);
            }
        }
    }
    for (first, all) in rivals {
        findings.entries.extend(all.iter().map(|&listing| entry(listing).serial));
        let labels = listed(all.iter().map(|&listing| wiring.entry_label(entry(listing))));
        findings.problems.push(
            Error::new(
                ErrorKind::Duplicate,
                wiring.wanted(&shelf.key, wiring.offer(first).name.as_deref()),
            )
            .line(format!("registered as {labels}"))
            .help("rename one, or mark the one that should win .replacing()"),
        );
    }

    if shelf.defaults.len() > 1 && shelf.selected.is_none() {
        findings.entries.extend(shelf.defaults.iter().map(|&listing| entry(listing).serial));
        // If something depends on the default, this is reported there, with the chain.
        if !findings
            .unmet
            .iter()
            .any(|unmet| unmet.key == shelf.key && unmet.miss == Miss::Ambiguous)
        {
            findings
                .problems
                .push(wiring.ambiguous(&shelf.key).help(wiring.how_to_choose(&shelf.key)));
        }
    }
}

impl Wiring {
    pub fn ambiguous(&self, key: &Key) -> Error {
        let contenders = self.catalog.shelf(key).map_or(&[][..], Shelf::contenders);
        let labels =
            contenders.iter().map(|&listing| self.label(self.catalog.listings[listing].entry));
        Error::new(ErrorKind::Ambiguous, self.wanted(key, None))
            .line(format!("candidates: {}", listed(labels)))
    }

    pub fn how_to_choose(&self, key: &Key) -> String {
        let service = self.type_name(key.service);
        if self.catalog.shelf(key).is_some_and(|shelf| !shelf.defaults.is_empty()) {
            return format!("keep .as_default() on one of them, or select::<{service}>(name)");
        }
        format!(
            "mark one .as_default(), choose by name with select or .using, or take all as Vec<Arc<{service}>>"
        )
    }
}
