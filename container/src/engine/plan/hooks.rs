//! Stores and calls the hooks and background tasks that a user adds to a registration, such as a dispose hook. The
//! service's type is erased, so the engine can call them without being generic.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::future::BoxFuture;

use crate::lifetime::Outcome;
use crate::registrations::HookCounts;
use crate::stop::Stop;
use crate::storage::{Disposal, HookKind, HookRun, Instance};

/// A user's create, recycle, dispose or `after_success` hook, with the service's type erased.
pub(crate) trait Hook: Send + Sync {
    /// Calls the hook on `instance`. Returns the result of a sync hook, or the future of an async hook.
    fn start(&self, instance: Instance, outcome: Outcome) -> HookRun;
}

/// A user's background task for a service, with the service's type erased.
pub(crate) trait TaskFn: Send + Sync {
    /// Returns the task's future for `instance`. The task is asked to finish through `stop`.
    fn start(&self, instance: Instance, stop: Stop) -> BoxFuture<'static, anyhow::Result<()>>;
}

/// The point in an instance's life at which a hook runs.
#[derive(Clone, Copy)]
pub(crate) enum HookTiming {
    /// The hook runs after the constructor has returned.
    Create,
    /// The hook runs before a pool reuses the instance.
    Recycle,
    /// The hook is a dispose or `after_success` hook, which runs when the instance's scope or container closes.
    Close(HookKind),
}

impl HookTiming {
    pub const fn dispose(is_async: bool) -> Self {
        Self::Close(HookKind { is_async, follows_success: false })
    }

    pub const fn after_success(is_async: bool) -> Self {
        Self::Close(HookKind { is_async, follows_success: true })
    }
}

/// All the hooks and background tasks of one registration.
#[derive(Clone, Default)]
pub(crate) struct Hooks {
    pub create: Vec<Arc<dyn Hook>>,
    pub recycle: Vec<Arc<dyn Hook>>,
    pub tasks: Vec<Arc<dyn TaskFn>>,
    /// The dispose hooks and the `after_success` hooks, in the order in which they were added.
    pub dispose: Vec<(HookKind, Arc<dyn Hook>)>,
    /// Whether any dispose hook receives the `Outcome`, which says whether the scope's work succeeded. For example, a
    /// transaction's hook uses the outcome to choose between commit and rollback.
    pub reads_outcome: bool,
    /// Whether any container has begun to dispose a value that was registered with `Builder::instance`. The flag stays
    /// `false` for every other kind of registration.
    ///
    /// Several containers can share such a value. Once the flag is set, resolving the value from the other containers
    /// returns an error, so that nobody receives a disposed value.
    pub has_disposed: Arc<AtomicBool>,
}

impl Hooks {
    pub fn add(&mut self, timing: HookTiming, hook: Arc<dyn Hook>) {
        match timing {
            HookTiming::Create => self.create.push(hook),
            HookTiming::Recycle => self.recycle.push(hook),
            HookTiming::Close(kind) => self.dispose.push((kind, hook)),
        }
    }

    /// Returns the kind of each dispose hook and `after_success` hook, in the order in which the hooks were added.
    pub fn kinds(&self) -> impl DoubleEndedIterator<Item = HookKind> + ExactSizeIterator {
        self.dispose.iter().map(|(kind, _)| *kind)
    }

    pub fn counts(&self) -> HookCounts {
        let Self { create, recycle, dispose, tasks, .. } = self;
        HookCounts {
            create: create.len(),
            recycle: recycle.len(),
            dispose: dispose.len(),
            after_success: self.kinds().filter(|kind| kind.follows_success).count(),
            reads_outcome: self.reads_outcome,
            tasks: tasks.len(),
        }
    }

    /// Runs a list of create or recycle hooks on `instance`. Stops at the first error, and returns that error.
    pub fn run_all(hooks: &[Arc<dyn Hook>], instance: &Instance) -> anyhow::Result<()> {
        for hook in hooks {
            match hook.start(instance.clone(), Outcome::Success) {
                HookRun::Finished(result) => result?,
                HookRun::Started(_) => unreachable!("only dispose hooks can be async"),
            }
        }
        Ok(())
    }

    /// Calls the dispose or `after_success` hook that `disposal` refers to. Returns the result of a sync hook, or the
    /// future of an async hook.
    #[inline]
    pub fn start_dispose(
        &self,
        disposal: &Disposal,
        instance: Instance,
        outcome: Outcome,
        is_ready_instance: bool,
    ) -> HookRun {
        if is_ready_instance {
            // Other containers that share the instance must stop returning it.
            self.has_disposed.store(true, Ordering::Release);
        }
        let (_, hook) = &self.dispose[disposal.hook as usize];
        hook.start(instance, outcome)
    }

    /// Returns whether the registration has no hooks. Background tasks do not count as hooks.
    pub fn is_empty(&self) -> bool {
        self.create.is_empty() && self.recycle.is_empty() && self.dispose.is_empty()
    }
}
