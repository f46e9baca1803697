//! What the clones of a container, or of a scope, share.

use std::mem::take;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Weak};

use futures_util::task::AtomicWaker;
use once_cell::sync::OnceCell;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::units::{NOT_LISTED, Units};
use crate::background::Background;
use crate::engine::{Entrance, Lane, Owner, Plan, RunControl, Share};
use crate::error::Result;
use crate::lifetime::Outcome;
use crate::storage::{
    DisposalGroup, Instance, PerThread, PerThreadOwner, Progress, Store, ThreadStore,
};
use crate::sync::contain;
use crate::trail::{self, ServiceId};

/// The order of the fields is the order of release: the plan's copies of the singletons go first,
/// so that the store decides when each is dropped, and the parent goes last.
pub(crate) struct Root {
    pub plan: Plan,
    pub per_thread: PerThread,
    pub store: Store,
    pub shares: Mutex<Vec<Share>>,
    /// It is the parent's, if there is one.
    pub background: Arc<Background>,
    pub units: Units,
    pub entrance: OnceCell<Arc<Entrance>>,
    pub run: Mutex<Option<Arc<RunControl>>>,
    /// By their address.
    children: Mutex<FxHashMap<ServiceId, Weak<Self>>>,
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
        let background = parent.as_ref().map_or_else(Arc::default, |it| it.background.clone());
        let (shares, units, entrance, run, children) = Default::default();
        let parent = Outer(parent);
        let root = Arc::new(Self {
            plan,
            per_thread,
            store,
            shares,
            background,
            units,
            entrance,
            run,
            children,
            parent,
        });
        if let Some(parent) = root.parent() {
            parent.children.lock().insert(ServiceId::of(&*root), Arc::downgrade(&root));
        }
        root
    }

    /// This container, then its descendants.
    pub fn family(self: &Arc<Self>) -> Vec<Arc<Self>> {
        let (mut family, mut next) = (vec![self.clone()], 0);
        while let Some(member) = family.get(next) {
            let children: Vec<_> =
                member.children.lock().values().filter_map(Weak::upgrade).collect();
            family.extend(children);
            next += 1;
        }
        family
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

    fn dispose_with_thread(&self, thread: &ThreadStore) {
        let id = ServiceId::of(&thread.instances);
        let _step = trail::enter_if_room(id);
        self.lineage().for_each(|root| root.store.hold(id, false));
        let groups = take(&mut *thread.groups.lock());
        contain(|| self.dispose_groups(groups));
        self.lineage().for_each(|root| root.store.release(id));
    }
}

impl Root {
    fn dispose_groups(&self, groups: Vec<DisposalGroup>) {
        // As one group, they are ordered by their handles too. An async hook would hold all up.
        let together = DisposalGroup::new();
        let (awaited, others): (Vec<_>, Vec<_>) =
            groups.into_iter().partition(|&group| self.store.is_awaited(group));
        others.into_iter().for_each(|group| self.store.merge_group(group, together));
        for group in awaited.into_iter().rev().chain([together]) {
            self.store.report_at_close(self.store.dispose_group(self, group, Outcome::Success));
        }
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        if let Some(parent) = self.parent() {
            parent.children.lock().remove(&ServiceId::of(self));
        }
        self.release_shares(true);
        if !self.store.hooks_hold_handles() {
            return self.store.close_dropped(self);
        }
        let (plan, per_thread) = (take(&mut self.plan), take(&mut self.per_thread));
        let root = Self::around(plan, per_thread, take(&mut self.store), self.parent.0.clone());
        let close = || root.store.close_dropped(&*root);
        Owner::Root(root.clone()).succeed(std::ptr::from_ref(self).addr(), close);
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Plain,
    /// A `ScopeFactory` has opened it, or a scope around it.
    OfFactory,
    /// That of `verify`, whose close cannot run async hooks.
    Blocking,
}

pub(crate) struct ScopeState {
    pub store: Store,
    pub role: Role,
    /// The service whose scope factory opened it, or a scope around it.
    pub opener: Option<ServiceId>,
    /// Its place among its container's units of work.
    pub(super) listed_at: AtomicUsize,
    pub is_handed_over: AtomicBool,
    /// Whether a future is doing its work, and how to wake that when it is cancelled.
    pub is_polled: AtomicBool,
    pub waker: AtomicWaker,
    outer: Outer<Self>,
    pub lane: Arc<Lane>,
}

impl ScopeState {
    #[inline]
    pub fn new(
        lane: Arc<Lane>,
        outer: Option<Arc<Self>>,
        role: Role,
        opener: Option<ServiceId>,
    ) -> Arc<Self> {
        Self::around(Store::of_scope(outer.is_some()), lane, outer, (role, opener))
    }

    #[inline]
    fn around(
        store: Store,
        lane: Arc<Lane>,
        outer: Option<Arc<Self>>,
        (role, opener): (Role, Option<ServiceId>),
    ) -> Arc<Self> {
        let (listed_at, outer) = (AtomicUsize::new(NOT_LISTED), Outer(outer));
        let (is_handed_over, is_polled, waker) = Default::default();
        Arc::new(Self {
            store,
            role,
            opener,
            listed_at,
            is_handed_over,
            is_polled,
            waker,
            outer,
            lane,
        })
    }

    #[inline]
    pub fn root(&self) -> &Arc<Root> {
        &self.lane.root
    }

    pub fn outer(&self) -> Option<&Arc<Self>> {
        self.outer.0.as_ref()
    }

    /// Passes on the result of a close. One that was refused or cancelled leaves the scope listed.
    #[inline]
    pub fn after_close(&self, result: Result<()>) -> Result<()> {
        if self.store.has_finished_closing() {
            self.unlist();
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
            return self.store.close_dropped(&**self.root());
        }
        let scope = Self::around(
            take(&mut self.store),
            self.lane.clone(),
            self.outer.0.clone(),
            (self.role, self.opener),
        );
        let close = || scope.store.close_dropped(&**scope.root());
        Owner::Scope(scope.clone()).succeed(std::ptr::from_ref(self).addr(), close);
    }

    /// This scope, then those around it.
    pub fn lineage(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |scope| scope.outer.0.as_deref())
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        (self.store.is_plainly_open() || all_are_open(self)) && self.root().is_open()
    }
}

impl Drop for ScopeState {
    #[inline]
    fn drop(&mut self) {
        if self.store.has_disposals() {
            // A panic in dropping an instance must not leave it listed.
            let closed = catch_unwind(AssertUnwindSafe(|| self.close_dropped()));
            self.unlist();
            closed.unwrap_or_else(|panic| resume_unwind(panic));
        }
        self.unlist();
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
