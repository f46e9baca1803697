//! What the clones of a container, or of a scope, share.

use std::mem::take;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use parking_lot::Mutex;

use super::leftovers::Leftovers;
use super::tracked_scopes::TrackedScopes;
use crate::engine::{Owner, Plan, Share};
use crate::error::Result;
use crate::lifetime::Outcome;
use crate::storage::{DisposalGroup, Instance, PerThread, PerThreadOwner, Progress, Store};
use crate::trail::ServiceId;

/// The order of the fields is the order of release: the plan's copies of the singletons go first,
/// so that the store decides when each is dropped, and the parent goes last.
///
/// The alignment keeps the reference count, which every scope writes, apart from what resolves read.
#[repr(align(128))]
pub(crate) struct Root {
    pub plan: Plan,
    pub per_thread: PerThread,
    pub store: Store,
    pub shares: Mutex<Vec<Share>>,
    pub leftovers: Leftovers,
    /// Boxed, since it is written for each of its scopes.
    pub tracked: Box<TrackedScopes>,
    pub is_running: AtomicBool,
    parent: Outer<Self>,
}

impl Root {
    pub fn new(plan: Plan, parent: Option<Arc<Self>>) -> Arc<Self> {
        Self::around(plan, PerThread::default(), Store::new(parent.is_some(), true), parent)
    }

    fn around(
        plan: Plan,
        per_thread: PerThread,
        store: Store,
        parent: Option<Arc<Self>>,
    ) -> Arc<Self> {
        let (shares, leftovers, tracked, is_running) = Default::default();
        Arc::new(Self {
            plan,
            per_thread,
            store,
            shares,
            leftovers,
            tracked,
            is_running,
            parent: Outer(parent),
        })
    }

    pub fn parent(&self) -> Option<&Arc<Self>> {
        self.parent.0.as_ref()
    }

    /// This container, then its ancestors.
    #[inline]
    pub fn lineage(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |root| root.parent.0.as_deref())
    }

    /// The container, this or an ancestor, that builds and disposes a singleton.
    pub fn home_of(mut this: &Arc<Self>, service: ServiceId) -> &Arc<Self> {
        while let Some(parent) = this.parent().filter(|_| this.plan.ids.node(service).is_none()) {
            this = parent;
        }
        this
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.store.is_plainly_open() || all_are_open(self)
    }
}

impl PerThreadOwner for Root {
    fn per_thread(&self) -> &PerThread {
        &self.per_thread
    }

    fn dispose_with_thread(&self, groups: Vec<DisposalGroup>) {
        // As one group, they are ordered by their handles too. An async hook would hold all up.
        let together = DisposalGroup::new();
        let (awaited, others): (Vec<_>, Vec<_>) =
            groups.into_iter().partition(|&group| self.store.has_async_hooks(group));
        others.into_iter().for_each(|group| self.store.merge_group(group, together));
        for group in awaited.into_iter().rev().chain([together]) {
            self.store.dispose_group(&self.plan, group, Outcome::Success);
        }
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        self.leftovers.close_dropped(&self.plan);
        self.release_shares(true);
        if !self.store.hooks_hold_handles() {
            return self.store.close_dropped(&self.plan);
        }
        let (plan, per_thread) = (take(&mut self.plan), take(&mut self.per_thread));
        let root = Self::around(plan, per_thread, take(&mut self.store), self.parent.0.clone());
        let close = || root.store.close_dropped(&root.plan);
        Owner::Root(root.clone()).stand_in_for(std::ptr::from_ref(self).addr(), close);
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Plain,
    /// That of `verify`, whose close cannot run async hooks.
    Blocking,
}

pub(crate) struct ScopeState {
    pub store: Store,
    pub role: Role,
    /// Whether its container is still to wait for it before closing.
    pub is_tracked: AtomicBool,
    outer: Outer<Self>,
    pub root: Arc<Root>,
}

impl ScopeState {
    #[inline(always)]
    pub fn new(root: Arc<Root>, outer: Option<Arc<Self>>, role: Role) -> Arc<Self> {
        Arc::new(Self {
            store: Store::new(outer.is_some(), false),
            role,
            is_tracked: AtomicBool::new(false),
            outer: Outer(outer),
            root,
        })
    }

    pub fn around(store: Store, root: Arc<Root>, outer: Option<Arc<Self>>) -> Arc<Self> {
        let is_tracked = AtomicBool::new(false);
        Arc::new(Self { store, role: Role::Plain, is_tracked, outer: Outer(outer), root })
    }

    /// Passes on the result of a close. One that was refused or cancelled leaves the scope tracked.
    #[inline]
    pub fn after_close(&self, result: Result<()>) -> Result<()> {
        if self.is_tracked() && self.store.has_finished_closing() {
            self.stop_tracking();
        }
        result
    }

    /// The value given to this scope, or else to the nearest one around it.
    pub fn input(&self, id: ServiceId) -> Option<Instance> {
        self.lineage().find_map(|scope| scope.store.peek(id))
    }

    pub fn has_input(&self, id: ServiceId) -> bool {
        self.lineage().any(|scope| scope.store.progress(id) == Progress::Filled)
    }

    fn close_dropped(&mut self) {
        if !self.store.hooks_hold_handles() {
            return self.store.close_dropped(&self.root.plan);
        }
        let scope = Self::around(take(&mut self.store), self.root.clone(), self.outer.0.clone());
        let close = || scope.store.close_dropped(&scope.root.plan);
        Owner::Scope(scope.clone()).stand_in_for(std::ptr::from_ref(self).addr(), close);
    }

    /// This scope, then those around it.
    pub fn lineage(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |scope| scope.outer.0.as_deref())
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        (self.store.is_plainly_open() || all_are_open(self)) && self.root.is_open()
    }
}

impl Drop for ScopeState {
    #[inline]
    fn drop(&mut self) {
        if self.store.has_disposals() {
            self.close_dropped();
        }
        self.stop_tracking();
    }
}

/// An owner that may lie inside another of its kind.
trait Nested: Sized {
    fn parts(&self) -> (&Store, Option<&Arc<Self>>);
}

impl Nested for Root {
    #[inline]
    fn parts(&self) -> (&Store, Option<&Arc<Self>>) {
        (&self.store, self.parent.0.as_ref())
    }
}

impl Nested for ScopeState {
    #[inline]
    fn parts(&self) -> (&Store, Option<&Arc<Self>>) {
        (&self.store, self.outer.0.as_ref())
    }
}

#[cold]
fn all_are_open<T: Nested>(nested: &T) -> bool {
    let mut lineage = std::iter::successors(Some(nested), |it| it.parts().1.map(Arc::as_ref));
    lineage.all(|it| !it.parts().0.is_closed())
}

/// Keeps the enclosing owner alive, and drops a long chain of them without recursion.
struct Outer<T: Nested>(Option<Arc<T>>);

impl<T: Nested> Drop for Outer<T> {
    #[inline]
    fn drop(&mut self) {
        while let Some(last) = self.0.take().filter(|it| Arc::strong_count(it) == 1) {
            self.0 = last.parts().1.cloned();
        }
    }
}
