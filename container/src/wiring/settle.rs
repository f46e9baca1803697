//! Applies removals, fallbacks, replacements and selections to the declarations.

use rustc_hash::{FxHashMap, FxHashSet};

use super::catalog::offers;
use super::conflicts::Conflict;
use crate::key::{Key, Name};
use crate::registrations::{Declarations, Entry, Kind, Selection};

/// Drops whatever yields or is replaced, so that each remaining offer stands for itself. A fork
/// starts from the result, so its own changes cannot redirect an earlier replacement.
pub(super) fn settle(declared: &mut Declarations) -> Vec<Conflict> {
    let mut conflicts = Vec::new();
    if !declared.removals.is_empty() {
        settle_removals(declared, &mut conflicts);
    }
    settle_selections(&mut declared.selections, &mut conflicts);
    merge_inputs(&mut declared.entries);
    if declared.stand_ins.is_some() {
        super::stand_ins::drop_superseded(&mut declared.entries);
    }
    if offers(&declared.entries).any(|(.., offer)| offer.is_fallback) {
        settle_fallbacks(&mut declared.entries);
    }
    if offers(&declared.entries).any(|(.., offer)| offer.is_replacing) {
        super::replacing::settle(declared, &mut conflicts);
    }
    let replaced =
        declared.entries.iter().filter(|it| it.kind == Kind::Input && it.offers.is_empty());
    declared.replaced_inputs.extend(replaced.map(|input| input.product.service));
    declared.entries.retain(|entry| !entry.offers.is_empty());
    conflicts
}

fn settle_removals(declared: &mut Declarations, conflicts: &mut Vec<Conflict>) {
    let removals = std::mem::take(&mut declared.removals);
    let mut by_service = FxHashMap::<_, Vec<_>>::default();
    for (position, removal) in removals.iter().enumerate() {
        by_service.entry(removal.service).or_default().push(position);
    }
    let place = |service, name: Option<&Name>| (Key::plain(service), name.cloned());

    let (mut effective, mut gone) = (FxHashSet::default(), FxHashSet::default());
    declared.entries.retain(|entry| {
        let offered = entry.offers.iter().map(|offer| offer.key.service);
        let later = offered.chain([entry.product.service]).filter_map(|service| {
            let positions = by_service.get(&service)?;
            positions.get(positions.partition_point(|&it| removals[it].serial < entry.serial))
        });
        let Some(&first) = later.min() else { return true };
        effective.insert(removals[first].serial);
        for offer in &entry.offers {
            gone.insert(place(offer.key.service, offer.name.as_ref()));
        }
        declared
            .replaced_inputs
            .extend((entry.kind == Kind::Input).then_some(entry.product.service));
        false
    });
    let idle = removals.into_iter().filter(|it| !effective.contains(&it.serial));
    conflicts.extend(idle.map(Conflict::RemovesNothing));

    // What spoke of a removed registration is no mistake now.
    let services: FxHashSet<_> = gone.iter().map(|(key, _)| key.service).collect();
    for decorator in &mut declared.decorators {
        decorator.may_wrap_nothing |= services.contains(&decorator.service);
    }
    for (.., offer) in offers(&declared.entries) {
        gone.remove(&place(offer.key.service, offer.name.as_ref()));
    }
    declared.selections.retain(|it| !gone.contains(&place(it.service, Some(&it.name))));
}

/// Keeps the first declaration of each scope input, which is optional if any of them is.
fn merge_inputs(entries: &mut Vec<Entry>) {
    let optional: FxHashSet<_> =
        entries.iter().filter(|it| it.is_optional).map(|it| it.product).collect();
    let mut seen = FxHashSet::default();
    entries.retain(|entry| entry.kind != Kind::Input || seen.insert(entry.product));
    for input in entries.iter_mut().filter(|entry| entry.kind == Kind::Input) {
        input.is_optional = optional.contains(&input.product);
    }
}

fn settle_selections(selections: &mut Vec<Selection>, conflicts: &mut Vec<Conflict>) {
    let mut positions = FxHashMap::default();
    for selection in std::mem::take(selections) {
        let position = *positions.entry(selection.service).or_insert(selections.len());
        match selections.get_mut(position) {
            None => selections.push(selection),
            Some(earlier) if earlier.inherited || earlier.name == selection.name => {
                *earlier = selection
            }
            Some(earlier) => conflicts.push(Conflict::SelectedTwice(earlier.clone(), selection)),
        }
    }
    selections.iter_mut().for_each(|selection| selection.inherited = true);
}

fn settle_fallbacks(entries: &mut [Entry]) {
    let firm = offers(entries).filter(|(.., offer)| !offer.is_fallback && !offer.is_replacing);
    let mut taken: FxHashSet<_> = firm.map(|(.., offer)| (offer.key, offer.name.clone())).collect();
    for entry in entries {
        entry
            .offers
            .retain(|offer| !offer.is_fallback || taken.insert((offer.key, offer.name.clone())));
    }
}
