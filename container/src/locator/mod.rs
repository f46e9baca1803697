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

mod during_build;
mod installed;

use std::any::TypeId;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;

pub(crate) use during_build::{around_dispose_hooks, around_eager_singletons};

use crate::engine::construction::lookup::Lookup;
use crate::engine::construction::provider::{OutParam, Provider};
use crate::engine::owners::locator_override::{self, BuildInProgress, LocatorOverride};
use crate::engine::owners::open_ref::OpenRef;
use crate::engine::owners::root::Root;
use crate::engine::owners::shards::Shard;
use crate::error::{Error, ErrorKind, Result};
use crate::key::{Service, Type};
use crate::resolve::Container;
use crate::storage::Instance;
use crate::typed::{cached_arc, into_service, out_param};

/// Makes this the container of the process. It is never dropped, so close it yourself at shutdown.
///
/// # Errors
/// `Duplicate` if one is installed already; that one stays.
pub fn install(container: Container) -> Result<()> {
    if installed::install(container) {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Duplicate, "a container is already installed in the locator")
        .help("install one at start-up; in a test, override it with locator::with")
        .help("to replace the installed container, close it first"))
}

/// The container that overrides the locator here, or else the installed one.
///
/// # Errors
/// `Missing` if there is neither.
pub fn current() -> Result<Container> {
    let current = Current::find().ok_or_else(none_installed)?;
    if let Some(build) = current.build() {
        build.note_call_of_current();
    }
    Ok(Container::from_open_ref(current.root()))
}

/// Resolves the default `T` from the [`current`] container.
///
/// # Errors
/// Fails as [`current`] and [`Container::resolve`] do.
pub fn resolve<T: ?Sized + Service>() -> Result<Arc<T>> {
    let Some(current) = Current::find() else { return Err(none_installed()) };
    if let Some(singleton) = current.built_singleton(TypeId::of::<T>()) {
        return Ok(cached_arc::<T>(singleton).clone());
    }
    let mut out = None;
    into_service(resolve_erased(&current, const { Type::of::<T>() }, out_param!(out: T)), out)
}

/// Runs `work` with the locator overridden on this thread alone, and restores it even on panic.
/// Threads that `work` spawns do not inherit the override.
///
/// If `container` is a child, what its parent builds for itself meanwhile gets the parent from the locator.
/// So a child's mock never stays in the parent.
pub fn with<R>(container: &Container, work: impl FnOnce() -> R) -> R {
    locator_override::with(Some(LocatorOverride { root: container.open_ref(), build: None }), work)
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

/// The container that the locator uses on this thread, kept open for the length of one call.
enum Current {
    Override(Rc<LocatorOverride>),
    Installed(Arc<Shard>),
}

impl Current {
    /// Returns this thread's override or, without an override, the installed container.
    #[inline]
    fn find() -> Option<Self> {
        match locator_override::current() {
            Some(current) => Some(Self::Override(current)),
            None => installed::get().map(Self::Installed),
        }
    }

    #[inline]
    fn root(&self) -> &OpenRef<Root> {
        match self {
            Self::Override(current) => &current.root,
            Self::Installed(shard) => &shard.root,
        }
    }

    /// Returns the `build()` call that made this container the current one, if a build did.
    fn build(&self) -> Option<&BuildInProgress> {
        match self {
            Self::Override(current) => current.build.as_deref(),
            Self::Installed(_) => None,
        }
    }

    #[inline]
    fn lookup(&self) -> Lookup<'_> {
        Lookup { root: self.root(), scope: None, delegate: None }
    }

    #[inline]
    fn built_singleton(&self, service: TypeId) -> Option<&Instance> {
        self.lookup().find(service, None).and_then(Provider::cached_singleton)
    }

    /// Resolves the default `service` from this very container, with no fallback.
    fn resolve(&self, service: Type, out: OutParam<'_>) -> Result<Option<Instance>> {
        let lookup = self.lookup();
        let provider = lookup.find(service.id(), None);
        Ok(lookup.resolve_found(provider, service, None, out)?.cloned())
    }
}

/// Does the work of [`resolve`] that does not depend on the type of the service.
fn resolve_erased(current: &Current, service: Type, out: OutParam<'_>) -> Result<Option<Instance>> {
    match current.build() {
        Some(build) if build.had_container => {
            during_build::resolve_or_fall_back(current, build, service, out)
        }
        _ => current.resolve(service, out),
    }
}

#[cold]
fn none_installed() -> Error {
    Error::new(ErrorKind::Missing, "no container is installed in the locator")
        .help("call locator::install at start-up, or locator::with in a test")
        .help("locator::with ends when its closure returns, so wrap a future in locator::with_async")
        .help("a spawned thread or task does not inherit an override, so call locator::with or with_async inside it")
}
