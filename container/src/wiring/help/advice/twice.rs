//! Advice on what is registered twice.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Advice;
use crate::error::text::at;
use crate::lifetime::Lifetime;
use crate::registrations::{Entry, Kind};
use crate::wiring::Wiring;

const CALL_ONCE: &str =
    "call the function that has this line once, as services.include(function) does";

impl Wiring {
    /// One shared type, registered once for each of its traits.
    pub(super) fn split_instances(&self) -> impl Iterator<Item = Advice> {
        let (mut firsts, mut offered) = (FxHashMap::default(), FxHashSet::default());
        let shared = self.declared.entries.iter().filter(|it| {
            matches!(it.kind, Kind::Function | Kind::Async)
                && matches!(it.lifetime, Lifetime::Singleton | Lifetime::Scoped)
        });
        shared.filter_map(move |entry| {
            let kin = (entry.product, &entry.name, entry.lifetime == Lifetime::Singleton);
            let first: &Entry = firsts.entry(kin).or_insert(entry);
            let new_offers = entry.offers.iter().filter(|it| offered.insert((kin, it.key))).count();
            (new_offers == entry.offers.len() && first.serial != entry.serial).then(|| {
                let predicate = format!("is a second instance, beside that of {}", at(first.site));
                let fix = "to share one, register it once and chain an .implements for each trait";
                self.advise(entry, &predicate, fix.into())
            })
        })
    }

    /// Finds a line that registers the same thing twice. A loop's constructors capture what tells them apart.
    pub(super) fn repeats(&self) -> impl Iterator<Item = Advice> {
        let mut times = FxHashMap::default();
        self.declared.entries.iter().filter(|it| it.hooks.tasks == 0).filter_map(move |entry| {
            let offers: Vec<_> = entry.offers.iter().map(|it| (it.key, &it.name)).collect();
            let chosen: Vec<_> = entry.needs.iter().map(|it| &it.name).collect();
            let times = times.entry((entry.site, entry.stateless?(), offers, chosen)).or_insert(0);
            *times += 1;
            (*times == 2).then(|| {
                let predicate =
                    "is registered again by the same line, so a collection has it twice";
                self.advise(entry, predicate, CALL_ONCE.into())
            })
        })
    }

    /// Tasks are asked to stop one at a time, so a pool of workers would go on taking jobs after the signal.
    pub(super) fn repeated_tasks(&self) -> impl Iterator<Item = Advice> {
        let (mut seen, mut advised) = (FxHashSet::default(), FxHashSet::default());
        let tasks = self.declared.entries.iter().filter(|it| it.hooks.tasks > 0);
        tasks.filter(move |it| !seen.insert(it.site) && advised.insert(it.site)).map(|entry| {
            let predicate = "is one of several tasks that this line registers, and each works on until the one before it has stopped";
            let fix = format!("run a pool of workers as one task, and give each a clone of its Stop; if there should be only one, {CALL_ONCE}");
            self.advise(entry, predicate, fix)
        })
    }

    /// A type that `register_auto` has found, and that is registered again to the same effect.
    pub(super) fn registered_by_hand_and_auto(&self) -> impl Iterator<Item = Advice> {
        let entries = &self.declared.entries;
        let kin = |entry: &Entry| {
            let chosen: Vec<_> = entry.needs.iter().map(|it| it.name.clone()).collect();
            Some((entry.stateless?(), entry.name.clone(), chosen))
        };
        let found: FxHashMap<_, _> =
            entries.iter().filter(|it| it.is_auto).filter_map(|it| Some((kin(it)?, it))).collect();
        entries.iter().filter(|it| !it.is_auto).filter_map(move |entry| {
            let auto = found.get(&kin(entry)?)?;
            entry.offers.iter().find(|own| auto.offers.iter().any(|it| it.key == own.key))?;
            let predicate = format!("is also registered by register_auto ({})", at(auto.site));
            let fix = format!(
                "delete this register_type; or, to change the type's options, call remove::<{}>() between the two",
                self.type_name(entry.product.service)
            );
            Some(self.advise(entry, &predicate, fix))
        })
    }

    /// Finds a line that runs twice, and wraps the same service in the same way.
    pub(super) fn repeated_decorators(&self) -> impl Iterator<Item = Advice> {
        let (mut seen, mut advised) = (FxHashSet::default(), FxHashSet::default());
        let decorations = self
            .nodes
            .iter()
            .enumerate()
            .filter_map(|(node, it)| Some((node, it.decoration.as_ref()?)));
        let layers =
            decorations.flat_map(|(node, it)| it.layers.iter().map(move |&layer| (node, layer)));
        layers.filter_map(move |(node, layer)| {
            let decorator = &self.declared.decorators[layer];
            let line = (decorator.site, decorator.stateless?());
            (!seen.insert((node, line)) && advised.insert(line)).then(|| Advice {
                message: format!(
                    "the decorator of {} ({}) is added again by the same line, so it wraps the service twice",
                    self.type_name(decorator.service),
                    at(decorator.site)
                ),
                fix: CALL_ONCE.into(),
                location: decorator.site,
            })
        })
    }
}
