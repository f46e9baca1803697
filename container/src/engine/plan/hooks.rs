//! The hooks and tasks of a registration, taking instances with their types erased.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::future::BoxFuture;

use crate::lifetime::Outcome;
use crate::registrations::HookCounts;
use crate::stop::Stop;
use crate::storage::{Disposal, HookKind, HookRun, Instance};

pub(crate) trait Hook: Send + Sync {
    fn start(&self, instance: Instance, outcome: Outcome) -> HookRun;
}

pub(crate) trait TaskFn: Send + Sync {
    fn start(&self, instance: Instance, stop: Stop) -> BoxFuture<'static, anyhow::Result<()>>;
}

/// When a hook runs.
#[derive(Clone, Copy)]
pub(crate) enum HookTiming {
    Create,
    Recycle,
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

#[derive(Clone, Default)]
pub(crate) struct Hooks {
    pub create: Vec<Arc<dyn Hook>>,
    pub recycle: Vec<Arc<dyn Hook>>,
    pub tasks: Vec<Arc<dyn TaskFn>>,
    /// The dispose hooks and the `after_success` hooks, in the order they are to run.
    pub dispose: Vec<(HookKind, Arc<dyn Hook>)>,
    pub reads_outcome: bool,
    /// For a ready instance, whether any container has begun to run the dispose hooks.
    pub has_disposed: Arc<AtomicBool>,
}

impl Hooks {
    pub fn add(&mut self, moment: HookTiming, hook: Arc<dyn Hook>) {
        match moment {
            HookTiming::Create => self.create.push(hook),
            HookTiming::Recycle => self.recycle.push(hook),
            HookTiming::Close(kind) => self.dispose.push((kind, hook)),
        }
    }

    pub fn kinds(&self) -> impl DoubleEndedIterator<Item = HookKind> + ExactSizeIterator {
        self.dispose.iter().map(|it| it.0)
    }

    pub fn counts(&self) -> HookCounts {
        let Self { create, recycle, dispose, tasks, .. } = self;
        HookCounts {
            create: create.len(),
            recycle: recycle.len(),
            dispose: dispose.len(),
            after_success: self.kinds().filter(|it| it.follows_success).count(),
            reads_outcome: self.reads_outcome,
            tasks: tasks.len(),
        }
    }

    /// Runs create or recycle hooks, until one fails.
    pub fn run_all(hooks: &[Arc<dyn Hook>], instance: &Instance) -> anyhow::Result<()> {
        hooks.iter().try_for_each(|hook| match hook.start(instance.clone(), Outcome::Success) {
            HookRun::Finished(result) => result,
            HookRun::Started(_) => unreachable!("only dispose hooks can be async"),
        })
    }

    #[inline]
    pub fn start_dispose(
        &self,
        due: &Disposal,
        instance: Instance,
        outcome: Outcome,
        is_ready_instance: bool,
    ) -> HookRun {
        if is_ready_instance {
            self.has_disposed.store(true, Ordering::Release);
        }
        self.dispose[due.hook as usize].1.start(instance, outcome)
    }

    pub fn is_empty(&self) -> bool {
        self.create.is_empty() && self.recycle.is_empty() && self.dispose.is_empty()
    }
}
