//! Builds services ahead of their first use. This module constructs the eager singletons during `build()`, and defines
//! `Container::start` and `Container::verify`.

use futures_util::{FutureExt, TryFutureExt};
use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use super::{Container, Scope};
use crate::engine::construction::context::PerResolve;
use crate::engine::construction::lookup::Lookup;
use crate::engine::lifecycle::work::DetachOnDrop;
use crate::engine::owners::ancestry::Ancestry;
use crate::engine::owners::open_ref::OpenRef;
use crate::engine::owners::root::Root;
use crate::engine::owners::scope_state::Role;
use crate::engine::plan::linking::Plan;
use crate::error::{BuildError, Error, ErrorKind, Result};
use crate::lifetime::Outcome;
use crate::registrations::Kind;
use crate::stack::errors;
use crate::storage::Instance;
use crate::timer::all_succeed;
use crate::wiring::Wiring;

/// # Starting and verifying
///
/// These methods build services before their first use, either to prepare the application at start-up or to check that
/// the constructors succeed.
impl Container {
    /// Builds the singletons that have async constructors, so that the sync [`resolve`](Self::resolve) can return them
    /// afterwards. Independent singletons are built concurrently.
    ///
    /// ```
    /// # use container::Container;
    /// struct Pool;
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register_async(|| async { anyhow::Ok(Pool) }).singleton();
    /// let app = services.build()?;
    /// assert!(app.resolve::<Pool>().is_err());
    ///
    /// app.start().await?;
    /// assert!(app.resolve::<Pool>().is_ok());
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// This method also builds the singletons that depend on an async transient, and the
    /// [eager](crate::Registration::eager) singletons that `build` could not await. To build only the singletons that
    /// the application uses, see [`start_required`](crate::Builder::start_required).
    ///
    /// # Errors
    /// Returns the error of the first constructor that fails. The other constructors are then cancelled, and the
    /// container is closed, which disposes the services that it has built. If dispose hooks fail too, the error lists
    /// them in its [`failures`](Error::failures).
    pub async fn start(&self) -> Result<()> {
        self.lookup().check_open()?;
        let Err(cause) = self.build_at_start().await else { return Ok(()) };
        self.root.store.mark(Outcome::Failed);
        Error::first_of(vec![cause], self.close_async().await)
    }

    /// Builds every service in a temporary scope, to find the mistakes that [`build`](crate::Builder::build) cannot
    /// see: constructors that fail, and [delegates](crate::Builder::delegate) that resolve a missing service.
    ///
    /// The singletons stay built. The scope is closed as failed, so its transactions roll back.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// # use std::sync::Arc;
    /// struct Config;
    /// struct Server(Arc<Config>);
    ///
    /// let mut services = Container::builder();
    /// services.delegate::<Server>(|resolver| Ok(Arc::new(Server(resolver.resolve::<Config>()?))));
    /// let app = services.build()?;
    ///
    /// let report = app.verify().unwrap_err();
    /// assert_eq!(report.problems()[0].kind(), ErrorKind::Missing);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// The check skips each service that needs a value that only the application can supply: a factory's argument, or a
    /// value passed to `Scope::provide`.
    ///
    /// This method cannot await, so it also skips each service that needs an async constructor. For the same reason, it
    /// skips a service if building it would leave the temporary scope with an async dispose hook to run. Use
    /// [`verify_async`](Self::verify_async) to check these two kinds of service too.
    ///
    /// # Errors
    /// Returns a report that lists each failure once, however many services the failure affects.
    pub fn verify(&self) -> Result<(), BuildError> {
        run_without_awaiting(self.verify_all(false))
    }

    /// Builds every service in a temporary scope, including the services with async constructors or dispose hooks, and
    /// reports the services that cannot be built.
    ///
    /// The singletons stay built. The scope is closed as failed, so its transactions roll back. The check skips each
    /// service that needs a run-time argument or a scope input.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// struct Pool;
    ///
    /// async fn connect() -> anyhow::Result<Pool> {
    ///     anyhow::bail!("connection refused")
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register_async(connect).singleton();
    /// let app = services.build()?;
    ///
    /// let report = app.verify_async().await.unwrap_err();
    /// assert_eq!(report.problems()[0].kind(), ErrorKind::Failed);
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    /// Returns a report that lists each failure once, however many services the failure affects.
    pub async fn verify_async(&self) -> Result<(), BuildError> {
        self.verify_all(true).await
    }

    /// Builds every service in a temporary scope, closes that scope, and reports the failures of both steps. If
    /// `can_await` is false, the future finishes in its first poll.
    async fn verify_all(&self, can_await: bool) -> Result<(), BuildError> {
        if let Err(closed) = self.lookup().check_open() {
            return BuildError::check(vec![closed]);
        }
        // A `Blocking` scope refuses to build a service with an async dispose hook, which its close could not run.
        let role = if can_await { Role::Plain } else { Role::Blocking };
        let scope = Scope::new(self.shards.shard_ref(), role, None);
        // If this future is dropped or a constructor panics, the container finishes closing the scope.
        let _detach_on_drop = DetachOnDrop(&scope.state);
        scope.mark_failed();

        let mut problems = build_each(scope.lookup(), can_await, |_| true).await;
        let closed = if can_await { scope.close_async().await } else { scope.close() };
        if let Err(error) = closed {
            // Each hook that failed is a problem of its own.
            if error.failures().is_empty() {
                problems.push(error);
            } else {
                problems.extend(error.into_failures());
            }
        }
        BuildError::check(problems)
    }

    /// Creates a container from a dependency graph that has passed the checks of `build()`. No service is built yet.
    /// Returns `Closed` if the parent container has been closed.
    pub(crate) fn link(
        wiring: Wiring,
        parent: Option<OpenRef<Root>>,
        ancestry: Ancestry,
    ) -> Result<Self, BuildError> {
        if parent.as_ref().is_some_and(|parent| !parent.is_open()) {
            BuildError::check(vec![errors::closed()])?;
        }
        let plan = Plan::link(wiring, parent.as_ref().map(|parent| &parent.plan));
        Ok(Self::from_open_ref(&Root::new(plan, parent, ancestry)))
    }

    /// Builds the eager singletons that need no async constructor, and returns each distinct failure.
    pub(crate) fn build_eager(&self) -> Vec<Error> {
        let wiring = &self.root.plan.wiring;
        run_without_awaiting(build_each(self.lookup(), false, |node| wiring.is_eager(node)))
    }

    /// Builds the singletons that `start` and `run` create up front, such as the singletons with async constructors.
    /// Returns the first failure, and the caller must then close the container.
    pub(crate) async fn build_at_start(&self) -> Result<()> {
        let plan = &self.root.plan;
        for node in 0..plan.wiring.nodes.len() {
            if plan.is_left_out_at_start(node) {
                tracing::info!(
                    service = plan.wiring.label(node),
                    "start_required() leaves out an async singleton, since nothing that is required needs it"
                );
            }
        }
        // The async singletons go first, because a sync constructor may resolve one and cannot wait for it.
        let [async_singletons, sync_singletons] = plan.wiring.singletons_to_start();
        self.build_async_singletons(async_singletons).await?;
        self.build_singletons(&sync_singletons).await
    }

    /// Builds the given singletons concurrently, and retries the constructors that fail with `AsyncRequired`.
    ///
    /// A constructor gets that error if it uses a `Lazy` or a similar sync call to resolve an async singleton that is
    /// not built yet. A retry can succeed once that singleton has been built. If a whole round of attempts builds
    /// nothing, returns the first error of that round.
    async fn build_async_singletons(&self, mut nodes: Vec<usize>) -> Result<()> {
        loop {
            let postponed = Mutex::new(Vec::new());
            let build = async |node: usize| match self.singleton(node).await {
                Ok(_) => Ok(()),
                Err(error) if error.kind() == ErrorKind::AsyncRequired => {
                    postponed.lock().push((node, error));
                    Ok(())
                }
                Err(error) => Err(error),
            };
            all_succeed(nodes.iter().map(|&node| build(node).boxed()).collect()).await?;

            let mut postponed = postponed.into_inner();
            if postponed.is_empty() {
                return Ok(());
            }
            if postponed.len() == nodes.len() {
                // This round built nothing, so another round would fail in the same way.
                let (_, first_error) = postponed.remove(0);
                return Err(first_error);
            }
            nodes = postponed.into_iter().map(|(node, _)| node).collect();
        }
    }

    /// Builds the given singletons concurrently. The first failure is returned, and cancels the other constructors.
    pub(crate) async fn build_singletons(&self, nodes: &[usize]) -> Result<()> {
        let builds = nodes.iter().map(|&node| self.singleton(node).map_ok(drop).boxed());
        all_succeed(builds.collect()).await
    }

    /// Returns the singleton at index `node` of the dependency graph, and first builds that singleton if necessary.
    pub(crate) async fn singleton(&self, node: usize) -> Result<Instance> {
        let per_resolve = PerResolve::default();
        let producer = self.root.plan.producer(node);
        self.lookup().context(&per_resolve).await_instance(producer, None).await
    }
}

/// Builds the services that `is_wanted` selects, dependencies first, and returns each distinct failure. `is_wanted`
/// receives a service's index in the dependency graph.
///
/// If `can_await` is false, services that need an async constructor are skipped, and the returned future finishes in
/// its first poll.
async fn build_each(
    lookup: Lookup<'_>,
    can_await: bool,
    is_wanted: impl Fn(usize) -> bool,
) -> Vec<Error> {
    let plan = &lookup.root.plan;
    let wiring = &plan.wiring;
    let mut problems = Vec::new();
    let mut reported = FxHashSet::default();
    let mut is_unavailable = vec![false; wiring.nodes.len()];

    for &node in &wiring.order {
        // Building this service would only run its dependency's failing constructor again.
        if wiring.direct(node).any(|dependency| is_unavailable[dependency]) {
            is_unavailable[node] = true;
            continue;
        }
        let descriptor = wiring.descriptor(node);
        if !is_wanted(node) || descriptor.constructed.takes_argument() {
            continue;
        }
        let producer = plan.producer(node);
        let per_resolve = PerResolve::default();
        let context = lookup.context(&per_resolve);
        if !can_await && producer.must_await(&context) {
            continue;
        }
        if descriptor.kind == Kind::Input {
            // Nobody provides scope inputs here. That is no mistake, but it rules out the services that require one.
            is_unavailable[node] = !descriptor.is_optional;
            continue;
        }

        let result = if can_await {
            context.await_instance(producer, None).await
        } else {
            context.call(producer, None)
        };
        let Err(error) = result else { continue };
        is_unavailable[node] = true;
        // A temporary error is no wiring mistake, because the same call can succeed later.
        if error.is_temporary() {
            continue;
        }
        let is_new = reported.insert(error.mistake());
        if is_new {
            problems.push(error);
        }
    }
    problems
}

/// Returns the output of a future that finishes in its first poll, such as [`build_each`] with `can_await` false.
/// This function lets the sync and async methods share one implementation.
fn run_without_awaiting<R>(work: impl Future<Output = R>) -> R {
    work.now_or_never().expect("nothing is awaited")
}
