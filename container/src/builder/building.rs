//! [`Builder::build`], which turns the registrations into a container, or into a report of their mistakes.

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

/// # Building the container
///
/// The method in this section checks the registered services for mistakes, and creates the container.
impl Builder {
    /// Checks all the registrations, and returns the [`Container`].
    ///
    /// The check finds missing and ambiguous dependencies, cycles, conflicting registrations, and singletons that
    /// depend on scoped services. If the check passes, `build` constructs the [eager](crate::Registration::eager)
    /// singletons. The other services are constructed when they are first needed.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// # use std::sync::Arc;
    /// struct Mailer;
    ///
    /// struct Signup {
    ///     mailer: Arc<Mailer>,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|mailer| Signup { mailer });
    /// let report = services.build().unwrap_err();
    /// assert_eq!(report.problems()[0].kind(), ErrorKind::Missing);
    ///
    /// let mut services = Container::builder();
    /// services.register(|mailer| Signup { mailer });
    /// services.register(|| Mailer);
    /// let app = services.build()?;
    /// assert!(app.resolve::<Signup>().is_ok());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// The constructors of eager singletons can use the global [`locator`]. While they run, the locator returns the new
    /// container in two cases:
    ///
    /// - The locator has no container yet.
    /// - This builder was derived from the locator's container by [`fork`](Container::fork) or
    ///   [`child`](Container::child).
    ///
    /// Otherwise the locator keeps returning the container that it already has.
    ///
    /// # Errors
    /// Returns a report of all the mistakes in the registrations. If there are no such mistakes, the report lists every
    /// eager singleton that failed, and the singletons that were already built are disposed.
    ///
    /// A failed `build` drops the registrations. If such a drop panics, as a mock with an unmet expectation does,
    /// `build` catches the panic and still returns the report.
    #[doc(alias("BuildServiceProvider", "ValidateOnBuild"))]
    pub fn build(self) -> Result<Container, BuildError> {
        let Self { registry, parent, ready_instances, ancestry } = self;
        // The check drops the registrations that are replaced or removed. A recipe may own a user's value, whose drop
        // may panic and so hide the report. These clones delay that drop until the result of the check is known.
        let constructors = registry.descriptors.iter().map(|descriptor| descriptor.recipe.clone());
        let decorators = registry.decorators.iter().map(|decorator| decorator.recipe.clone());
        let mut recipes: Vec<_> = constructors.chain(decorators).collect();

        let (wiring, findings) = Wiring::check(registry);
        let report = match BuildError::check(findings.problems) {
            Ok(()) => {
                for warning in &findings.warnings {
                    tracing::warn!("{warning}");
                }
                // If the clone is a recipe's only reference, the check has dropped that registration.
                let drop_replaced = || recipes.retain(|recipe| Arc::strong_count(recipe) > 1);
                let dropped_replaced = catch_unwind(AssertUnwindSafe(drop_replaced));
                let parent = parent.as_ref().map(Container::open_ref);
                let initialized = Container::link(wiring, parent, ancestry).and_then(|container| {
                    initialize(container, &ready_instances, dropped_replaced)
                });
                match initialized {
                    Ok(container) => return Ok(container),
                    Err(report) => report,
                }
            }
            Err(report) => {
                catch_panic(|| drop(wiring));
                report
            }
        };

        // The build has failed, and no panic may replace the report. The values are dropped one at a time, because a
        // second panic while dropping one `Vec` would abort the process.
        for ready_instance in ready_instances {
            catch_panic(|| drop(ready_instance));
        }
        catch_panic(|| drop(parent));
        for recipe in recipes {
            catch_panic(|| drop(recipe));
        }
        Err(report)
    }
}

/// Builds the eager singletons of a new container, and returns the container. If a singleton fails or panics, the
/// container is closed.
///
/// The parameter `dropped_replaced` is an `Err` if dropping a replaced or removed registration has panicked. That panic
/// is resumed only if all the singletons are built, so that the panic cannot hide a `BuildError`.
fn initialize(
    container: Container,
    ready_instances: &[ReadyInstanceRef],
    dropped_replaced: std::thread::Result<()>,
) -> Result<Container, BuildError> {
    let close_on_failure = CloseIfKept(Some(container.root.clone()));
    // Locals are dropped in reverse order, and before parameters. Moving the container to a local therefore makes a
    // failure drop the container first, and the guard second.
    let container = container;

    let build_eager = || container.build_eager();
    let mut problems = Vec::new();
    if container.root.plan.wiring.has_eager() {
        problems = locator::around_eager_singletons(&container, &build_eager);
    }
    container.root.acquire_ready_instances(ready_instances);
    if !problems.is_empty() {
        container.root.store.mark(Outcome::Failed);
        // If there is an async dispose hook, `close` returns `AsyncRequired`, which lists no failures. Dropping the
        // container or the guard then runs the sync hooks.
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
    // Resume the panic only now that the build has succeeded, so that the panic cannot hide a build error.
    if let Err(panic) = dropped_replaced {
        resume_unwind(panic);
    }
    close_on_failure.disarm();
    Ok(container)
}

/// A guard that closes the new container if `build` fails.
///
/// Dropping the failed container is not always enough, because user code may have kept a reference that keeps it open.
/// For example, an eager singleton's constructor may store the `Container` that `locator::current()` returns, or may
/// open a scope and store that scope.
struct CloseIfKept(Option<Arc<Root>>);

impl CloseIfKept {
    /// Consumes the guard without closing the container.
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
