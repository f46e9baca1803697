//! What the engine holds while the typed shell calls a sync constructor itself.
//!
//! None of this is inlined. Copied into each of a user's constructors, it would make the release
//! build of a large application half as long again.

use std::mem::ManuallyDrop;

use super::producer::{Place, is_traced};
use crate::engine::{Arguments, Context, Producer};
use crate::error::Result;
use crate::lifetime::Lifetime;
use crate::storage::{Claim, Found, Instance};
use crate::trail;

/// Room in the shell's frame. Dropping it ends the step on the trail, and frees a slot that is not filled.
pub(crate) struct Building<'a>(ManuallyDrop<Option<Underway<'a>>>);

struct Underway<'a> {
    arguments: Arguments<'a>,
    step: trail::Step,
    claim: Option<Claim<'a>>,
}

pub(crate) enum Begun<'b, 'a> {
    Done(Result<Instance>),
    /// The caller is to construct it from these, and then to fill the slot, if there is one.
    Construct(&'b mut Arguments<'a>),
}

impl<'a> Building<'a> {
    pub const NOT_BEGUN: Self = Self(ManuallyDrop::new(None));

    /// [`Producer::get`], which in the usual cases leaves the constructor to the caller.
    #[inline(never)]
    pub fn begin(&mut self, producer: &'a Producer, cx: &'a Context<'a>) -> Begun<'_, 'a> {
        let claim = match (producer.lifetime, cx.scope) {
            (Lifetime::Scoped, Some(scope)) => match scope.store.try_find(producer.id, false) {
                Some(Found::Filled(instance)) => return Begun::Done(Ok(instance)),
                Some(Found::Claimed(claim)) if cx.attempt.is_none() && !is_traced() => Some(claim),
                Some(Found::Claimed(claim)) => return by_engine(producer, cx, Some(claim)),
                None => return by_engine(producer, cx, None),
            },
            (Lifetime::Transient, _) if producer.hooks.is_none() => None,
            _ => return by_engine(producer, cx, None),
        };
        match producer.require_owner(cx).and_then(|()| trail::enter(producer.id)) {
            Ok(step) => {
                let arguments = Arguments::new(cx, &producer.links, None, &mut []);
                self.0 = ManuallyDrop::new(Some(Underway { arguments, step, claim }));
                Begun::Construct(&mut self.0.as_mut().expect("it was just set").arguments)
            }
            Err(error) => Begun::Done(Err(error)),
        }
    }

    #[inline]
    pub fn has_slot(&self) -> bool {
        matches!(*self.0, Some(Underway { claim: Some(_), .. }))
    }

    /// Runs the hooks of a scoped instance, and fills its slot.
    #[inline(never)]
    pub fn fill(&mut self, producer: &Producer, instance: Instance) -> Result<()> {
        let Some(Underway { arguments, step, claim: Some(claim) }) = self.0.take() else {
            unreachable!("it has a slot")
        };
        drop(step);
        match producer.hooks {
            None => claim.fill(instance),
            Some(_) => claim.fill(producer.apply_hooks(instance, arguments.cx)?),
        }
    }

    #[inline(never)]
    fn end(&mut self) {
        *self.0 = None;
    }
}

#[cold]
fn by_engine<'b, 'a>(
    producer: &Producer,
    cx: &Context<'_>,
    claim: Option<Claim<'_>>,
) -> Begun<'b, 'a> {
    Begun::Done(match claim.zip(cx.scope) {
        Some((claim, scope)) => {
            producer.fill(Place::Scope(&scope.store), claim, cx, producer.span())
        }
        None => producer.get(cx, None),
    })
}

impl Drop for Building<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.0.is_some() {
            self.end();
        }
    }
}
