//! An optional global service locator: a set of functions that resolve services from one process-wide container. The
//! locator is for code that cannot receive its dependencies as parameters.
//!
//! Call [`install`] once at start-up, and then [`resolve`] from anywhere. A test can override the installed container
//! with [`with`] or [`with_async`], without affecting the tests that run in parallel.
//!
//! ```standalone_crate
//! use container::{Container, locator};
//! use std::sync::Arc;
//!
//! struct Config {
//!     shop: &'static str,
//! }
//!
//! fn shop_name() -> container::Result<&'static str> {
//!     Ok(locator::resolve::<Config>()?.shop)
//! }
//!
//! let mut services = Container::builder();
//! services.instance(Arc::new(Config { shop: "real" }));
//! locator::install(services.build()?)?;
//! assert_eq!(shop_name()?, "real");
//!
//! // In a test:
//! let mut services = locator::current()?.fork();
//! services.replace(Arc::new(Config { shop: "mock" }));
//! let test_app = services.build()?;
//! assert_eq!(locator::with(&test_app, shop_name)?, "mock");
//! # Ok::<(), anyhow::Error>(())
//! ```
//!
//! Prefer constructor parameters where you can. [`build`](crate::Builder::build) cannot check a service that is
//! resolved through the locator, unless you [`require`](crate::Builder::require) that service.
//!
//! The locator always resolves from the container, and never from a [`Scope`](crate::Scope). It cannot return a scoped
//! service, even to code that is running in a scope.
//!
//! # During `build()`
//!
//! An [eager](crate::Registration::eager) singleton is constructed during `build()`, before you can install the new
//! container. What the locator returns to its constructor depends on the container that the locator had before:
//!
//! | before `build()`, the locator has | during `build()`, the locator uses |
//! |---|---|
//! | no container | the new container |
//! | a container from which the builder descends, by `fork` or `child` | the new container, with the previous container as a fallback |
//! | an unrelated container | that unrelated container |
//!
//! The fallback applies to [`resolve`]. If that call fails in the new container, and the previous container has the
//! service, the call resolves from the previous container. So a replacement's constructor can ask for the very service
//! that it replaces, and wrap it.
//!
//! A constructor can also get the new container from [`current`] and resolve from it directly. Such a resolve bypasses
//! the locator, so it fails if only the previous container has the service. For that reason, if a constructor has
//! called `current` and any eager singleton fails, `build()` tries the failed singletons once more with the previous
//! container in the locator. When a constructor starts another `build()`, only the outermost `build()` retries, so that
//! the attempts do not multiply at each level.
//!
//! During `build()`, the previous container may have to build one of its own singletons. While that singleton's
//! constructor runs, the locator uses the previous container. So the new container's mocks never end up in the previous
//! container.

mod during_build;
mod installed;

use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;

pub(crate) use during_build::{around_dispose_hooks, around_eager_singletons};

use crate::engine::construction::lookup::Lookup;
use crate::engine::construction::provider::OutParam;
use crate::engine::owners::locator_override::{self, BuildInProgress, LocatorOverride};
use crate::engine::owners::open_ref::OpenRef;
use crate::engine::owners::root::Root;
use crate::engine::owners::shards::Shard;
use crate::error::{Error, ErrorKind, Result};
use crate::key::{Service, Type};
use crate::resolve::{Container, methods};
use crate::storage::Instance;
use crate::typed::{into_service, new_out_param};

/// Installs `container` in the locator, so that any code in the process can resolve from that container.
///
/// The locator does not drop the container when the process ends, so close the container yourself at shutdown. Once it
/// has been closed, you can install another container in its place.
///
/// ```standalone_crate
/// # use container::{Container, ErrorKind, locator};
/// let app = Container::builder().build()?;
/// locator::install(app.clone())?;
///
/// let next_app = Container::builder().build()?;
/// assert_eq!(locator::install(next_app.clone()).unwrap_err().kind(), ErrorKind::Duplicate);
///
/// app.close()?;
/// assert!(locator::install(next_app).is_ok());
/// # Ok::<(), anyhow::Error>(())
/// ```
///
/// # Errors
/// Returns `Duplicate` if an open container is already installed. That container stays installed.
pub fn install(container: Container) -> Result<()> {
    if installed::install(container) {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Duplicate, "a container is already installed in the locator")
        .help("install one at start-up; in a test, override it with locator::with")
        .help("to replace the installed container, close it first"))
}

/// Returns the container that the locator uses on this thread.
///
/// That is the installed container, unless [`with`], [`with_async`] or a [`build()` in progress](self#during-build) has
/// overridden it.
///
/// ```
/// # use container::{Container, locator};
/// struct Mailer;
///
/// let mut services = Container::builder();
/// services.register(|| Mailer);
/// let app = services.build()?;
///
/// let current = locator::with(&app, locator::current)?;
/// assert!(current.contains::<Mailer>());
/// # Ok::<(), anyhow::Error>(())
/// ```
///
/// # Errors
/// Returns `Missing` if no container is installed and there is no override.
pub fn current() -> Result<Container> {
    let current = Current::find().ok_or_else(none_installed)?;
    if let Some(build) = current.build() {
        build.note_call_of_current();
    }
    Ok(Container::from_open_ref(current.root()))
}

/// Resolves the service `T` from the container that is installed in the locator, or from the container that
/// [overrides](with) the installed container.
///
/// The locator never resolves from a scope, so `T` cannot be a scoped service or depend on one.
///
/// ```standalone_crate
/// # use container::{Container, locator};
/// struct Config {
///     port: u16,
/// }
///
/// let mut services = Container::builder();
/// services.register(|| Config { port: 8080 }).singleton();
/// locator::install(services.build()?)?;
///
/// assert_eq!(locator::resolve::<Config>()?.port, 8080);
/// # Ok::<(), anyhow::Error>(())
/// ```
///
/// # Errors
/// Returns `Missing` if the locator has no container. It also returns an [error](ErrorKind) if `T` has no default
/// registration, if a constructor fails, is async or needs a scope, or if the container has been closed.
pub fn resolve<T: ?Sized + Service>() -> Result<Arc<T>> {
    let Some(current) = Current::find() else { return Err(none_installed()) };
    if current.build().is_none() {
        return methods::resolve::<T>(current.lookup(), None);
    }
    // During `build()`, a call that fails may fall back to another container.
    let mut out = None;
    let out_param = OutParam { own: &mut out, new: new_out_param::<T> };
    let resolved = current.resolve(const { Type::of::<T>() }, out_param);
    into_service(resolved, out)
}

/// Calls `work`, and makes the locator use `container` on this thread until `work` returns or panics.
///
/// ```
/// # use container::{Container, locator};
/// # use std::sync::Arc;
/// struct Clock {
///     hour: u32,
/// }
///
/// fn is_morning() -> container::Result<bool> {
///     Ok(locator::resolve::<Clock>()?.hour < 12)
/// }
///
/// let mut services = Container::builder();
/// services.instance(Arc::new(Clock { hour: 9 }));
/// let test_app = services.build()?;
/// assert!(locator::with(&test_app, is_morning)?);
/// # Ok::<(), anyhow::Error>(())
/// ```
///
/// # Warning: futures and other threads are not covered
///
/// The override does not apply to a future that is awaited after `work` has returned, or to a thread or task that
/// `work` spawns. If a container is installed, such code **silently gets the real service** in place of your mock.
/// Wrap a future in [`with_async`], and call `with` again inside a spawned thread.
///
/// ```standalone_crate
/// # use container::{Container, locator};
/// # use std::sync::Arc;
/// # struct Gateway(&'static str);
/// # futures_executor::block_on(async {
/// # let mut services = Container::builder();
/// # services.instance(Arc::new(Gateway("real")));
/// # locator::install(services.build()?)?;
/// # let mut services = locator::current()?.fork();
/// # services.replace(Arc::new(Gateway("mock")));
/// # let test_app = services.build()?;
/// // Wrong: the future runs after `with` has returned.
/// let future = locator::with(&test_app, || async { locator::resolve::<Gateway>() });
/// assert_eq!(future.await?.0, "real");
///
/// // Wrong: the new thread has no override.
/// let thread = locator::with(&test_app, || std::thread::spawn(locator::resolve::<Gateway>));
/// assert_eq!(thread.join().unwrap()?.0, "real");
///
/// // Right:
/// let future = locator::with_async(&test_app, async { locator::resolve::<Gateway>() });
/// assert_eq!(future.await?.0, "mock");
/// let thread = std::thread::spawn(move || locator::with(&test_app, locator::resolve::<Gateway>));
/// assert_eq!(thread.join().unwrap()?.0, "mock");
/// # anyhow::Ok(()) }).unwrap();
/// ```
///
/// # Child containers
///
/// Suppose that `container` is a [child](Container::child), and `work` causes the parent to build one of the parent's
/// singletons. While that singleton's constructor runs, the locator uses the parent. So a child's mock never ends up in
/// the parent.
pub fn with<R>(container: &Container, work: impl FnOnce() -> R) -> R {
    locator_override::with(Some(LocatorOverride { root: container.open_ref(), build: None }), work)
}

/// Wraps the future `work`, so that the locator uses `container` whenever that future is running.
///
/// The override follows the future from thread to thread. Other tasks do not see the override, and that includes the
/// tasks and threads that `work` spawns: they silently get the installed container. Wrap each spawned future too.
///
/// ```
/// # use container::{Container, locator};
/// # use std::sync::Arc;
/// struct Rates {
///     cents_per_euro: u32,
/// }
///
/// async fn to_cents(euros: u32) -> container::Result<u32> {
///     Ok(euros * locator::resolve::<Rates>()?.cents_per_euro)
/// }
///
/// # futures_executor::block_on(async {
/// let mut services = Container::builder();
/// services.instance(Arc::new(Rates { cents_per_euro: 110 }));
/// let test_app = services.build()?;
/// assert_eq!(locator::with_async(&test_app, to_cents(2)).await?, 220);
/// # anyhow::Ok(()) }).unwrap();
/// ```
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
    /// The container that `with` or a `build()` in progress has set for this thread.
    Override(Rc<LocatorOverride>),
    /// The container that is installed for the whole process.
    Installed(Arc<Shard>),
}

impl Current {
    /// Returns the container that the locator uses on this thread. That is the container set by `locator::with` or by a
    /// `build()` in progress, or else the installed container. Returns `None` if there is neither.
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

    /// Returns the state of the running `build()` call, if that call has redirected `locator::resolve` to the container
    /// that it is building. Returns `None` if the container in use was chosen with `locator::install` or
    /// `locator::with`.
    #[inline]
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

    /// Resolves `service` for a call of `locator::resolve`.
    ///
    /// A running `build()` can redirect such calls to the container being built. If the resolve fails there, this
    /// method tries the container that was in use before the redirection. That lets a replacement service fetch and
    /// wrap the original.
    ///
    /// The result is delivered in one of two ways. A singleton's `Arc<T>` is already cached, so the function returns
    /// that type-erased cache entry in `Some`. Any other service's `Arc<T>` is written to `out`, and the function
    /// returns `Ok(None)`.
    fn resolve(&self, service: Type, out: OutParam<'_>) -> Result<Option<Instance>> {
        match self.build() {
            Some(build) if build.had_container => {
                during_build::resolve_or_fall_back(self, build, service, out)
            }
            _ => self.resolve_without_fallback(service, out),
        }
    }

    /// Resolves `service` from the container that `self` refers to, and returns any error to the caller. Unlike the
    /// `resolve` method, this method never retries a failure in a second container.
    ///
    /// The result is delivered in one of two ways. A singleton's `Arc<T>` is already cached, so the function returns
    /// that type-erased cache entry in `Some`. Any other service's `Arc<T>` is written to `out`, and the function
    /// returns `Ok(None)`.
    fn resolve_without_fallback(
        &self,
        service: Type,
        out: OutParam<'_>,
    ) -> Result<Option<Instance>> {
        let lookup = self.lookup();
        let provider = lookup.find(service.id(), None);
        // A singleton's cached value is a type-erased `Option<Arc<T>>`.
        Ok(lookup.resolve_found(provider, service, None, out)?.cloned())
    }
}

#[cold]
fn none_installed() -> Error {
    Error::new(ErrorKind::Missing, "no container is installed in the locator")
        .help("call locator::install at start-up, or locator::with in a test")
        .help("locator::with ends when its closure returns, so wrap a future in locator::with_async")
        .help("a spawned thread or task does not inherit an override, so call locator::with or with_async inside it")
}
