//! Wraps users' hooks and background tasks so that the engine can call them without knowing the service's type. Each
//! wrapper converts a type-erased instance back to the service's type, and then calls the user's function.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::Restore;
use crate::engine::plan::hooks::{Hook, TaskFn};
use crate::lifetime::Outcome;
use crate::stop::Stop;
use crate::storage::{HookRun, Instance};

/// Adapts a sync hook `F` of the service `T` to the engine's [`Hook`] trait.
pub(crate) struct SyncHook<T: ?Sized, F>(pub Restore<T>, pub F);
/// Adapts an async hook `F` of the service `T` to the engine's [`Hook`] trait.
pub(crate) struct AsyncHook<T: ?Sized, F>(pub Restore<T>, pub F);
/// Adapts the function `F`, which is a background task of the service `T`, to the engine's [`TaskFn`] trait.
pub(crate) struct TaskFunction<T: ?Sized, F>(pub Restore<T>, pub F);

impl<T: ?Sized, F> Hook for SyncHook<T, F>
where
    F: Fn(&T, Outcome) -> anyhow::Result<()> + Send + Sync,
{
    fn start(&self, instance: Instance, outcome: Outcome) -> HookRun {
        let Self(restore, hook) = self;
        HookRun::Finished(hook(&restore(instance), outcome))
    }
}

impl<T: ?Sized, F, R> Hook for AsyncHook<T, F>
where
    F: Fn(Arc<T>, Outcome) -> R + Send + Sync,
    R: Future<Output = anyhow::Result<()>> + Send + 'static,
{
    fn start(&self, instance: Instance, outcome: Outcome) -> HookRun {
        let Self(restore, hook) = self;
        HookRun::Started(Box::pin(hook(restore(instance), outcome)))
    }
}

impl<T: ?Sized, F, R> TaskFn for TaskFunction<T, F>
where
    F: Fn(Arc<T>, Stop) -> R + Send + Sync,
    R: Future<Output = anyhow::Result<()>> + Send + 'static,
{
    fn start(&self, instance: Instance, stop: Stop) -> BoxFuture<'static, anyhow::Result<()>> {
        let Self(restore, task) = self;
        Box::pin(task(restore(instance), stop))
    }
}
