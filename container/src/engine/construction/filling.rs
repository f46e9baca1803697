//! Chooses where a service's instance is cached, and manages the cache entry (the *slot*) while the instance is built.
//! A caller first claims the empty slot, so that no other caller builds the same instance, and then fills the slot.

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

/// The store in which a service's instance is cached, which depends on the service's lifetime.
#[derive(Clone, Copy)]
pub(crate) enum CacheLocation<'a> {
    /// The cache for services with the per-resolve lifetime. Each such service is built once during a user's call of
    /// `resolve`, and is shared by everything that the call builds.
    Resolve(&'a Store),
    /// A scope's cache, which keeps the instances of scoped services.
    Scope(&'a Store),
    /// The container whose cache keeps a singleton. If a child container shares its parent's singleton, this is the
    /// parent or an earlier ancestor.
    Container(&'a Arc<Root>),
    /// The calling thread's cache, which keeps the instances of per-thread services.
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

    /// Returns a `Frame`, the record which says that `service` is being built for this cache.
    ///
    /// Each thread keeps a stack of frames to detect cycles. A thread that finds this frame on its own stack reports a
    /// cycle, instead of waiting for itself to build `service`.
    #[inline]
    pub fn frame(self, service: ServiceId, context: &Context<'_>) -> Frame {
        match self {
            Self::Resolve(_) | Self::Scope(_) => context.frame(service),
            // Singletons and per-thread services are built outside the caller's scope.
            Self::Container(_) | Self::Thread(_) => service.into(),
        }
    }
}

impl Producer {
    /// Returns the cache that keeps this service's instance. Returns an error if `context` may not use the service, as
    /// when a scoped service is resolved without a scope.
    ///
    /// Pass an empty `Option` as `thread`. For a per-thread service, this function stores the calling thread's cache in
    /// that `Option`, so that the result can borrow the cache.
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
                Some(is_disposed) if is_disposed.load(Ordering::Acquire) => {
                    Err(errors::disposed_by_source(self.id))
                }
                _ => Ok(CacheLocation::Container(Root::owner_of_singleton(context.root, self.id))),
            },
            Lifetime::PerThread => match context.attempt.and_then(Attempt::constructing) {
                // A singleton or pooled instance would carry this thread's instance to other threads.
                Some(dependent) if dependent.lifetime != Lifetime::PerThread => {
                    Err(self.lifetime_mismatch(context))
                }
                _ => Ok(CacheLocation::Thread(thread.insert(ThreadStore::current(context.root)?))),
            },
            // Only the per-resolve lifetime is left, because transient and pooled services have no slot.
            _ => Ok(CacheLocation::Resolve(context.per_resolve.store())),
        }
    }

    /// Returns the error for a resolve that breaks this service's lifetime rules. If a longer-lived service such as a
    /// singleton is being built, the error says that it would capture this service. Otherwise the error says that this
    /// scoped service was resolved outside any scope.
    #[cold]
    fn lifetime_mismatch(&self, context: &Context<'_>) -> Error {
        match context.long_lived() {
            Some(dependent) => {
                errors::captive(self.id, self.lifetime, dependent.service, dependent.lifetime)
            }
            None => errors::outside_scope(self.id),
        }
    }
}

/// A reserved cache entry whose instance is being built. Dropping this value releases the reservation, so that another
/// caller can build the instance.
pub(super) enum Filling<'a> {
    /// A construction that only has to release its cache entry if it fails. Any dependencies that were already built
    /// are disposed later by their owner, for example when the scope closes.
    Plain(Claim<'a>),
    /// A construction that tracks the transient dependencies built for the instance. If the construction is abandoned,
    /// those transients are disposed.
    InAttempt(Box<SlotAttempt<'a>>),
}

/// An attempt to construct a cached instance, together with the store that will cache the instance.
pub(super) struct SlotAttempt<'a> {
    attempt: Attempt<'a>,
    cache_location: CacheLocation<'a>,
}

impl<'a> Filling<'a> {
    /// Begins building the instance for the cache entry that `claim` has reserved. `suspends` is true if the caller
    /// will await during the construction, and so may be cancelled halfway.
    #[inline]
    pub fn begin(
        producer: &Producer,
        cache_location: CacheLocation<'a>,
        claim: Claim<'a>,
        context: &Context<'a>,
        suspends: bool,
    ) -> Self {
        match cache_location {
            CacheLocation::Resolve(_) => Self::Plain(claim),
            // An attempt costs an allocation. A scoped service needs an attempt only if a cancellation could leave
            // disposable transients behind.
            CacheLocation::Scope(_) if !(suspends && producer.may_leave_disposables()) => {
                Self::Plain(claim)
            }
            _ => Self::InAttempt(SlotAttempt::begin(producer, cache_location, claim, context)),
        }
    }

    /// Returns the context in which to build the instance, or `None` if `caller` can be used unchanged. For example, a
    /// singleton needs a context without the caller's scope.
    #[inline]
    pub fn context<'b>(&'b self, caller: &Context<'b>) -> Option<Context<'b>> {
        match self {
            Self::Plain(_) => match caller.attempt?.long_lived {
                // Other services in the scope will share this instance, so it must survive a cancellation of the
                // caller's attempt. Build it outside that attempt.
                None => Some(Context { attempt: None, ..*caller }),
                // A long-lived instance has its own per-resolve services, which are cleaned up with that instance.
                Some(_) => None,
            },
            Self::InAttempt(boxed) => Some(boxed.attempt.context(caller)),
        }
    }

    /// Stores the built instance in its reserved cache entry, and returns the instance. If `built` is an error,
    /// releases the reservation and returns that error.
    ///
    /// Returns a `Closed` error if the scope or container began to close during the construction.
    // Inlining this function and the other steps of filling a slot makes a request about 15% faster.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn finish(self, producer: &Producer, built: Result<Instance>) -> Result<Instance> {
        match self {
            Self::Plain(claim) => claim.fill(built?),
            Self::InAttempt(attempt) => Ok(attempt.finish(producer, built)?),
        }
    }
}

impl<'a> SlotAttempt<'a> {
    fn begin(
        producer: &Producer,
        cache_location: CacheLocation<'a>,
        claim: Claim<'a>,
        context: &Context<'a>,
    ) -> Box<Self> {
        let attempt = match cache_location {
            CacheLocation::Scope(_) | CacheLocation::Resolve(_) => {
                Attempt::in_scope(context, claim)
            }
            // The container that owns a singleton builds it, even if a child of that container asked for it.
            CacheLocation::Container(root) => {
                Attempt::for_long_lived(root, producer.id, producer.lifetime, Some(claim))
            }
            CacheLocation::Thread(_) => {
                Attempt::for_long_lived(context.root, producer.id, producer.lifetime, Some(claim))
            }
        };
        Box::new(Self { attempt, cache_location })
    }

    /// Ends the construction. If `built` is `Ok`, caches the instance and returns it. Otherwise releases the cache
    /// entry and returns the error.
    #[inline(never)]
    #[expect(
        clippy::boxed_local,
        reason = "unboxing here keeps the caller's recursive frame small"
    )]
    fn finish(self: Box<Self>, producer: &Producer, built: Result<Instance>) -> Result<Instance> {
        let Self { attempt, cache_location } = *self;
        let (instance, group) = attempt.finish(built)?;
        match cache_location {
            CacheLocation::Thread(thread) => {
                // Record the instance's dispose hooks, so that they can run when the thread exits.
                if let Some(group) = group {
                    thread.groups.lock().push((producer.id, group));
                }
            }
            // The flag is set after the slot is filled, so a caller that sees the flag will find the instance.
            CacheLocation::Container(_) => producer.is_built.store(true, Ordering::Release),
            CacheLocation::Resolve(_) | CacheLocation::Scope(_) => {}
        }
        Ok(instance)
    }
}
