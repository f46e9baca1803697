//! Building services ahead of their first use: eager singletons, `start` and `verify`.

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

impl Container {
    /// A container in which nothing is built yet.
    pub(crate) fn link(
        wiring: Wiring,
        parent: Option<OpenRef<Root>>,
        ancestry: Ancestry,
    ) -> Result<Self, BuildError> {
        BuildError::check(
            parent.iter().filter(|it| !it.is_open()).map(|_| errors::closed()).collect(),
        )?;
        let plan = Plan::link(wiring, parent.as_ref().map(|parent| &parent.plan));
        Ok(Self::from_open_ref(&Root::new(plan, parent, ancestry)))
    }

    /// Builds the eager singletons that need no awaiting, and returns each distinct failure.
    pub(crate) fn build_eager(&self) -> Vec<Error> {
        let wiring = &self.root.plan.wiring;
        at_once(build_each(self.lookup(), false, |node| wiring.is_eager(node)))
    }

    /// Builds every service in a throwaway scope, to find what `build` cannot: the needs of
    /// delegates, and constructors that fail. Singletons stay built; the scope ends as failed, so
    /// its transactions roll back.
    ///
    /// The check passes over what cannot be built yet: whatever needs a run-time argument, a scope input,
    /// awaiting, or an async dispose hook in that scope. A wiring with async constructors or hooks
    /// wants [`verify_async`](Self::verify_async).
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// # use std::sync::Arc;
    /// let mut services = Container::builder();
    /// services.delegate::<String>(|it| Ok(Arc::new(it.resolve::<u16>()?.to_string())));
    /// let app = services.build()?;
    /// let report = app.verify().unwrap_err();
    /// assert_eq!(report.problems()[0].kind(), ErrorKind::Missing);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Errors
    /// Each failure once, however many services it affects.
    pub fn verify(&self) -> Result<(), BuildError> {
        at_once(self.verify_all(false))
    }

    /// [`verify`](Self::verify), which also awaits async constructors and dispose hooks.
    ///
    /// # Errors
    /// Each failure once, however many services it affects.
    pub async fn verify_async(&self) -> Result<(), BuildError> {
        self.verify_all(true).await
    }

    async fn verify_all(&self, can_await: bool) -> Result<(), BuildError> {
        BuildError::check(self.lookup().check_open().err().into_iter().collect())?;
        let role = if can_await { Role::Plain } else { Role::Blocking };
        let scope = Scope::new(self.shards.shard_ref(), role, None);
        let _if_cancelled = DetachOnDrop(&scope.state);
        scope.mark_failed();
        let mut problems = build_each(scope.lookup(), can_await, |_| true).await;
        let closed = if can_await { scope.close_async().await } else { scope.close() };
        match closed {
            Err(error) if error.failures().is_empty() => problems.push(error),
            closed => problems.extend(closed.err().map(Error::into_failures).unwrap_or_default()),
        }
        BuildError::check(problems)
    }

    /// Builds the eager singletons and those that need awaiting, independent ones concurrently.
    /// Afterwards the plain `resolve` serves them. [`start_required`](crate::Builder::start_required) changes
    /// which singletons those are.
    ///
    /// ```
    /// # use container::Container;
    /// struct Pool;
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register_async(|| async { anyhow::Ok(Pool) }).singleton();
    /// let app = services.build()?;
    /// app.start().await?;
    /// app.resolve::<Pool>()?;
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    /// The first failure. Constructors still in progress are then cancelled, and the container is
    /// closed, which disposes what it had built. Hooks that fail too are among the error's
    /// [`failures`](Error::failures).
    pub async fn start(&self) -> Result<()> {
        self.lookup().check_open()?;
        let Err(cause) = self.build_at_start().await else { return Ok(()) };
        self.root.store.mark(Outcome::Failed);
        Error::first_of(vec![cause], self.close_async().await)
    }

    pub(crate) async fn build_at_start(&self) -> Result<()> {
        let wiring = &self.root.plan.wiring;
        for node in
            (0..wiring.nodes.len()).filter(|&node| self.root.plan.is_left_out_at_start(node))
        {
            tracing::info!(
                service = wiring.label(node),
                "start_required() leaves out an async singleton, since nothing that is required needs it"
            );
        }
        let [async_singletons, sync_singletons] = wiring.singletons_to_start();
        self.build_async_singletons(async_singletons).await?;
        self.build_singletons(&sync_singletons).await
    }

    /// Builds the singletons concurrently, in as many rounds as their undeclared dependencies require.
    ///
    /// A delegate or a handle may resolve an async singleton that is not built yet. Such a call cannot
    /// wait, and returns `AsyncRequired`. The singleton that needed it is tried again once the others
    /// have been built, for as long as each round builds something.
    async fn build_async_singletons(&self, mut nodes: Vec<usize>) -> Result<()> {
        loop {
            let postponed = Mutex::new(Vec::new());
            let build = async |node: usize| match self.singleton(node).await {
                Err(error) if error.kind() == ErrorKind::AsyncRequired => {
                    postponed.lock().push((node, error));
                    Ok(())
                }
                built => built.map(drop),
            };
            all_succeed(nodes.iter().map(|&node| build(node).boxed()).collect()).await?;

            let postponed = postponed.into_inner();
            if postponed.is_empty() || postponed.len() == nodes.len() {
                return postponed.into_iter().next().map_or(Ok(()), |(_, error)| Err(error));
            }
            nodes = postponed.into_iter().map(|(node, _)| node).collect();
        }
    }

    /// Builds them side by side.
    pub(crate) async fn build_singletons(&self, nodes: &[usize]) -> Result<()> {
        all_succeed(nodes.iter().map(|&node| self.singleton(node).map_ok(drop).boxed()).collect())
            .await
    }

    pub(crate) async fn singleton(&self, node: usize) -> Result<Instance> {
        let fresh = PerResolve::default();
        self.lookup().context(&fresh).await_instance(self.root.plan.producer(node), None).await
    }
}

/// Builds the wanted nodes, dependencies first, and returns each distinct failure.
async fn build_each(
    from: Lookup<'_>,
    can_await: bool,
    is_wanted: impl Fn(usize) -> bool,
) -> Vec<Error> {
    let plan = &from.root.plan;
    let wiring = &plan.wiring;
    let (mut problems, mut seen) = (Vec::new(), FxHashSet::default());
    let mut failed = vec![false; wiring.nodes.len()];
    for &node in &wiring.order {
        let (producer, fresh) = (plan.producer(node), PerResolve::default());
        let (descriptor, context) = (wiring.descriptor(node), from.context(&fresh));
        failed[node] = wiring.direct(node).any(|it| failed[it]);
        if failed[node]
            || !is_wanted(node)
            || descriptor.constructed.takes_argument()
            || (!can_await && producer.must_await(&context))
        {
            continue;
        }
        let result = match descriptor.kind {
            Kind::Input if descriptor.is_optional => continue,
            Kind::Input => Err(None),
            _ if can_await => context.await_instance(producer, None).await.map_err(Some),
            _ => context.call(producer, None).map_err(Some),
        };
        failed[node] = result.is_err();
        problems.extend(
            result.err().flatten().filter(|it| !it.is_temporary() && seen.insert(it.mistake())),
        );
    }
    problems
}

/// Runs one of the functions above that has been told it cannot await.
fn at_once<R>(work: impl Future<Output = R>) -> R {
    work.now_or_never().expect("nothing is awaited")
}
