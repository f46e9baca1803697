//! The tree of owners. A scope lies in a container or in another scope, and a child lies in its parent.
//!
//! Each owner holds the one that it lies in, and is listed there from its creation until its memory is
//! freed.

use std::sync::atomic::{Ordering, fence};
use std::sync::{Arc, Weak};

use slab::Slab;

use super::open_ref::OwnerState;
use crate::engine::owners::root::Root;
use crate::engine::owners::scope_state::ScopeState;
use crate::storage::Store;
use crate::sync::BriefLock;

/// A scope or, without one, a container.
#[derive(Clone, Copy)]
pub(crate) struct Owner<'a> {
    pub root: &'a Arc<Root>,
    pub scope: Option<&'a Arc<ScopeState>>,
}

/// Keeps an owner alive but not open. The owners around it stay open.
pub(crate) enum OwnerArc {
    Root(Arc<Root>),
    Scope(Arc<ScopeState>),
}

#[derive(Clone)]
pub(crate) enum WeakOwner {
    Root(Weak<Root>),
    Scope(Weak<ScopeState>),
}

impl OwnerArc {
    pub fn owner(&self) -> Owner<'_> {
        match self {
            Self::Root(root) => root.owner(),
            Self::Scope(scope) => scope.owner(),
        }
    }
}

impl WeakOwner {
    #[inline]
    pub fn upgrade(&self) -> Option<OwnerArc> {
        match self {
            Self::Root(root) => root.upgrade().map(OwnerArc::Root),
            Self::Scope(scope) => scope.upgrade().map(OwnerArc::Scope),
        }
    }
}

/// The owners of one kind that lie directly in another.
pub(crate) struct ChildList<T>(BriefLock<Slab<Weak<T>>>);

impl<T> Default for ChildList<T> {
    fn default() -> Self {
        Self(BriefLock::new(Slab::new()))
    }
}

impl<T> ChildList<T> {
    /// Returns the key to [`leave`](Self::leave) with.
    #[inline]
    pub fn join(&self, member: &Arc<T>) -> usize {
        let member = Arc::downgrade(member);
        self.0.lock().insert(member)
    }

    #[inline]
    pub fn leave(&self, key: usize) {
        self.0.lock().remove(key);
    }

    pub fn all(&self) -> Vec<Arc<T>> {
        self.0.lock().iter().filter_map(|(_, member)| member.upgrade()).collect()
    }
}

impl<'a> Owner<'a> {
    #[inline]
    pub fn store(self) -> &'a Store {
        self.scope.map_or(&self.root.store, |scope| &scope.store)
    }

    /// Whether this owner and all those around it are open.
    #[inline]
    pub fn is_open(self) -> bool {
        self.scope.map_or_else(|| self.root.is_open(), |scope| scope.is_open())
    }

    pub fn downgrade(self) -> WeakOwner {
        match self.scope {
            Some(scope) => WeakOwner::Scope(Arc::downgrade(scope)),
            None => WeakOwner::Root(Arc::downgrade(self.root)),
        }
    }

    /// The store of the owner that this one lies in.
    pub fn outer_store(self) -> Option<&'a Store> {
        match self.scope {
            Some(scope) => Some(scope.outer().map_or(&self.root.store, |outer| &outer.store)),
            None => self.root.parent().map(|parent| &parent.store),
        }
    }

    /// The owners inside this one at any depth, outermost first.
    pub fn descendants(self) -> Vec<OwnerArc> {
        // Pairs with the fence of a new inner scope. Either that scope is found here, or it sees what
        // the caller has changed.
        fence(Ordering::SeqCst);
        let (mut all, mut next) = (self.members(), 0);
        while let Some(shared) = all.get(next) {
            let members = shared.owner().members();
            all.extend(members);
            next += 1;
        }
        all
    }

    /// The scopes among its [`descendants`](Self::descendants).
    pub fn descendant_scopes(self) -> impl Iterator<Item = Arc<ScopeState>> {
        self.descendants().into_iter().filter_map(|shared| match shared {
            OwnerArc::Scope(scope) => Some(scope),
            OwnerArc::Root(_) => None,
        })
    }

    fn members(self) -> Vec<OwnerArc> {
        let mut members = Vec::new();
        let mut add_scopes =
            |scopes: &ChildList<_>| members.extend(scopes.all().into_iter().map(OwnerArc::Scope));
        match self.scope {
            Some(scope) => scope.inner.get().into_iter().for_each(add_scopes),
            None => {
                self.root.scopes.iter().for_each(|shard| add_scopes(&shard.0));
                members.extend(self.root.children.all().into_iter().map(OwnerArc::Root));
            }
        }
        members
    }
}

impl Root {
    /// This container, then its descendants that are containers.
    pub fn family(self: &Arc<Self>) -> Vec<Arc<Self>> {
        let (mut family, mut next) = (vec![self.clone()], 0);
        while let Some(member) = family.get(next) {
            let children = member.children.all();
            family.extend(children);
            next += 1;
        }
        family
    }
}
