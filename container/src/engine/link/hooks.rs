//! The hooks of a registration, taking instances with their types erased.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::future::BoxFuture;

use crate::declare::HookCounts;
use crate::lifetime::Outcome;
use crate::stop::Stop;
use crate::storage::{Disposal, HookRun, Instance};

type Check = Arc<dyn Fn(&Instance) -> anyhow::Result<()> + Send + Sync>;

type Task = Arc<dyn Fn(Instance, Stop) -> BoxFuture<'static, anyhow::Result<()>> + Send + Sync>;

#[derive(Clone, Default)]
pub(crate) struct Hooks {
    pub create: Vec<Check>,
    pub recycle: Vec<Check>,
    pub tasks: Vec<Task>,
    pub dispose: Vec<DisposeHook>,
    /// For a ready instance, whether any container has begun to run the dispose hooks.
    pub has_disposed: Arc<AtomicBool>,
}

#[derive(Clone)]
pub(crate) struct DisposeHook {
    pub is_async: bool,
    pub start: Arc<dyn Fn(Instance, Outcome) -> HookRun + Send + Sync>,
}

impl Hooks {
    pub fn add_dispose(
        &mut self,
        is_async: bool,
        start: impl Fn(Instance, Outcome) -> HookRun + Send + Sync + 'static,
    ) {
        self.dispose.push(DisposeHook { is_async, start: Arc::new(start) });
    }

    pub fn counts(&self) -> HookCounts {
        let Self { create, recycle, dispose, tasks, .. } = self;
        HookCounts {
            create: create.len(),
            recycle: recycle.len(),
            dispose: dispose.len(),
            tasks: tasks.len(),
        }
    }

    /// The sort of each dispose hook, in the order they are to run.
    #[inline]
    pub fn are_async(&self) -> impl DoubleEndedIterator<Item = bool> + ExactSizeIterator {
        self.dispose.iter().map(|hook| hook.is_async)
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
        (self.dispose[due.hook as usize].start)(instance, outcome)
    }

    pub fn is_empty(&self) -> bool {
        self.create.is_empty() && self.recycle.is_empty() && self.dispose.is_empty()
    }
}
