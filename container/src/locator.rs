//! An optional process-wide container, for code that cannot be handed its dependencies.
//!
//! Prefer constructor parameters: `build` cannot check what is fetched from here, unless you
//! [`require`](crate::Builder::require) it. An eager service may use the locator [during `build`](crate::Builder::build).
//!
//! ```
//! use container::{Container, locator};
//! use std::sync::Arc;
//!
//! fn greeting() -> container::Result<Arc<String>> {
//!     locator::resolve::<String>()
//! }
//!
//! let mut services = Container::builder();
//! services.instance(Arc::new(String::from("hello")));
//! locator::install(services.build()?)?;
//!
//! let mut services = locator::current()?.fork();
//! services.replace(Arc::new(String::from("mock")));
//! assert_eq!(*locator::with(&services.build()?, greeting)?, "mock");
//! assert_eq!(*greeting()?, "hello");
//! # Ok::<(), anyhow::Error>(())
//! ```

use std::pin::pin;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use crate::engine::{Lookup, surroundings};
use crate::error::{Error, ErrorKind, Result};
use crate::key::Service;
use crate::resolve::{Container, resolve};

static INSTALLED: OnceCell<Container> = OnceCell::new();

/// Makes this the container of the process. It is never dropped, so close it yourself at shutdown.
///
/// # Errors
/// `Duplicate` if one is installed already; that one stays.
pub fn install(container: Container) -> Result<()> {
    INSTALLED.set(container).map_err(|_| {
        Error::new(ErrorKind::Duplicate, "a container is already installed in the locator")
            .help("install one at start-up; in a test, override it with locator::with")
    })
}

/// The container that overrides the locator here, or else the installed one.
///
/// # Errors
/// `Missing` if there is neither.
pub fn current() -> Result<Container> {
    match surroundings::locator_override() {
        Some(root) => Ok(Container::from_hold(&root)),
        None => INSTALLED.get().cloned().ok_or_else(none_installed),
    }
}

/// Resolves the default `T` from the [`current`] container.
///
/// # Errors
/// Fails as [`current`] and [`Container::resolve`] do.
pub fn resolve<T: ?Sized + Service>() -> Result<Arc<T>> {
    let overriding = surroundings::locator_override();
    let root: &Arc<_> = match (&overriding, INSTALLED.get()) {
        (Some(root), _) => root,
        (None, Some(container)) => &container.root,
        (None, None) => return Err(none_installed()),
    };
    resolve!(Lookup { root, scope: None, delegate: None }, T, None)
}

/// Runs `work` with the locator overridden on this thread alone, and restores it even on panic.
/// Threads that `work` spawns do not inherit the override.
///
/// If `container` is a child, what its parent builds for itself meanwhile gets the parent from the locator.
/// So a child's mock never stays in the parent.
pub fn with<R>(container: &Container, work: impl FnOnce() -> R) -> R {
    surroundings::with_locator_override(Some(container.hold()), work)
}

/// [`with`] around a future: the override follows it from thread to thread, and other tasks do not
/// see it. Tasks that it spawns do not inherit the override.
pub fn with_async<F: Future>(
    container: &Container,
    work: F,
) -> impl Future<Output = F::Output> + use<F> {
    let container = container.clone();
    async move {
        let mut work = pin!(work);
        std::future::poll_fn(|cx| with(&container, || work.as_mut().poll(cx))).await
    }
}

/// Whether the locator has no container here, or one that `new` descends from.
pub(crate) fn yields_to(new: &Container) -> bool {
    let overriding = surroundings::locator_override();
    let current = overriding.as_deref().map(|it| &**it).or(INSTALLED.get().map(|it| &it.root));
    current.is_none_or(|root| new.root.ancestry.contains(root))
}

#[cold]
fn none_installed() -> Error {
    Error::new(ErrorKind::Missing, "no container is installed in the locator")
        .help("call locator::install at start-up, or locator::with in a test")
}
