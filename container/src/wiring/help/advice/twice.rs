//! Advice on what is registered twice.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Advice;
use crate::error::text::at;
use crate::lifetime::Lifetime;
use crate::registrations::{Descriptor, Kind};
use crate::wiring::Wiring;

const CALL_ONCE: &str =
    "call the function that has this line once, as services.include(function) does";

impl Wiring {
    /// One shared type, registered once for each of its traits.
    pub(super) fn split_instances(&self) -> impl Iterator<Item = Advice> {
        let (mut firsts, mut bound) = (FxHashMap::default(), FxHashSet::default());
        let shared = self.registry.descriptors.iter().filter(|it| {
            matches!(it.kind, Kind::Function | Kind::Async)
                && matches!(it.lifetime, Lifetime::Singleton | Lifetime::Scoped)
        });
        shared.filter_map(move |descriptor| {
            let kin = (
                descriptor.constructed,
                &descriptor.name,
                descriptor.lifetime == Lifetime::Singleton,
            );
            let first: &Descriptor = firsts.entry(kin).or_insert(descriptor);
            let new_bindings =
                descriptor.bindings.iter().filter(|it| bound.insert((kin, it.key))).count();
            (new_bindings == descriptor.bindings.len() && first.serial != descriptor.serial).then(
                || {
                    let predicate =
                        format!("is a second instance, beside that of {}", at(first.site));
                    let fix =
                        "to share one, register it once and chain an .implements for each trait";
                    self.advise(descriptor, &predicate, fix.into())
                },
            )
        })
    }

    /// Finds a line that registers the same thing twice. A loop's constructors capture what tells them apart.
    pub(super) fn repeats(&self) -> impl Iterator<Item = Advice> {
        let mut times = FxHashMap::default();
        self.registry.descriptors.iter().filter(|it| it.hooks.tasks == 0).filter_map(
            move |descriptor| {
                let bindings: Vec<_> =
                    descriptor.bindings.iter().map(|it| (it.key, &it.name)).collect();
                let chosen: Vec<_> = descriptor.dependencies.iter().map(|it| &it.name).collect();
                let times = times
                    .entry((descriptor.site, descriptor.stateless?(), bindings, chosen))
                    .or_insert(0);
                *times += 1;
                (*times == 2).then(|| {
                    let predicate =
                        "is registered again by the same line, so a collection has it twice";
                    self.advise(descriptor, predicate, CALL_ONCE.into())
                })
            },
        )
    }

    /// Tasks are asked to stop one at a time, so a pool of workers would go on taking jobs after the signal.
    pub(super) fn repeated_tasks(&self) -> impl Iterator<Item = Advice> {
        let (mut seen, mut advised) = (FxHashSet::default(), FxHashSet::default());
        let tasks = self.registry.descriptors.iter().filter(|it| it.hooks.tasks > 0);
        tasks.filter(move |it| !seen.insert(it.site) && advised.insert(it.site)).map(|descriptor| {
            let predicate = "is one of several tasks that this line registers, and each works on until the one before it has stopped";
            let fix = format!("run a pool of workers as one task, and give each a clone of its Stop; if there should be only one, {CALL_ONCE}");
            self.advise(descriptor, predicate, fix)
        })
    }

    /// A type that `register_auto` has found, and that is registered again to the same effect.
    pub(super) fn registered_by_hand_and_auto(&self) -> impl Iterator<Item = Advice> {
        let descriptors = &self.registry.descriptors;
        let kin = |descriptor: &Descriptor| {
            let chosen: Vec<_> = descriptor.dependencies.iter().map(|it| it.name.clone()).collect();
            Some((descriptor.stateless?(), descriptor.name.clone(), chosen))
        };
        let found: FxHashMap<_, _> = descriptors
            .iter()
            .filter(|it| it.is_auto)
            .filter_map(|it| Some((kin(it)?, it)))
            .collect();
        descriptors.iter().filter(|it| !it.is_auto).filter_map(move |descriptor| {
            let auto = found.get(&kin(descriptor)?)?;
            descriptor.bindings.iter().find(|own| auto.bindings.iter().any(|it| it.key == own.key))?;
            let predicate = format!("is also registered by register_auto ({})", at(auto.site));
            let fix = format!(
                "delete this register_type; or, to change the type's options, call remove::<{}>() between the two",
                self.type_name(descriptor.constructed.service)
            );
            Some(self.advise(descriptor, &predicate, fix))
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
            let decorator = &self.registry.decorators[layer];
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
