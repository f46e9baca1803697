//! The dispose hooks that an owner has yet to run, and the running of one.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::Outcome;
use crate::error::Result;
use crate::resolve::{Id, faults};
use crate::sync::serials;

/// A dispose hook bound to its instance.
pub(crate) enum Hook {
    Sync(Box<dyn FnOnce(Outcome) -> anyhow::Result<()> + Send>),
    Async(Box<dyn FnOnce(Outcome) -> BoxFuture<'static, anyhow::Result<()>> + Send>),
}

/// Groups the hooks that may have to run before their owner closes: those of a pooled or
/// per-thread instance and of what it holds, or those of a construction that fails.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ticket(u64);

impl Ticket {
    /// Runs when the owner closes.
    pub const NONE: Self = Self(0);
    /// Belongs to a resolve that failed, and runs as soon as somebody can run it.
    pub const OVERDUE: Self = Self(u64::MAX);

    pub fn new() -> Self {
        Self(serials(1))
    }
}

pub(super) struct Disposal {
    pub service: Id,
    pub ticket: Ticket,
    pub hook: Hook,
}

impl Disposal {
    pub fn is_async(&self) -> bool {
        matches!(self.hook, Hook::Async(_))
    }

    /// Runs a sync hook, and skips an async one with a warning. A panic counts as a failure.
    pub fn run(self, outcome: Outcome) -> Result<()> {
        let Hook::Sync(hook) = self.hook else {
            let service = faults::label(self.service);
            tracing::warn!(%service, "an async dispose hook was skipped; call close_async() before dropping its owner");
            return Ok(());
        };
        conclude(self.service, catch_unwind(AssertUnwindSafe(|| hook(outcome))))
    }

    pub async fn run_async(self, outcome: Outcome) -> Result<()> {
        let Hook::Async(hook) = self.hook else { return self.run(outcome) };
        conclude(self.service, AssertUnwindSafe(async { hook(outcome).await }).catch_unwind().await)
    }
}

fn conclude(service: Id, result: Result<anyhow::Result<()>, Box<dyn Any + Send>>) -> Result<()> {
    let result = result.unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| panic.downcast_ref::<&str>().copied());
        Err(anyhow::anyhow!("panicked: {}", text.unwrap_or("(no message)")))
    });
    result.map_err(|cause| faults::hook_failed(service, "dispose", cause))
}
