//! Telling the log what a long wait is for.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::faults::purpose;
use crate::engine::{Holdable, Owner, Root, SharedOwner};
use crate::timer::{LONG_WAIT, run_until, sleep};
use crate::trail::faults::label;
use crate::trail::{ServiceId, Work};

const BETWEEN_LOOKS: Duration = Duration::from_millis(250);

/// Something that a run is waiting for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Wait {
    Constructor(ServiceId),
    Task(ServiceId),
    Unit(Option<ServiceId>),
    /// The dispose hook of a service, in a store.
    Hook(ServiceId, Work),
}

impl Wait {
    pub fn for_constructors(root: &Root) -> Vec<Self> {
        let mut claimed = Vec::new();
        root.lineage().for_each(|it| claimed.append(&mut it.store.claimed()));
        claimed.into_iter().filter(|it| it.is_cached()).map(Self::Constructor).collect()
    }

    pub fn for_units_and_hooks(root: &Arc<Root>) -> Vec<Self> {
        let wait = |owner: Owner<'_>| match owner.store().disposing() {
            Some(service) => Some(Self::Hook(service, owner.store().closing())),
            None => Some(Self::Unit(owner.scope?.unit()?.service)),
        };
        let inside = root.owner().descendants();
        inside.iter().map(SharedOwner::owner).chain([root.owner()]).filter_map(wait).collect()
    }

    fn log(self) {
        let what = match self {
            Self::Constructor(service) => format!("the constructor of {}", label(service)),
            Self::Task(service) => format!("the task of {} to stop", label(service)),
            Self::Unit(service) => format!("an open scope of {}", purpose(service)),
            Self::Hook(service, _) => format!("the hook of {}", label(service)),
        };
        tracing::warn!("run has waited {LONG_WAIT:?} for {what}");
    }
}

/// Awaits `work`, and logs once each thing that it has been waiting for too long.
pub(super) async fn logging_waits<F: Future>(work: F, waits: impl Fn() -> Vec<Wait>) -> F::Output {
    let watch = async {
        // Each with when it was first seen, until it has been logged.
        let mut seen = FxHashMap::<Wait, Option<Instant>>::default();
        loop {
            sleep(BETWEEN_LOOKS).await;
            let since = |wait| (wait, seen.get(&wait).copied().unwrap_or(Some(Instant::now())));
            seen = waits().into_iter().map(since).collect();
            for (wait, since) in &mut seen {
                since
                    .take_if(|it| it.elapsed() + BETWEEN_LOOKS / 2 >= LONG_WAIT)
                    .inspect(|_| wait.log());
            }
        }
    };
    run_until(work, watch).await.expect("the watch never ends")
}
