//! The tree of containers and scopes, which are together called owners.
//!
//! The parent of a scope is its container or an enclosing scope. The parent of a child container is the container that
//! it was built from. Each owner keeps its parent open. The parent has only a weak reference to each child, from the
//! child's creation until the child's memory is freed.

use std::sync::atomic::{Ordering, fence};
use std::sync::{Arc, Weak};

use slab::Slab;

use super::open_ref::OwnerState;
use super::root::Root;
use super::scope_state::ScopeState;
use crate::storage::Store;
use crate::sync::BriefLock;

/// A borrowed reference to a container or a scope, which are the two things that own instances.
#[derive(Clone, Copy)]
pub(crate) struct Owner<'a> {
    /// The container that this value refers to or, if `scope` is set, the container of that scope.
    pub root: &'a Arc<Root>,
    /// The scope that this value refers to, or `None` if the value refers to the container itself.
    pub scope: Option<&'a Arc<ScopeState>>,
}

/// An `Arc` that points to the internal state of either a container or a scope.
///
/// Keep this value only briefly. For example, a scope can still close while this `Arc` points to its state. But that
/// state keeps the scope's container open until the state is freed, so dropping the container would not close the
/// container yet. The same applies to an enclosing scope, and to the parent of a child container.
pub(crate) enum OwnerArc {
    Root(Arc<Root>),
    Scope(Arc<ScopeState>),
}

/// A weak reference to the state of a container or scope. Code that waits for a close keeps this kind of reference,
/// because a strong reference would keep the enclosing scopes and containers from closing when the user drops them.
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

/// A list of weak references to the scopes, or to the child containers, that have the same parent.
pub(crate) struct ChildList<T>(BriefLock<Slab<Weak<T>>>);

impl<T> Default for ChildList<T> {
    fn default() -> Self {
        Self(BriefLock::new(Slab::new()))
    }
}

impl<T> ChildList<T> {
    /// Adds a weak reference to `child`, and returns the key that [`remove`](Self::remove) needs to remove it again.
    #[inline]
    pub fn insert(&self, child: &Arc<T>) -> usize {
        let child = Arc::downgrade(child);
        self.0.lock().insert(child)
    }

    #[inline]
    pub fn remove(&self, key: usize) {
        self.0.lock().remove(key);
    }

    /// Returns strong references to all the children in the list, except for those that are being freed.
    fn upgrade_all(&self) -> Vec<Arc<T>> {
        self.0.lock().iter().filter_map(|(_, child)| child.upgrade()).collect()
    }
}

impl<'a> Owner<'a> {
    /// Returns the store that contains the instances and pending dispose hooks of this container or scope.
    #[inline]
    pub fn store(self) -> &'a Store {
        self.scope.map_or(&self.root.store, |scope| &scope.store)
    }

    /// Returns whether this container or scope and all its ancestors are open.
    #[inline]
    pub fn is_open(self) -> bool {
        match self.scope {
            Some(scope) => scope.is_open(),
            None => self.root.is_open(),
        }
    }

    pub fn downgrade(self) -> WeakOwner {
        match self.scope {
            Some(scope) => WeakOwner::Scope(Arc::downgrade(scope)),
            None => WeakOwner::Root(Arc::downgrade(self.root)),
        }
    }

    /// Returns the `Store` (the instances and pending dispose hooks) of the parent of this container or scope. Returns
    /// `None` for a container that has no parent.
    pub fn parent_store(self) -> Option<&'a Store> {
        let Some(scope) = self.scope else {
            return self.root.parent().map(|parent| &parent.store);
        };
        Some(scope.parent_ref().map_or(&self.root.store, |parent| &parent.store))
    }

    /// Returns the scopes and child containers that are nested in this container or scope, at any depth.
    /// The order is breadth-first, so each parent comes before its children.
    pub fn descendants(self) -> Vec<OwnerArc> {
        // Pairs with the fence in `ScopeState::new`. Either this search finds a new nested scope, or that scope sees
        // what the caller changed before the search, such as the phase of a store.
        fence(Ordering::SeqCst);
        let mut descendants = self.children();
        let mut visited = 0;
        while let Some(descendant) = descendants.get(visited) {
            let children = descendant.owner().children();
            descendants.extend(children);
            visited += 1;
        }
        descendants
    }

    /// Returns the scopes that are nested in this container or scope at any depth, including the scopes of child
    /// containers. Each scope comes before the scopes that are nested in it.
    pub fn descendant_scopes(self) -> impl Iterator<Item = Arc<ScopeState>> {
        self.descendants().into_iter().filter_map(|descendant| match descendant {
            OwnerArc::Scope(scope) => Some(scope),
            OwnerArc::Root(_) => None,
        })
    }

    /// Returns the scopes and child containers whose direct parent is this container or scope.
    fn children(self) -> Vec<OwnerArc> {
        let mut children = Vec::new();
        if let Some(scope) = self.scope {
            if let Some(nested) = scope.children.get() {
                children.extend(nested.upgrade_all().into_iter().map(OwnerArc::Scope));
            }
        } else {
            for scopes in &self.root.scopes {
                children.extend(scopes.0.upgrade_all().into_iter().map(OwnerArc::Scope));
            }
            children.extend(self.root.children.upgrade_all().into_iter().map(OwnerArc::Root));
        }
        children
    }
}

impl Root {
    /// Returns this container, followed by its child containers at any depth.
    pub fn family(self: &Arc<Self>) -> Vec<Arc<Self>> {
        let mut family = vec![self.clone()];
        let mut visited = 0;
        while let Some(container) = family.get(visited) {
            let children = container.children.upgrade_all();
            family.extend(children);
            visited += 1;
        }
        family
    }
}
