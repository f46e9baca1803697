//! Reports registrations that conflict with each other, and calls such as `replace`, `select` or
//! `decorate` that refer to a service which is not registered.

use rustc_hash::{FxHashMap, FxHashSet};

use super::catalog::{Candidates, Miss};
use super::help::hints::Hints;
use super::{Findings, Wiring};
use crate::error::text::{at, listed};
use crate::error::{Error, ErrorKind};
use crate::key::Key;
use crate::registrations::{Binding, Descriptor, Removal, Selection};
use crate::sorting::sort_by_number;

/// A wiring mistake found while applying `remove`, `select` or `replacing`. Applying those calls
/// changes the registrations, so each variant keeps the data that its error message needs.
pub(super) enum Conflict {
    /// A registration is meant to replace another registration, but no registration matches its type and name.
    ReplacesNothing(Descriptor),
    /// A registration is meant to replace a service, but its target is ambiguous. The replacement has no name, and the
    /// service has several registrations and no default.
    ReplacesSeveral(Descriptor, Key),
    /// A call of `remove` that matches no earlier registration.
    RemovesNothing(Removal),
    /// Two calls of `select` on one builder that choose different names for the same type.
    SelectedTwice(Selection, Selection),
}

/// Adds problems to `findings` for registrations and builder calls that contradict each other or have no target.
///
/// `conflicts` lists the mistakes that were found earlier, while applying `remove`, `select` and `replacing`, and each
/// becomes a problem. This function also reports each decorator that wraps nothing, and each call of `select` or
/// `remove_decorators` that matches nothing. Finally, it reports registrations of one type that share a name, and types
/// that have several registrations marked `as_default`.
pub(super) fn report(
    wiring: &Wiring,
    conflicts: Vec<Conflict>,
    hints: &mut Hints<'_>,
    findings: &mut Findings,
) {
    for conflict in conflicts {
        if let Conflict::ReplacesNothing(descriptor) = &conflict {
            findings.descriptors.insert(descriptor.serial);
        }
        findings.problems.push(conflict_error(wiring, conflict, hints));
    }
    report_unknown_selections(wiring, hints, findings);
    report_unused_decorators(wiring, hints, findings);
    report_unmatched_decorator_removals(wiring, findings);

    let mut ambiguous_dependencies = FxHashSet::default();
    for unmet in &findings.unmet {
        if unmet.miss == Miss::Ambiguous {
            ambiguous_dependencies.insert(unmet.key);
        }
    }
    for candidates in &wiring.catalog.candidate_lists {
        report_repeated_names(wiring, candidates, findings);
        let has_dependents = ambiguous_dependencies.contains(&candidates.key);
        report_several_defaults(wiring, candidates, has_dependents, findings);
    }
}

/// Returns the error that describes a conflict, with its hint.
fn conflict_error(wiring: &Wiring, conflict: Conflict, hints: &mut Hints<'_>) -> Error {
    match conflict {
        Conflict::ReplacesNothing(descriptor) => {
            let Binding { key, name, .. } = &descriptor.bindings[0];
            Error::new(ErrorKind::Missing, wiring.wanted(key, name.as_deref()))
                .line(format!("{} has nothing to replace", wiring.descriptor_label(&descriptor)))
                .lines(hints.for_replacement(&descriptor))
        }
        Conflict::ReplacesSeveral(descriptor, key) => {
            let help =
                wiring.unless_repeated(wiring.contenders(&key), wiring.how_to_replace_one(&key));
            wiring
                .ambiguous(&key)
                .line(format!("{} could replace any of them", wiring.descriptor_label(&descriptor)))
                .help(help)
        }
        Conflict::RemovesNothing(Removal { site, service, .. }) => Error::new(
            ErrorKind::Missing,
            wiring.type_name(service),
        )
        .line(format!("nothing that is registered before {} builds or offers it", at(site)))
        .help("call remove after the registration, and name the type that it builds or implements"),
        Conflict::SelectedTwice(first, second) => {
            let describe =
                |selection: &Selection| format!("{:?} ({})", selection.name, at(selection.site));
            Error::new(
                ErrorKind::Duplicate,
                format!("select for {}", wiring.type_name(first.service)),
            )
            .line(format!("both {} and {} are selected", describe(&first), describe(&second)))
            .help(
                "keep one of the two; to override the application's choice in a test, build the \
                     application first, and call select on app.fork()",
            )
        }
    }
}

/// Reports each call of `select::<T>(name)` for which no registration of `T` has that name.
fn report_unknown_selections(wiring: &Wiring, hints: &mut Hints<'_>, findings: &mut Findings) {
    let candidate_lists = &wiring.catalog.candidate_lists;
    let mut valid_selections = FxHashSet::default();
    // The hint lists the known names of the type. A type has a separate list of registrations for each type of
    // run-time argument, so the hint uses the first list that has any names.
    let mut first_list_with_names = FxHashMap::default();
    for (position, candidates) in candidate_lists.iter().enumerate() {
        if candidates.selected.is_some() && candidates.default().is_ok() {
            valid_selections.insert(Key::plain(candidates.key.service));
        }
        if candidates.names.is_some() {
            first_list_with_names.entry(candidates.key.service).or_insert(position);
        }
    }
    for Selection { site, service, name, .. } in &wiring.registry.selections {
        if valid_selections.contains(&Key::plain(*service)) {
            continue;
        }
        let key = match first_list_with_names.get(service) {
            Some(&position) => candidate_lists[position].key,
            None => Key::plain(*service),
        };
        let reason = format!("selected at {}", at(site));
        findings.problems.push(hints.missing(&key, Some(name), reason));
    }
}

/// Reports each decorator that finds no registration to wrap. A decorator is not reported if it is optional
/// (`.if_present()`), if it was removed, or if its service was removed.
fn report_unused_decorators(wiring: &Wiring, hints: &mut Hints<'_>, findings: &mut Findings) {
    let mut is_used = vec![false; wiring.registry.decorators.len()];
    for decoration in wiring.nodes.iter().filter_map(|node| node.decoration.as_ref()) {
        for &layer in &decoration.layers {
            is_used[layer] = true;
        }
    }
    let mut first_list_of_service = FxHashMap::default();
    for (position, candidates) in wiring.catalog.candidate_lists.iter().enumerate() {
        first_list_of_service.entry(candidates.key.service).or_insert(position);
    }
    // A missing service is one problem, however many dependents and decorators it has.
    let mut reported = FxHashSet::default();
    for unmet in &findings.unmet {
        reported.insert(Key::plain(unmet.key.service));
    }

    for (index, decorator) in wiring.registry.decorators.iter().enumerate() {
        if decorator.may_wrap_nothing || is_used[index] {
            continue;
        }
        let key = Key::plain(decorator.service);
        let reason = format!("the decorator at {} has nothing to wrap", at(decorator.site));
        let problem = if let Some(&position) = first_list_of_service.get(&decorator.service) {
            // The service is registered, so the decorator's conditions rejected every registration.
            let rejected = &wiring.catalog.candidate_lists[position].all;
            let label = |&binding: &usize| {
                wiring.label(wiring.catalog.indexed_bindings[binding].descriptor)
            };
            Error::new(ErrorKind::Missing, wiring.wanted(&key, None))
                .line(reason)
                .line(format!("its .when refuses {}", listed(rejected.iter().map(label))))
                .help("correct the condition")
        } else if reported.insert(key) {
            hints.missing(&key, None, reason)
        } else {
            continue;
        };
        findings.problems.push(
            problem.help("if there may be nothing to wrap, write decorator(...).if_present()"),
        );
    }
}

/// Reports each call of `remove_decorators` that found no decorator to remove.
fn report_unmatched_decorator_removals(wiring: &Wiring, findings: &mut Findings) {
    for &(service, site) in &wiring.registry.idle_decorator_removals {
        findings.problems.push(
            Error::new(ErrorKind::Missing, format!("a decorator of {}", wiring.type_name(service)))
                .line(format!("none that is added before {} is left to remove", at(site)))
                .help("call remove_decorators after the decorator is added, and name the type that it wraps"),
        );
    }
}

/// Reports one `Duplicate` problem for each name that several of the `candidates` have.
fn report_repeated_names(wiring: &Wiring, candidates: &Candidates, findings: &mut Findings) {
    if !candidates.repeats_a_name() {
        return;
    }
    // Each pair is the first binding with some name, and a later binding with the same name.
    let mut repeats = Vec::new();
    for &binding in &candidates.all {
        let Some(name) = &wiring.binding(binding).name else { continue };
        if let Some(first) = candidates.named(name).filter(|&first| first != binding) {
            repeats.push((first, binding));
        }
    }
    sort_by_number(&mut repeats, |&(first, _)| first as u64);

    for same_name in repeats.chunk_by(|(first, _), (next_first, _)| first == next_first) {
        let (first, _) = same_name[0];
        let mut bindings = vec![first];
        bindings.extend(same_name.iter().map(|&(_, later)| later));
        let descriptors = bindings.iter().map(|&binding| wiring.descriptor_of_binding(binding));
        findings.descriptors.extend(descriptors.clone().map(|descriptor| descriptor.serial));

        let subject = wiring.wanted(&candidates.key, wiring.binding(first).name.as_deref());
        let labels = listed(descriptors.map(|descriptor| wiring.descriptor_label(descriptor)));
        let help = "rename one, or mark the one that should win .replacing()";
        findings.problems.push(
            Error::new(ErrorKind::Duplicate, subject)
                .line(format!("registered as {labels}"))
                .help(wiring.unless_repeated(&bindings, help.into())),
        );
    }
}

/// Reports an `Ambiguous` problem if several registrations of one type are marked `as_default`, and no call of `select`
/// chooses between them. Also records those registrations in `findings`, so that the dependency graph shows them as
/// faulty.
///
/// `has_dependents` says whether anything asks for the type without giving a name. Such a lookup fails with its own
/// `Ambiguous` problem, so this function then records the registrations but does not add a second problem.
fn report_several_defaults(
    wiring: &Wiring,
    candidates: &Candidates,
    has_dependents: bool,
    findings: &mut Findings,
) {
    if candidates.defaults.len() < 2 || candidates.selected.is_some() {
        return;
    }
    for &binding in &candidates.defaults {
        findings.descriptors.insert(wiring.descriptor_of_binding(binding).serial);
    }
    if !has_dependents {
        let key = &candidates.key;
        findings.problems.push(wiring.ambiguous(key).help(wiring.how_to_choose(key, None)));
    }
}
