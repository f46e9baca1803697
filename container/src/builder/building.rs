//! The last step of a builder: from its declarations to a container, or to a report.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use super::Builder;
use crate::engine::lifecycle::ready_instances::ReadyInstanceRef;
use crate::engine::owners::open_ref::OwnerState;
use crate::engine::owners::root::Root;
use crate::error::{BuildError, Error};
use crate::lifetime::Outcome;
use crate::locator;
use crate::resolve::Container;
use crate::sync::catch_panic;
use crate::wiring::Wiring;

impl Builder {
    /// Checks the whole wiring, links it, and builds the [eager](crate::Registration::eager) singletons.
    ///
    /// Meanwhile the [`locator`] gives the new container, unless it has one that this builder does not
    /// descend from by [`fork`](Container::fork) or [`child`](Container::child).
    ///
    /// # Errors
    /// Every wiring mistake at once. If there is none, every eager singleton that failed; those
    /// already built are then disposed. The error is returned even if dropping a registration panics, as a
    /// mock with an unmet expectation does.
    #[doc(alias("BuildServiceProvider", "ValidateOnBuild"))]
    pub fn build(self) -> Result<Container, BuildError> {
        let Self { registry, parent, ready_instances, ancestry } = self;
        // The check drops what is replaced or removed. These copies keep that until its verdict is known.
        let decorators = registry.decorators.iter().map(|it| it.recipe.clone());
        let mut recipes: Vec<_> =
            registry.descriptors.iter().map(|it| it.recipe.clone()).chain(decorators).collect();

        let (wiring, findings) = Wiring::check(registry);
        let report = match BuildError::check(findings.problems) {
            Ok(()) => {
                findings.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                let drop_replaced = || recipes.retain(|recipe| Arc::strong_count(recipe) > 1);
                let dropped = catch_unwind(AssertUnwindSafe(drop_replaced));
                let parent = parent.as_ref().map(Container::open_ref);
                let opened = Container::link(wiring, parent, ancestry)
                    .and_then(|container| open(container, &ready_instances, dropped));
                match opened {
                    Ok(container) => return Ok(container),
                    Err(report) => report,
                }
            }
            Err(report) => {
                catch_panic(|| drop(wiring));
                report
            }
        };
        // One at a time, since a second panic within the same drop would abort the process.
        ready_instances.into_iter().for_each(|share| _ = catch_panic(|| drop(share)));
        catch_panic(|| drop(parent));
        recipes.into_iter().for_each(|recipe| _ = catch_panic(|| drop(recipe)));
        Err(report)
    }
}

/// Builds the eager singletons of a new container, and closes the container if that fails or panics.
///
/// `dropped_replaced` is the result of dropping the replaced registrations. A panic in that drop is
/// resumed only if there is no error to report.
fn open(
    container: Container,
    ready_instances: &[ReadyInstanceRef],
    dropped_replaced: std::thread::Result<()>,
) -> Result<Container, BuildError> {
    // Locals are dropped in reverse order, so on a failure the container goes first, and the guard second.
    let close_on_failure = CloseIfKept(Some(container.root.clone()));
    let container = container;
    let build_eager = || container.build_eager();
    let mut problems = Vec::new();
    if container.root.plan.wiring.has_eager() {
        problems = locator::around_eager_singletons(&container, &build_eager);
    }
    container.root.acquire_ready_instances(ready_instances);
    if !problems.is_empty() {
        container.root.store.mark(Outcome::Failed);
        // With an async hook this close is refused, and the drop or the guard then runs the sync hooks.
        let close = || {
            let failed_close = catch_panic(|| container.close()).and_then(Result::err);
            failed_close.map(Error::into_failures).unwrap_or_default()
        };
        problems.extend(locator::around_dispose_hooks(&container, &close));
    }
    if let Err(report) = BuildError::check(problems) {
        catch_panic(|| drop(container));
        return Err(report);
    }
    if let Err(panic) = dropped_replaced {
        resume_unwind(panic);
    }
    close_on_failure.disarm();
    Ok(container)
}

/// Closes a container that `build` will not return, if dropping the container has not closed it.
///
/// That happens when an eager service has kept a clone from `locator::current()`, or a scope of the clone.
struct CloseIfKept(Option<Arc<Root>>);

impl CloseIfKept {
    fn disarm(mut self) {
        self.0 = None;
    }
}

impl Drop for CloseIfKept {
    fn drop(&mut self) {
        let Some(root) = self.0.take() else { return };
        catch_panic(move || {
            // A background job may be disposing what a failed constructor left behind. If only that job
            // keeps the container open, the container closes by itself afterwards, in the right order.
            if root.is_kept_by_user() || root.owner().closing_descendants().is_empty() {
                root.owner().close_dropped();
            }
        });
    }
}
