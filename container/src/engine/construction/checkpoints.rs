//! Decides whether resolving a service would have to await.
//!
//! The result changes over time. For example, a service that depends on an async singleton needs no awaiting once that
//! singleton has been built.
//!
//! Walking the whole dependency graph on each resolve would be slow. Each service therefore has a precomputed list of
//! *checkpoints*, which are its nearest direct or indirect dependencies that can make a resolve await. A resolve checks
//! whether those few services are built yet, so the usual check costs the same however deep the graph is.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use rustc_hash::FxHashSet;

use crate::engine::construction::context::Context;
use crate::engine::construction::producer::Producer;
use crate::engine::construction::provider::Provider;
use crate::lifetime::Lifetime;
use crate::registrations::Kind;
use crate::storage::Progress;

/// The maximum length of a list of checkpoints that is copied from one service to another. A service's checkpoints are
/// the dependencies that are inspected to decide whether resolving the service has to await.
///
/// A service normally copies the lists of its dependencies into its own list. If a dependency's list is longer than
/// this limit, the service lists that dependency instead. The time to compute all the lists therefore stays linear in
/// the size of the dependency graph.
const MAX_CHECKPOINTS: usize = 8;

/// The precomputed data for an async resolve of a service that has an async constructor, or depends on such a service.
pub(crate) struct AwaitPlan {
    /// The dependencies that an async resolve may have to build in advance, because a constructor cannot await its own
    /// parameters. The list is in parameter order, and stops at the last dependency that may need awaiting.
    dependencies: Vec<Arc<Provider>>,
    /// The dependencies to inspect in order to decide whether resolving this service has to await. An example is an
    /// async singleton, which needs awaiting only until it is built.
    ///
    /// The list has the first such service on each chain of dependencies. Inspecting these few services is faster than
    /// walking the whole dependency graph.
    checkpoints: Vec<Arc<Producer>>,
    /// Whether this service's own state must be inspected to decide whether resolving it has to await. If `false`,
    /// inspecting its dependencies is enough.
    ///
    /// The flag is `true` if the constructor is async, or if the service's cache entry stays locked while a dependency
    /// is awaited. It is also `true` if the service has too many dependencies to inspect, so that its dependents need
    /// not list them all.
    is_checkpoint: bool,
    /// Whether an async resolve awaits the service's dependencies before it locks the service's cache entry, so that
    /// other callers never wait for a suspended future.
    ///
    /// Two callers may then race to build the dependencies. The flag is therefore `true` only if the service and the
    /// dependencies built in advance are all singletons or scoped, whose caches prevent duplicates. The constructor
    /// must also be sync, because it runs while the entry is locked.
    claims_late: bool,
    /// Whether building this service can create transient dependencies that have dispose hooks. If so, a cancelled
    /// construction must dispose those dependencies.
    may_leave_disposables: bool,
}

impl AwaitPlan {
    /// Computes how to resolve a service asynchronously: which dependencies to build in advance, which to inspect to
    /// learn whether awaiting is needed, and when to lock the service's cache entry.
    ///
    /// `dependencies` lists, in parameter order, all the services that must be built before the service's constructor
    /// can run.
    pub fn new(kind: Kind, lifetime: Lifetime, mut dependencies: Vec<Arc<Provider>>) -> Self {
        let may_leave_disposables =
            dependencies.iter().any(|dependency| dependency.producer.leaves_hooks_to_caller);

        // The constructor can fetch whatever follows the last awaited dependency in the ordinary way.
        let last_awaited =
            dependencies.iter().rposition(|dependency| dependency.producer.awaiting.is_some());
        dependencies.truncate(last_awaited.map_or(0, |last| last + 1));

        let mut checkpoints = Vec::new();
        let mut seen = FxHashSet::default();
        for dependency in &dependencies {
            for checkpoint in checkpoints_of(&dependency.producer) {
                if seen.insert(checkpoint.id) {
                    checkpoints.push(checkpoint.clone());
                }
            }
        }

        // Claiming late lets two callers race to build the dependencies. That is harmless if they are all scoped
        // services or singletons: both callers get the same cached instances, so nothing is built twice. The
        // constructor must also be sync, because it runs while the slot is claimed.
        let claims_late = kind != Kind::Async
            && lifetime.is_cached_across_threads()
            && dependencies
                .iter()
                .all(|dependency| dependency.producer.lifetime.is_cached_across_threads());
        let has_slot = !matches!(lifetime, Lifetime::Transient | Lifetime::Pooled { .. });
        // A service is a checkpoint in three cases:
        // - Its constructor is async.
        // - It keeps its slot claimed while it awaits a dependency, so that other callers have to wait. Once such a
        //   service is built, its dependencies no longer matter.
        // - Its own list of checkpoints is too long to copy, so its dependents list the service instead.
        let is_checkpoint = kind == Kind::Async
            || (has_slot && !claims_late)
            || checkpoints.len() > MAX_CHECKPOINTS;
        Self { dependencies, checkpoints, is_checkpoint, claims_late, may_leave_disposables }
    }
}

/// Returns the services whose cache entries show whether resolving the service of `producer` would have to await. For
/// example, the list for an async singleton contains just that singleton, which needs awaiting only until it is cached.
/// The list is empty if the service never needs awaiting.
#[inline]
fn checkpoints_of(producer: &Arc<Producer>) -> &[Arc<Producer>] {
    match &producer.awaiting {
        None => &[],
        Some(plan) if plan.is_checkpoint => std::slice::from_ref(producer),
        Some(plan) => &plan.checkpoints,
    }
}

/// Returns whether resolving any of the given services would have to await.
#[inline]
fn any_awaits(checkpoints: &[Arc<Producer>], context: &Context<'_>) -> bool {
    // The services are built in order, so the last service is the most likely to be unbuilt and to end the search.
    for checkpoint in checkpoints.iter().rev() {
        match checkpoint.checkpoint_awaits(context) {
            Awaits::No => {}
            Awaits::Yes => return true,
            Awaits::IfDependenciesDo => return any_awaits_recursively(checkpoints, context),
        }
    }
    false
}

/// Returns whether resolving any of the given services would have to await. This is the slow version of `any_awaits`,
/// which also searches the dependencies of each service that is not built yet.
#[cold]
fn any_awaits_recursively(checkpoints: &[Arc<Producer>], context: &Context<'_>) -> bool {
    let mut expanded = FxHashSet::default();
    let mut to_visit: Vec<_> = checkpoints.iter().collect();
    while let Some(checkpoint) = to_visit.pop() {
        match checkpoint.checkpoint_awaits(context) {
            Awaits::No => {}
            Awaits::Yes => return true,
            Awaits::IfDependenciesDo => {
                let Some(plan) = &checkpoint.awaiting else { continue };
                if expanded.insert(checkpoint.id) {
                    to_visit.extend(&plan.checkpoints);
                }
            }
        }
    }
    false
}

/// Whether resolving a service would have to await, as far as can be told without inspecting its dependencies.
enum Awaits {
    /// The resolve does not have to await, because the instance is already cached.
    No,
    /// The resolve has to await, because the service's async constructor must run or another future is building the
    /// instance.
    Yes,
    /// The resolve has to await only if a dependency needs awaiting. The service is not built yet, but its own
    /// constructor is sync.
    IfDependenciesDo,
}

impl Producer {
    /// Returns whether an async resolve should await the service's dependencies before it locks the service's cache
    /// entry. That order saves other callers from waiting for a suspended future.
    ///
    /// Returns `false` if the entry must be locked first. For example, two callers could otherwise each build the same
    /// transient dependency. An async constructor also needs the lock first.
    pub fn claims_late(&self) -> bool {
        self.awaiting.as_ref().is_none_or(|plan| plan.claims_late)
    }

    /// Returns the dependencies that an async resolve may have to build in advance, because a constructor cannot await
    /// its own parameters. The list is in parameter order, and stops at the last dependency that may need awaiting.
    pub fn dependencies_to_prepare(&self) -> &[Arc<Provider>] {
        self.awaiting.as_ref().map_or(&[], |plan| &plan.dependencies)
    }

    /// Returns whether resolving the service now would run an async constructor, or wait for another future.
    #[inline]
    pub fn must_await(self: &Arc<Self>, context: &Context<'_>) -> bool {
        any_awaits(checkpoints_of(self), context)
    }

    /// Returns whether an async caller can resolve the service synchronously. That is the case if nothing needs
    /// awaiting, and no other caller is building this service's cached instance.
    #[inline]
    pub fn is_immediate(self: &Arc<Self>, context: &Context<'_>) -> bool {
        !self.must_await(context) && !matches!(self.progress(context), Progress::Claimed { .. })
    }

    #[inline]
    fn checkpoint_awaits(&self, context: &Context<'_>) -> Awaits {
        match self.progress(context) {
            Progress::Filled => Awaits::No,
            Progress::Claimed { suspends: true } => Awaits::Yes,
            _ if self.kind == Kind::Async => Awaits::Yes,
            _ => Awaits::IfDependenciesDo,
        }
    }

    /// Returns whether the service's cache entry is vacant, being built, or filled. A transient, per-resolve or pooled
    /// service always counts as vacant.
    #[inline]
    fn progress(&self, context: &Context<'_>) -> Progress {
        match (self.lifetime, context.scope) {
            (Lifetime::Singleton, _) if self.is_built.load(Ordering::Acquire) => Progress::Filled,
            (Lifetime::Scoped, Some(scope)) => scope.store.progress(self.id),
            (Lifetime::Singleton | Lifetime::PerThread, _) => self.progress_in_container(context),
            _ => Progress::Vacant,
        }
    }

    /// Returns whether the cache entry of a singleton or per-thread service is vacant, being built, or filled.
    #[cold]
    fn progress_in_container(&self, context: &Context<'_>) -> Progress {
        // This function only looks at the slot. Leaving out the attempt skips the check for a captive dependency, and
        // the resolve itself reports any other error.
        let context = Context { attempt: None, ..*context };
        let mut thread = None;
        match self.cache_location(&context, &mut thread) {
            Ok(cache_location) => cache_location.store().progress(self.id),
            Err(_) => Progress::Vacant,
        }
    }

    /// Returns whether building a new instance now would have to await the constructor or a dependency.
    #[inline]
    pub fn creation_awaits(&self, context: &Context<'_>) -> bool {
        self.kind == Kind::Async || self.dependencies_await(context)
    }

    /// Returns whether resolving the service's dependencies now would have to await.
    #[inline]
    pub fn dependencies_await(&self, context: &Context<'_>) -> bool {
        self.awaiting.as_ref().is_some_and(|plan| any_awaits(&plan.checkpoints, context))
    }

    /// Returns whether an async construction of this service can create transient dependencies that have dispose hooks.
    /// If that construction is cancelled, it must dispose those dependencies.
    pub fn may_leave_disposables(&self) -> bool {
        self.awaiting.as_ref().is_some_and(|plan| plan.may_leave_disposables)
    }

    /// Returns whether a constructor can fetch this service without building anything. That is true in these cases:
    ///
    /// - The service is a singleton that is already built.
    /// - The service is a scope input whose value was passed to `Scope::provide`.
    /// - The service is an optional scope input that was not provided, so there is nothing to fetch.
    pub fn is_available_without_building(&self, context: &Context<'_>) -> bool {
        self.is_built.load(Ordering::Acquire)
            || self.is_absent(context)
            || (self.kind == Kind::Input
                && context.scope.is_some_and(|scope| scope.has_input(self.id)))
    }
}
