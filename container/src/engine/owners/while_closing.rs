//! What a dispose hook can reach: whatever is built and not yet disposed. Nothing new is built.

use std::cell::RefCell;
use std::sync::Arc;

use crate::engine::{Context, Producer, Root, ScopeState};
use crate::error::Result;
use crate::storage::{Instance, Store};
use crate::trail::{self, ServiceId, faults};

impl Context<'_> {
    /// Whether this thread is running a hook of the close.
    pub(crate) fn is_in_hook(&self) -> bool {
        trail::steps().contains(&ServiceId::of(self.store()))
    }

    /// The cached instance, for a call on an owner that is not open.
    #[cold]
    pub(crate) fn reach(&self, producer: &Producer) -> Result<Instance> {
        let mut thread = None;
        let is_there = producer.lifetime.is_stable() && self.may_reach(producer);
        let home = is_there.then(|| producer.home(self, &mut thread).ok()).flatten();
        home.and_then(|home| home.store().peek(producer.id)).ok_or_else(faults::closed)
    }

    /// [`reach`](Self::reach) for what a `Lazy` remembers in `slot`.
    #[cold]
    pub(crate) fn reach_remembered(
        &self,
        producer: &Producer,
        slot: ServiceId,
    ) -> Result<Instance> {
        self.store().peek(slot).filter(|_| self.may_reach(producer)).ok_or_else(faults::closed)
    }

    fn may_reach(&self, producer: &Producer) -> bool {
        let service = producer.undecorated;
        let owner = match producer.lifetime.outlives_scopes() {
            true => &Root::home_of(self.root, service).store,
            false => self.store(),
        };
        self.store().is_running_hooks() && !owner.has_disposed(service)
    }
}

/// A container or a scope.
#[derive(Clone)]
pub(crate) enum Owner {
    Root(Arc<Root>),
    Scope(Arc<ScopeState>),
}

thread_local! {
    /// By the address of the owner that each has succeeded.
    static SUCCESSORS: RefCell<Vec<(usize, Owner)>> = const { RefCell::new(Vec::new()) };
}

impl Owner {
    pub fn store(&self) -> &Store {
        match self {
            Self::Root(root) => &root.store,
            Self::Scope(scope) => &scope.store,
        }
    }

    /// Runs the hooks of an owner that has been dropped, whose contents this one has taken over.
    /// Handles hold that one weakly and can no longer reach it, so on this thread they get this one.
    #[cold]
    pub fn succeed<R>(self, address: usize, run_hooks: impl FnOnce() -> R) -> R {
        let _ = SUCCESSORS.try_with(|all| all.borrow_mut().push((address, self.clone())));
        let result = run_hooks();
        let _ = SUCCESSORS.try_with(|all| all.borrow_mut().retain(|it| it.0 != address));
        result
    }

    #[cold]
    pub fn successor_of(address: usize) -> Option<Self> {
        let find =
            |all: &[(usize, Self)]| all.iter().find(|it| it.0 == address).map(|it| it.1.clone());
        SUCCESSORS.try_with(|all| find(&all.borrow())).ok().flatten()
    }
}
