//! Reports registrations that compete for one place, or that aim at something which is not there.

use rustc_hash::{FxHashMap, FxHashSet};

use super::catalog::{Candidates, Miss};
use super::help::hints::Hints;
use super::{Findings, Wiring};
use crate::error::text::{at, listed};
use crate::error::{Error, ErrorKind};
use crate::key::Key;
use crate::registrations::{Entry, Offer, Removal, Selection};
use crate::sorting::sort_by_number;

/// A wiring mistake found while applying `remove`, `select` or `replacing`. Applying those calls
/// changes the registrations, so each variant keeps the data that its error message needs.
pub(super) enum Conflict {
    /// A replacement that matches no registration.
    ReplacesNothing(Entry),
    /// A replacement without a name, for a key that has several registrations and no default.
    ReplacesSeveral(Entry, Key),
    /// A call of `remove` that matches no earlier registration.
    RemovesNothing(Removal),
    /// Two calls of `select` on one builder that choose different names for the same type.
    SelectedTwice(Selection, Selection),
}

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
                .help(wiring.unless_repeated(wiring.contenders(&key), wiring.how_to_replace_one(&key))),
            Conflict::RemovesNothing(Removal { site, service, .. }) => {
                Error::new(ErrorKind::Missing, wiring.type_name(service))
                    .line(format!("nothing that is registered before {} builds or offers it", at(site)))
                    .help("call remove after the registration, and name the type that it builds or implements")
            }
            Conflict::SelectedTwice(first, second) => {
                let service = wiring.type_name(first.service);
                let [first, second] =
                    [first, second].map(|it| format!("{:?} ({})", it.name, at(it.site)));
                Error::new(ErrorKind::Duplicate, format!("select for {service}"))
                    .line(format!("both {first} and {second} are selected"))
                    .help(
                        "keep one of the two; to override the application's choice in a test, build the \
                         application first, and call select on app.fork()",
                    )
            }
        };
        findings.problems.push(problem);
    }
    report_unknown_targets(wiring, hints, findings);
    let ambiguous = findings.unmet.iter().filter(|unmet| unmet.miss == Miss::Ambiguous);
    let needed: FxHashSet<_> = ambiguous.map(|unmet| unmet.key).collect();
    for candidates in &wiring.catalog.candidate_lists {
        report_rivals(wiring, candidates, needed.contains(&candidates.key), findings);
    }
}

/// Selections and decorators of something that is not there.
fn report_unknown_targets(wiring: &Wiring, hints: &mut Hints<'_>, findings: &mut Findings) {
    let candidate_lists = &wiring.catalog.candidate_lists;
    let (mut selected, mut with_names) = (FxHashSet::default(), FxHashMap::default());
    for (position, candidates) in candidate_lists.iter().enumerate() {
        if candidates.selected.is_some() && candidates.default().is_ok() {
            selected.insert(candidates.key.service);
        }
        // A type may have names on its factories alone.
        if candidates.names.is_some() {
            with_names.entry(candidates.key.service).or_insert(position);
        }
    }
    for Selection { site, service, name, .. } in &wiring.declared.selections {
        if !selected.contains(service) {
            let why = format!("selected at {}", at(site));
            let key =
                with_names.get(service).map_or(Key::plain(*service), |&it| candidate_lists[it].key);
            findings.problems.push(hints.missing(&key, Some(name), [why]));
        }
    }

    report_idle_decorators(wiring, hints, findings);
    for &(service, site) in &wiring.declared.idle_decorator_removals {
        findings.problems.push(
            Error::new(ErrorKind::Missing, format!("a decorator of {}", wiring.type_name(service)))
                .line(format!("none that is added before {} is left to remove", at(site)))
                .help("call remove_decorators after the decorator is added, and name the type that it wraps"),
        );
    }
}

fn report_idle_decorators(wiring: &Wiring, hints: &mut Hints<'_>, findings: &mut Findings) {
    let mut is_wrapping = vec![false; wiring.declared.decorators.len()];
    for decoration in wiring.nodes.iter().filter_map(|node| node.decoration.as_ref()) {
        decoration.layers.iter().for_each(|&layer| is_wrapping[layer] = true);
    }
    let mut offered = FxHashMap::default();
    for (position, candidates) in wiring.catalog.candidate_lists.iter().enumerate() {
        offered.entry(candidates.key.service).or_insert(position);
    }
    let mut reported: FxHashSet<_> = findings.unmet.iter().map(|unmet| unmet.key.service).collect();
    for (index, decorator) in wiring.declared.decorators.iter().enumerate() {
        if decorator.may_wrap_nothing || is_wrapping[index] {
            continue;
        }
        let key = Key::plain(decorator.service);
        let why = format!("the decorator at {} has nothing to wrap", at(decorator.site));
        let problem = match offered.get(&decorator.service) {
            Some(&position) => {
                let candidates = &wiring.catalog.candidate_lists[position];
                let entry = |&it: &usize| wiring.label(wiring.catalog.indexed_offers[it].entry);
                Error::new(ErrorKind::Missing, wiring.wanted(&key, None))
                    .line(why)
                    .line(format!("its .when refuses {}", listed(candidates.all.iter().map(entry))))
                    .help("correct the condition")
            }
            None if reported.insert(decorator.service) => hints.missing(&key, None, [why]),
            None => continue,
        };
        findings.problems.push(
            problem.help("if there may be nothing to wrap, write decorator(...).if_present()"),
        );
    }
}

/// Offers of one key that claim the same name, or that each claim to be the default.
fn report_rivals(
    wiring: &Wiring,
    candidates: &Candidates,
    is_needed: bool,
    findings: &mut Findings,
) {
    let entry =
        |offer_id: usize| &wiring.declared.entries[wiring.catalog.indexed_offers[offer_id].entry];
    // Each offer that repeats a name, after the first offer of that name.
    let mut rivals = Vec::new();
    if candidates.repeats_a_name() {
        for &offer_id in &candidates.all {
            let first =
                wiring.offer(offer_id).name.as_ref().and_then(|name| candidates.named(name));
            if let Some(first) = first.filter(|&first| first != offer_id) {
                rivals.push((first, offer_id));
            }
        }
    }
    sort_by_number(&mut rivals, |&(first, _)| first as u64);
    for namesakes in rivals.chunk_by(|one, next| one.0 == next.0) {
        let first = namesakes[0].0;
        let mut all = vec![first];
        all.extend(namesakes.iter().map(|it| it.1));
        findings.entries.extend(all.iter().map(|&offer_id| entry(offer_id).serial));
        let labels = listed(all.iter().map(|&offer_id| wiring.entry_label(entry(offer_id))));
        findings.problems.push(
            Error::new(
                ErrorKind::Duplicate,
                wiring.wanted(&candidates.key, wiring.offer(first).name.as_deref()),
            )
            .line(format!("registered as {labels}"))
            .help(wiring.unless_repeated(
                &all,
                "rename one, or mark the one that should win .replacing()".into(),
            )),
        );
    }

    if candidates.defaults.len() > 1 && candidates.selected.is_none() {
        findings.entries.extend(candidates.defaults.iter().map(|&offer_id| entry(offer_id).serial));
        // If something depends on the default, this is reported there, with the chain.
        if !is_needed {
            findings.problems.push(
                wiring.ambiguous(&candidates.key).help(wiring.how_to_choose(&candidates.key, None)),
            );
        }
    }
}
