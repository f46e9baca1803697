//! The hooks of a registration, taking instances with their types erased.

use std::sync::Arc;

use crate::declare::HookCounts;
use crate::lifetime::Outcome;
use crate::storage::{HookRun, Instance};

type Check = Arc<dyn Fn(&Instance) -> anyhow::Result<()> + Send + Sync>;

#[derive(Clone, Default)]
pub(crate) struct Hooks {
    pub create: Vec<Check>,
    pub recycle: Vec<Check>,
    pub(super) dispose: Vec<DisposeHook>,
}

#[derive(Clone)]
pub(super) struct DisposeHook {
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
        let Self { create, recycle, dispose } = self;
        HookCounts { create: create.len(), recycle: recycle.len(), dispose: dispose.len() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.create.is_empty() && self.recycle.is_empty() && self.dispose.is_empty()
    }
}
