//! Decides which container the locator uses while `build()` constructs a new container's eager singletons.
//!
//! The locator uses the new container. So if the new container is a fork with mocks, its eager singletons get those
//! mocks from the locator. If a resolve fails in the new container, the call falls back to the container that the
//! locator had before. The fallback lets a replacement service resolve and wrap the service that it replaces.

use std::sync::Arc;

use super::Current;
use crate::engine::construction::provider::OutParam;
use crate::engine::owners::locator_override::{self, BuildInProgress, LocatorOverride};
use crate::error::{Error, ErrorKind, Result};
use crate::key::Type;
use crate::resolve::Container;
use crate::stack::{self, errors};
use crate::storage::Instance;

/// The maximum depth of nested `build()` calls. Calls nest when the constructor of an eager singleton builds another
/// container. The limit turns an endless recursion into an error.
const MAX_NESTED_BUILDS: usize = 16;

/// Calls `build_eager`, which constructs the eager singletons of the `new` container, and returns their errors.
///
/// The constructors may call `locator::resolve`, which normally uses a process-wide container. If `new` is a fork or
/// child of that container, this function redirects those calls to `new`, so that the constructors get any mocks in
/// `new`. It also redirects them if the locator has no container. An unrelated container stays in use, because `new` is
/// not a substitute for it.
pub(crate) fn around_eager_singletons(
    new: &Container,
    build_eager: &dyn Fn() -> Vec<Error>,
) -> Vec<Error> {
    let Some(build) = begin_build(new) else { return build_eager() };
    if build.nesting >= MAX_NESTED_BUILDS {
        return vec![builds_itself()];
    }
    let errors = with_override(new, build.clone(), build_eager);

    // A call on the container that `current()` returned has no fallback of its own. If such a call
    // may have caused the errors, the failed singletons get a second try with the previous container.
    let may_fall_back = build.had_container && build.nesting == 0 && build.was_current_called();
    if !errors.is_empty() && may_fall_back { build_eager() } else { errors }
}

/// Calls `close`, which closes the `new` container after a failed build, and returns the errors of that call.
///
/// Closing runs dispose hooks, which may call `locator::resolve` and should find the same services as the constructors
/// did. So those calls are redirected to `new`, unless the locator is using a container of which `new` is not a fork or
/// child.
pub(crate) fn around_dispose_hooks(new: &Container, close: &dyn Fn() -> Vec<Error>) -> Vec<Error> {
    match begin_build(new) {
        Some(build) => with_override(new, build, close),
        None => close(),
    }
}

/// Decides whether `locator::resolve`, which normally uses a process-wide container, should use `new` while `new` is
/// being built. If so, returns the state that is needed to fall back to the earlier container. Otherwise returns
/// `None`.
///
/// `new` is used if there is no earlier container, or if `new` is a fork or child of that container and so may have
/// mocks for its services. An unrelated container stays in use, because `new` is not a substitute for it.
fn begin_build(new: &Container) -> Option<Arc<BuildInProgress>> {
    match Current::find() {
        Some(previous) if !new.root.ancestry.contains(previous.root()) => None,
        previous => Some(BuildInProgress::new(previous.is_some())),
    }
}

/// Calls `work` while the locator returns the `new` container on this thread.
fn with_override(
    new: &Container,
    build: Arc<BuildInProgress>,
    work: &dyn Fn() -> Vec<Error>,
) -> Vec<Error> {
    locator_override::with(Some(LocatorOverride { root: new.open_ref(), build: Some(build) }), work)
}

/// Resolves `service` for a call of `locator::resolve` that `build()` has redirected to the container being built. If
/// that container fails, tries the container that the call would have used without the redirection.
///
/// The result is delivered in one of two ways. A singleton's `Arc<T>` is already cached, so the function returns that
/// type-erased cache entry in `Some`. Any other service's `Arc<T>` is written to `out`, and the function returns
/// `Ok(None)`.
#[cold]
pub(super) fn resolve_or_fall_back(
    current: &Current,
    build: &BuildInProgress,
    service: Type,
    out: OutParam<'_>,
) -> Result<Option<Instance>> {
    let mut first_error = None;
    // A replacement that asks for its own type goes straight to the previous container. Trying the
    // new container first would log a cycle that is no mistake.
    if !is_under_construction(current, service) {
        let out = OutParam { own: &mut *out.own, new: out.new };
        match current.resolve_without_fallback(service, out) {
            Ok(resolved) => return Ok(resolved),
            Err(error) => first_error = Some(error),
        }
    }
    // The previous override is restored, so that the previous container's constructors do not get the new mocks.
    let fallback = locator_override::with(build.previous.clone(), || {
        let previous = Current::find().filter(|previous| previous.lookup().has(service))?;
        Some(previous.resolve(service, OutParam { own: &mut *out.own, new: out.new }))
    });
    if let Some(result) = fallback {
        return result;
    }
    match first_error {
        Some(error) => Err(error),
        // There is no service to wrap, so the cycle is real. This call reports it.
        None => current.resolve_without_fallback(service, out),
    }
}

/// Returns whether this thread is already running the constructor of `service` in the container `current`. Only the
/// default registration of the type is checked, which is the registration that `resolve` uses.
fn is_under_construction(current: &Current, service: Type) -> bool {
    let provider = current.root().plan.find(service.id(), None);
    provider.is_some_and(|provider| stack::contains(provider.producer.undecorated.into()))
}

/// Returns the error for `build()` calls that are nested more than [`MAX_NESTED_BUILDS`] deep.
fn builds_itself() -> Error {
    let subject = "an eager service builds a fork or child of the container that is being built";
    let error = Error::new(ErrorKind::Cycle, subject)
        .line("during build(), locator::current() returns the new container, so each fork builds that eager service again")
        .help("remove the service from the fork with remove::<T>(), or remove its .eager()");
    errors::logged(error)
}
