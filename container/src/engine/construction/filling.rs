//! Where a cached instance lives, and the steps from claiming its slot there to filling it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::engine::construction::attempt::Attempt;
use crate::engine::construction::context::Context;
use crate::engine::construction::producer::Producer;
use crate::engine::owners::root::Root;
use crate::error::{Error, Result};
use crate::lifetime::Lifetime;
use crate::stack::{Frame, ServiceId, errors};
use crate::storage::{Claim, Instance, Store, ThreadStore};

/// Where a cached lifetime keeps its instance.
#[derive(Clone, Copy)]
pub(crate) enum CacheLocation<'a> {
    Resolve(&'a Store),
    Scope(&'a Store),
    Container(&'a Arc<Root>),
    Thread(&'a ThreadStore),
}

impl<'a> CacheLocation<'a> {
    #[inline]
    pub fn store(self) -> &'a Store {
        match self {
            Self::Resolve(store) | Self::Scope(store) => store,
            Self::Container(root) => &root.store,
            Self::Thread(thread) => &thread.instances,
        }
    }

    /// The step that whoever builds this service has on the trail.
    #[inline]
    pub fn frame(self, service: ServiceId, context: &Context<'_>) -> Frame {
        match self {
            Self::Resolve(_) | Self::Scope(_) => context.frame(service),
            Self::Container(_) | Self::Thread(_) => service.into(),
        }
    }
}

impl Producer {
    /// `thread` keeps the calling thread's store alive, if that is the home.
    #[inline]
    pub fn cache_location<'a>(
        &self,
        context: &Context<'a>,
        thread: &'a mut Option<Arc<ThreadStore>>,
    ) -> Result<CacheLocation<'a>> {
        match self.lifetime {
            Lifetime::Scoped => match context.scope {
                Some(scope) => Ok(CacheLocation::Scope(&scope.store)),
                None => Err(self.lifetime_mismatch(context)),
            },
            Lifetime::Singleton => match &self.is_disposed_elsewhere {
                Some(it) if it.load(Ordering::Acquire) => Err(errors::disposed_by_source(self.id)),
                _ => Ok(CacheLocation::Container(Root::owner_of_singleton(context.root, self.id))),
            },
            Lifetime::PerThread => match context.attempt.and_then(Attempt::constructing) {
                Some(it) if it.lifetime != Lifetime::PerThread => {
                    Err(self.lifetime_mismatch(context))
                }
                _ => Ok(CacheLocation::Thread(thread.insert(ThreadStore::current(context.root)?))),
            },
            _ => Ok(CacheLocation::Resolve(context.per_resolve.store())),
        }
    }

    #[cold]
    fn lifetime_mismatch(&self, context: &Context<'_>) -> Error {
        match context.long_lived() {
            Some(it) => errors::captive(self.id, self.lifetime, it.service, it.lifetime),
            None => errors::outside_scope(self.id),
        }
    }
}

/// A claimed slot whose instance is being built. Dropping it frees the slot.
pub(super) enum Filling<'a> {
    /// Whatever is built on the way belongs to the scope or resolve, even if this instance fails.
    Plain(Claim<'a>),
    /// What is built on the way is disposed again if this instance is not finished.
    InAttempt(Box<(Attempt<'a>, CacheLocation<'a>)>),
}

impl<'a> Filling<'a> {
    /// `suspends` tells whether the builder is a future, which could be cancelled half way.
    #[inline]
    pub fn begin(
        producer: &Producer,
        (cache_location, claim): (CacheLocation<'a>, Claim<'a>),
        context: &Context<'a>,
        suspends: bool,
    ) -> Self {
        match cache_location {
            CacheLocation::Resolve(_) => Self::Plain(claim),
            CacheLocation::Scope(_) if !(suspends && producer.may_leave_disposables()) => {
                Self::Plain(claim)
            }
            _ => Self::InAttempt(Self::attempt(producer, (cache_location, claim), context)),
        }
    }

    fn attempt(
        producer: &Producer,
        (cache_location, claim): (CacheLocation<'a>, Claim<'a>),
        context: &Context<'a>,
    ) -> Box<(Attempt<'a>, CacheLocation<'a>)> {
        let service = (producer.id, producer.lifetime);
        let attempt = match cache_location {
            CacheLocation::Scope(_) | CacheLocation::Resolve(_) => {
                Attempt::in_scope(context, claim)
            }
            CacheLocation::Container(root) => Attempt::for_long_lived(root, service, Some(claim)),
            CacheLocation::Thread(_) => Attempt::for_long_lived(context.root, service, Some(claim)),
        };
        Box::new((attempt, cache_location))
    }

    /// The context to build the instance in, if that is not the caller's.
    #[inline]
    pub fn context<'b>(&'b self, caller: &Context<'b>) -> Option<Context<'b>> {
        match self {
            // Others in the scope will share the instance, so the caller's attempt may not clean it up.
            Self::Plain(_) => {
                caller.attempt?.long_lived.is_none().then_some(Context { attempt: None, ..*caller })
            }
            Self::InAttempt(attempt) => Some(attempt.0.context(caller)),
        }
    }

    /// Fills the slot, or frees it if building has failed.
    // Inlining this, with the other steps of filling a slot, makes a request some 15% quicker.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn finish(self, producer: &Producer, built: Result<Instance>) -> Result<Instance> {
        match self {
            Self::Plain(claim) => claim.fill(built?),
            Self::InAttempt(attempt) => Ok(Self::finish_attempt(attempt, producer, built)?),
        }
    }

    #[inline(never)]
    #[expect(clippy::boxed_local, reason = "it keeps the caller's frame small")]
    fn finish_attempt(
        boxed: Box<(Attempt<'_>, CacheLocation<'_>)>,
        producer: &Producer,
        built: Result<Instance>,
    ) -> Result<Instance> {
        let (attempt, cache_location) = *boxed;
        let (instance, group) = attempt.finish(built)?;
        match cache_location {
            CacheLocation::Thread(thread) => {
                thread.groups.lock().extend(group.map(|it| (producer.id, it)))
            }
            CacheLocation::Container(_) => producer.is_built.store(true, Ordering::Release),
            CacheLocation::Resolve(_) | CacheLocation::Scope(_) => {}
        }
        Ok(instance)
    }
}
