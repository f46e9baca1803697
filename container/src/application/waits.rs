//! Logs a warning when the start-up or the shutdown of `Container::run` waits a long time for something.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::errors::describe_unit;
use super::run_control::OpenUnit;
use crate::engine::owners::open_ref::OwnerState;
use crate::engine::owners::root::Root;
use crate::engine::owners::tree::{Owner, OwnerArc};
use crate::stack::errors::label;
use crate::stack::{Frame, ServiceId};
use crate::timer::{LONG_WAIT, run_until, sleep};

/// How often `Container::run` checks what its start-up or shutdown is waiting for, in order to log long waits.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// A piece of the user's code that `Container::run` is waiting for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Blocker {
    /// The constructor of a service, which has not returned.
    Constructor(ServiceId),
    /// A background task of a service, which has been asked to stop and has not ended.
    Task(ServiceId),
    /// A job or request whose scope has not closed yet. The value is the service that the scope was opened to
    /// resolve, such as the `T` of a `ScopeFactory<T>`, if there is such a service.
    Unit(Option<ServiceId>),
    /// A service's dispose hook that is still running. The `Frame` identifies the scope or container that is closing.
    ///
    /// `Container::run` samples the running hooks at intervals, and logs a warning if it keeps seeing the same value.
    /// Without the `Frame`, short calls of one hook in many scopes would look like a single call that is stuck.
    Hook(ServiceId, Frame),
}

impl Blocker {
    /// Returns the constructors of singleton, scoped and per-thread services that are running now in the container
    /// `root` or in its ancestors.
    pub fn running_constructors(root: &Root) -> Vec<Self> {
        let mut constructors = Vec::new();
        for container in root.lineage() {
            for service in container.store.claimed() {
                if service.is_cached() {
                    constructors.push(Self::Constructor(service));
                }
            }
        }
        constructors
    }

    /// Returns what a shutdown of the container `root` may be waiting for: the unfinished jobs and requests, and the
    /// running dispose hooks. The search includes the container's scopes and child containers.
    pub fn units_and_hooks(root: &Arc<Root>) -> Vec<Self> {
        let descendants = root.owner().descendants();
        let owners = descendants.iter().map(OwnerArc::owner).chain([root.owner()]);
        owners.filter_map(Self::in_owner).collect()
    }

    /// Returns what a shutdown is waiting for in the scope or container `owner`, or `None` if there is nothing. A
    /// running dispose hook is reported in preference to an unfinished job or request.
    fn in_owner(owner: Owner<'_>) -> Option<Self> {
        if let Some(service) = owner.store().disposing() {
            return Some(Self::Hook(service, owner.store().close_frame()));
        }
        let unit = OpenUnit::of(owner.scope?)?;
        Some(Self::Unit(unit.service))
    }

    fn log(self) {
        let what = match self {
            Self::Constructor(service) => format!("the constructor of {}", label(service)),
            Self::Task(service) => format!("the task of {} to stop", label(service)),
            Self::Unit(service) => format!("an open scope of {}", describe_unit(service)),
            Self::Hook(service, _) => format!("the hook of {}", label(service)),
        };
        tracing::warn!("run has waited {LONG_WAIT:?} for {what}");
    }
}

/// Awaits `work` and returns its output, and warns if `work` is stuck.
///
/// At intervals, this function calls `current_blockers` for a list of what `work` is waiting for. It logs one warning
/// for each entry that stays in that list for five seconds.
pub(super) async fn log_long_waits<F: Future>(
    work: F,
    current_blockers: impl Fn() -> Vec<Blocker>,
) -> F::Output {
    let monitor = async {
        // Maps each blocker to the time when it first appeared, or to `None` once it has been logged.
        let mut first_seen = FxHashMap::<Blocker, Option<Instant>>::default();
        loop {
            sleep(CHECK_INTERVAL).await;
            // Rebuild the map, to forget the blockers that have ended.
            let previous = std::mem::take(&mut first_seen);
            for blocker in current_blockers() {
                let since = previous.get(&blocker).copied().unwrap_or(Some(Instant::now()));
                first_seen.insert(blocker, since);
            }
            for (blocker, since) in &mut first_seen {
                // Adding half an interval rounds to the nearest check.
                if since.is_some_and(|since| since.elapsed() + CHECK_INTERVAL / 2 >= LONG_WAIT) {
                    *since = None;
                    blocker.log();
                }
            }
        }
    };
    run_until(work, monitor).await.expect("the monitor never completes")
}
