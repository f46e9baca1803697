//! Closing a container: after its run, and after the hooks that are running inside it.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_timer::Delay;
use futures_util::future::{join_all, select};

use crate::background::Interest;
use crate::engine::{Owner, Root, ScopeState};
use crate::error::{ErrorKind, Result};
use crate::stop::Stop;
use crate::storage::{Manner, Store, Watch};
use crate::trail::ServiceId;

/// How long to wait for a future that has been woken to end. It may be one that nobody polls.
pub(crate) const PATIENCE: Duration = Duration::from_secs(1);

/// What others can tell the `run` of a container, and learn of it.
#[derive(Default)]
pub(crate) struct RunControl {
    /// The service whose task called `run`, if one did.
    pub opener: Option<ServiceId>,
    /// It does what the signal does.
    pub stop: Stop,
    /// A parent's grace has run out, and so has this one.
    pub hurry: Stop,
    /// The container has closed, so no unit of work can commit any more.
    pub closed: Stop,
    pub ended: Stop,
}

/// Keeps owners from beginning to close, while the hooks of a store inside them run.
pub(super) struct Holds {
    inside: ServiceId,
    /// Innermost first.
    owners: Vec<Owner>,
}

impl Holds {
    pub fn around_scope(scope: &ScopeState) -> Self {
        let scopes =
            std::iter::successors(scope.outer(), |it| it.outer()).cloned().map(Owner::Scope);
        Self::new(&scope.store, scopes.collect(), Some(scope.root()), true)
    }

    fn new(
        inside: &Store,
        mut owners: Vec<Owner>,
        root: Option<&Arc<Root>>,
        suspends: bool,
    ) -> Self {
        owners.extend(std::iter::successors(root, |it| it.parent()).cloned().map(Owner::Root));
        let inside = ServiceId::of(inside);
        owners.iter().for_each(|owner| owner.store().hold(inside, suspends));
        Self { inside, owners }
    }
}

impl Drop for Holds {
    fn drop(&mut self) {
        for owner in self.owners.drain(..) {
            owner.store().release(self.inside);
            // Dropping the owner may run users' code, and the others must be released whatever that does.
            crate::sync::contain(|| drop(owner));
        }
    }
}

/// What is inside is waited for twice: first while its hooks can still use the container, and again
/// once the container is frozen, and no more can begin to commit.
impl Root {
    pub fn close(self: &Arc<Self>) -> Result<()> {
        let _holds = Holds::new(&self.store, Vec::new(), self.parent(), false);
        self.block_on_hooks_inside()?;
        self.release_shares(false);
        if !self.store.has_async_hooks() {
            self.store.freeze();
            self.block_on_hooks_inside()?;
        }
        let closed = self.store.close(&**self);
        self.tell_runs_if_closed();
        closed
    }

    /// `ends_runs` is false for the close that a run makes, which has ended them itself.
    pub async fn close_async(self: &Arc<Self>, ends_runs: bool) -> Result<()> {
        let close = async {
            if ends_runs {
                self.end_runs().await;
            }
            let _holds = Holds::new(&self.store, Vec::new(), self.parent(), true);
            self.await_hooks_inside().await;
            self.release_shares(false);
            self.store.freeze();
            self.tell_runs_if_closed();
            self.await_hooks_inside().await;
            self.store.close_async(&**self, Manner::Awaiting).await
        };
        self.background.attend(Interest::Owner, close).await
    }

    /// Its own run, and those of its children.
    fn runs(self: &Arc<Self>) -> Vec<Arc<RunControl>> {
        self.family().iter().filter_map(|root| root.run.lock().clone()).collect()
    }

    /// The runs of its children, for its `own` to wait for.
    pub fn runs_besides(self: &Arc<Self>, own: &Arc<RunControl>) -> Vec<Arc<RunControl>> {
        self.runs().into_iter().filter(|run| !Arc::ptr_eq(run, own)).collect()
    }

    async fn end_runs(self: &Arc<Self>) {
        let runs = self.runs();
        runs.iter().for_each(|run| run.stop.request());
        let ended = join_all(runs.iter().map(|run| run.ended.requested()));
        select(ended, pin!(async { Delay::new(PATIENCE).await })).await;
    }

    fn tell_runs_if_closed(self: &Arc<Self>) {
        for run in self.runs().iter().filter(|_| self.store.is_closed()) {
            run.closed.request();
            run.stop.request();
        }
    }

    /// The commits in progress, and then the holds.
    fn hooks_inside(self: &Arc<Self>) -> impl Iterator<Item = Watch> + Send {
        let scopes = self.open_units().into_iter().filter_map(|unit| unit.scope.upgrade());
        let commits: Vec<_> = scopes.filter_map(|scope| scope.store.watch_closer()).collect();
        commits.into_iter().chain(std::iter::from_fn(|| self.store.watch_hold()))
    }

    fn block_on_hooks_inside(self: &Arc<Self>) -> Result<()> {
        match self.hooks_inside().try_for_each(|watch| watch.block(&[])) {
            Err(error) if error.kind() != ErrorKind::Cycle => Err(error),
            _ => Ok(()),
        }
    }

    async fn await_hooks_inside(self: &Arc<Self>) {
        for watch in self.hooks_inside() {
            if watch.wait(&[]).await.is_err() {
                return;
            }
        }
    }
}
