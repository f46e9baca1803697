//! Telling whether getting a service would await.
//!
//! Each service lists its *checkpoints* when it is linked: the nearest services below it whose state
//! decides that. They are the async constructors, and the cached services that hide one or that stay
//! claimed while one is awaited. The lists are short, so the question costs the same however deep
//! the graph is.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use rustc_hash::FxHashSet;

use crate::engine::construction::context::Context;
use crate::engine::construction::producer::Producer;
use crate::engine::construction::provider::Provider;
use crate::lifetime::Lifetime;
use crate::registrations::Kind;
use crate::storage::Progress;

/// A service with more checkpoints becomes one itself, which keeps linking linear.
const MAX_CHECKPOINTS: usize = 8;

pub(crate) struct AwaitPlan {
    /// The dependencies in the order they are fetched, up to the last that may need awaiting.
    dependencies: Vec<Arc<Provider>>,
    checkpoints: Vec<Arc<Producer>>,
    is_checkpoint: bool,
    /// All that it awaits is cached and stays so. It can then leave its slot vacant until the
    /// awaiting is over, since a rival that does the same builds nothing twice.
    claims_late: bool,
    /// Building it may build disposable transients, which a cancelled attempt would leave behind.
    may_leave_disposables: bool,
}

impl AwaitPlan {
    pub fn new(kind: Kind, lifetime: Lifetime, mut dependencies: Vec<Arc<Provider>>) -> Self {
        let may_leave_disposables =
            dependencies.iter().any(|it| it.producer.leaves_hooks_to_caller);
        let last = dependencies.iter().rposition(|it| it.producer.awaiting.is_some());
        dependencies.truncate(last.map_or(0, |last| last + 1));
        let (mut checkpoints, mut seen) = (Vec::new(), FxHashSet::default());
        for dependency in &dependencies {
            for checkpoint in checkpoints_of(&dependency.producer) {
                if seen.insert(checkpoint.id) {
                    checkpoints.push(checkpoint.clone());
                }
            }
        }

        let claims_late = kind != Kind::Async
            && lifetime.is_cached_across_threads()
            && dependencies.iter().all(|it| it.producer.lifetime.is_cached_across_threads());
        let has_slot = !matches!(lifetime, Lifetime::Transient | Lifetime::Pooled { .. });
        let is_checkpoint = kind == Kind::Async
            || (has_slot && !claims_late)
            || checkpoints.len() > MAX_CHECKPOINTS;
        Self { dependencies, checkpoints, is_checkpoint, claims_late, may_leave_disposables }
    }
}

/// What a dependent must look at to tell whether getting this would await.
#[inline]
fn checkpoints_of(producer: &Arc<Producer>) -> &[Arc<Producer>] {
    match &producer.awaiting {
        None => &[],
        Some(plan) if plan.is_checkpoint => std::slice::from_ref(producer),
        Some(plan) => &plan.checkpoints,
    }
}

#[inline]
fn any_awaits(checkpoints: &[Arc<Producer>], context: &Context<'_>) -> bool {
    // They are built in order, so the last is the likeliest to end the search.
    for checkpoint in checkpoints.iter().rev() {
        match checkpoint.checkpoint_awaits(context) {
            Some(false) => {}
            Some(true) => return true,
            None => return any_awaits_below(checkpoints, context),
        }
    }
    false
}

#[cold]
fn any_awaits_below(checkpoints: &[Arc<Producer>], context: &Context<'_>) -> bool {
    let mut seen = FxHashSet::default();
    let mut open: Vec<_> = checkpoints.iter().collect();
    while let Some(checkpoint) = open.pop() {
        match (checkpoint.checkpoint_awaits(context), &checkpoint.awaiting) {
            (Some(true), _) => return true,
            (None, Some(plan)) if seen.insert(checkpoint.id) => open.extend(&plan.checkpoints),
            _ => {}
        }
    }
    false
}

impl Producer {
    pub fn claims_late(&self) -> bool {
        self.awaiting.as_ref().is_none_or(|plan| plan.claims_late)
    }

    pub fn dependencies_to_prepare(&self) -> &[Arc<Provider>] {
        self.awaiting.as_ref().map_or(&[], |plan| &plan.dependencies)
    }

    /// Whether getting an instance now would run an async constructor, or wait for a future.
    #[inline]
    pub fn must_await(self: &Arc<Self>, context: &Context<'_>) -> bool {
        any_awaits(checkpoints_of(self), context)
    }

    /// Whether an async caller can take the sync path, and not block on this service's own slot.
    #[inline]
    pub fn is_immediate(self: &Arc<Self>, context: &Context<'_>) -> bool {
        !self.must_await(context) && !matches!(self.progress(context), Progress::Claimed { .. })
    }

    /// For a checkpoint, whether getting it would await. `None` if that depends on those below.
    #[inline]
    fn checkpoint_awaits(&self, context: &Context<'_>) -> Option<bool> {
        match self.progress(context) {
            Progress::Filled => Some(false),
            Progress::Claimed { suspends: true } => Some(true),
            _ => (self.kind == Kind::Async).then_some(true),
        }
    }

    #[inline]
    fn progress(&self, context: &Context<'_>) -> Progress {
        match (self.lifetime, context.scope) {
            (Lifetime::Singleton, _) if self.is_built.load(Ordering::Acquire) => Progress::Filled,
            (Lifetime::Scoped, Some(scope)) => scope.store.progress(self.id),
            (Lifetime::Singleton | Lifetime::PerThread, _) => self.progress_in_container(context),
            _ => Progress::Vacant,
        }
    }

    #[cold]
    fn progress_in_container(&self, context: &Context<'_>) -> Progress {
        let mut thread = None;
        let cache_location =
            self.cache_location(&Context { attempt: None, ..*context }, &mut thread);
        cache_location
            .map_or(Progress::Vacant, |cache_location| cache_location.store().progress(self.id))
    }

    /// Whether building a new instance now would await.
    #[inline]
    pub fn creation_awaits(&self, context: &Context<'_>) -> bool {
        self.kind == Kind::Async || self.dependencies_await(context)
    }

    #[inline]
    pub fn dependencies_await(&self, context: &Context<'_>) -> bool {
        self.awaiting.as_ref().is_some_and(|plan| any_awaits(&plan.checkpoints, context))
    }

    pub fn may_leave_disposables(&self) -> bool {
        self.awaiting.as_ref().is_some_and(|plan| plan.may_leave_disposables)
    }

    /// Whether a constructor that takes it builds nothing, so that it need not be built ahead.
    pub fn is_available_without_building(&self, context: &Context<'_>) -> bool {
        self.is_built.load(Ordering::Acquire)
            || self.is_absent(context)
            || (self.kind == Kind::Input && context.scope.is_some_and(|it| it.has_input(self.id)))
    }
}
