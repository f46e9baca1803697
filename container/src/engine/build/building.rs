//! The usual case of [`Producer::get`], which is what a request is made of: a service that is scoped, or
//! is transient and has no hooks.
//!
//! It has two steps, `begin` and `fill`. Between them the typed shell can call the constructor itself,
//! and then needs no check of the new instance's type. Each step makes no call, unless to leave all the
//! rest to the general path in `producer`.

use std::mem::{ManuallyDrop, forget};

use crate::engine::{Arguments, Producer};
use crate::lifetime::Lifetime;
use crate::storage::{Claim, Found, Instance};
use crate::trail;

/// Which of the usual cases a producer is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Route {
    Scoped,
    Transient,
    General,
}

impl Route {
    pub fn of(lifetime: Lifetime, has_hooks: bool) -> Self {
        match lifetime {
            Lifetime::Scoped => Self::Scoped,
            Lifetime::Transient if !has_hooks => Self::Transient,
            _ => Self::General,
        }
    }
}

/// Room for one call of a constructor, in the frame of its caller. Dropping it ends the step on the
/// trail, and frees a slot that is not filled.
pub(crate) struct Building<'a>(ManuallyDrop<Option<Underway<'a>>>);

struct Underway<'a> {
    arguments: Arguments<'a>,
    producer: &'a Producer,
    step: trail::Step,
    claim: Option<Claim<'a>>,
}

impl<'a> Building<'a> {
    #[inline]
    pub fn new() -> Self {
        Self(ManuallyDrop::new(None))
    }

    /// Begins on the dependent's next parameter. If that gives no instance, it has either left an error,
    /// or left the caller to construct one from the [arguments](Self::arguments).
    #[inline(never)]
    pub fn begin(&mut self, dependent: &'a mut Arguments<'_>) -> Option<Instance> {
        self.begin_on(&dependent.one().producer, dependent)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn begin_on(
        &mut self,
        producer: &'a Producer,
        dependent: &'a mut Arguments<'_>,
    ) -> Option<Instance> {
        match dependent.usual_store {
            Some(store) if producer.route == Route::Scoped => match store.glance(producer.id) {
                Some(Found::Filled(instance)) => Some(instance),
                Some(Found::Claimed(claim)) => self.enter(producer, dependent, Some(claim)),
                None => dependent.get_generally(producer, false),
            },
            _ if producer.route == Route::Transient => self.enter(producer, dependent, None),
            _ => dependent.get_generally(producer, false),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn enter(
        &mut self,
        producer: &'a Producer,
        dependent: &'a mut Arguments<'_>,
        claim: Option<Claim<'a>>,
    ) -> Option<Instance> {
        let Some(step) = trail::enter_if_shallow(producer.id) else {
            return dependent.get_generally(producer, claim.map(forget).is_some());
        };
        let arguments = dependent.of_dependency(&producer.links);
        self.0 = ManuallyDrop::new(Some(Underway { arguments, producer, step, claim }));
        None
    }

    #[inline]
    pub fn arguments(&mut self) -> Option<&mut Arguments<'a>> {
        self.0.as_mut().map(|it| &mut it.arguments)
    }

    #[inline]
    pub fn has_slot(&self) -> bool {
        matches!(*self.0, Some(Underway { claim: Some(_), .. }))
    }

    /// Runs the hooks of a scoped instance, and fills its slot. If that fails, it leaves an error.
    #[inline(never)]
    pub fn fill(&mut self, instance: Instance) -> bool {
        let Some(Underway {
            producer: Producer { hooks: None, .. }, step, claim: Some(claim), ..
        }) = &*self.0
        else {
            return self.fill_generally(instance);
        };
        if let Some(instance) = claim.fill_at_once(instance) {
            return self.fill_generally(instance);
        }
        step.end();
        self.0 = ManuallyDrop::new(None);
        true
    }

    #[inline(never)]
    fn fill_generally(&mut self, instance: Instance) -> bool {
        let Some(Underway { arguments, producer, step, claim: Some(claim) }) = self.0.take() else {
            unreachable!("it has a slot")
        };
        drop(step);
        let filled =
            producer.apply_hooks(&instance, arguments.cx).and_then(|()| claim.fill(instance));
        arguments.failure.catch(filled).is_some()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn finish(&mut self, built: Option<Instance>) -> Option<Instance> {
        if self.has_slot() {
            return built.filter(|instance| self.fill(instance.clone()));
        }
        *self.0 = None;
        built
    }

    #[inline(never)]
    fn end(&mut self) {
        *self.0 = None;
    }
}

impl Drop for Building<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.0.is_some() {
            self.end();
        }
    }
}

impl Arguments<'_> {
    /// The instance for the next parameter, with its type erased.
    #[inline(never)]
    pub(crate) fn produce(&mut self) -> Option<Instance> {
        let producer = &self.one().producer;
        self.produce_by(producer)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn produce_by(&mut self, producer: &Producer) -> Option<Instance> {
        let mut building = Building::new();
        let found = building.begin_on(producer, self);
        let (None, Some(arguments)) = (&found, building.arguments()) else { return found };
        let built = producer.construct(arguments);
        building.finish(built)
    }

    /// `frees_slot` is for a claim that the caller has forgotten.
    #[cold]
    #[inline(never)]
    fn get_generally(&mut self, producer: &Producer, frees_slot: bool) -> Option<Instance> {
        if frees_slot {
            self.cx.store().remove(producer.id);
        }
        self.failure.catch(producer.get_generally(self.cx))
    }
}
