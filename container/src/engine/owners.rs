//! What the clones of a container, or of a scope, share.

use std::sync::Arc;

use crate::engine::Plan;
use crate::resolve::Id;
use crate::storage::{Owner, Threads};

/// The order of the fields is the order of release: the plan's copies of the singletons go first,
/// so that the owner's cache decides when each is dropped, and the parent goes last.
pub(crate) struct Root {
    pub plan: Plan,
    pub threads: Threads,
    pub owner: Owner,
    parent: Outer<Self>,
}

impl Root {
    pub fn new(plan: Plan, parent: Option<Arc<Self>>) -> Arc<Self> {
        Arc::new(Self {
            plan,
            threads: Threads::default(),
            owner: Owner::new(parent.is_some()),
            parent: Outer(parent),
        })
    }

    pub fn parent(&self) -> Option<&Arc<Self>> {
        self.parent.0.as_ref()
    }

    /// The container, this or an ancestor, that builds and disposes a singleton.
    pub fn home_of(mut this: &Arc<Self>, service: Id) -> &Arc<Self> {
        while let Some(parent) = this.parent().filter(|_| this.plan.roster.entry(service).is_none())
        {
            this = parent;
        }
        this
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.owner.is_plainly_open() || all_are_open(self)
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        self.owner.abandon();
    }
}

pub(crate) struct ScopeState {
    pub owner: Owner,
    outer: Outer<Self>,
    pub root: Arc<Root>,
}

impl ScopeState {
    #[inline(always)]
    pub fn new(root: Arc<Root>, outer: Option<Arc<Self>>) -> Arc<Self> {
        Arc::new(Self { owner: Owner::new(outer.is_some()), outer: Outer(outer), root })
    }

    /// This scope, then those around it.
    pub fn lineage(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |scope| scope.outer.0.as_deref())
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        (self.owner.is_plainly_open() || all_are_open(self)) && self.root.is_open()
    }
}

impl Drop for ScopeState {
    #[inline]
    fn drop(&mut self) {
        self.owner.abandon();
    }
}

/// An owner that may lie inside another of its kind.
trait Nested: Sized {
    fn parts(&self) -> (&Owner, Option<&Self>);
    fn outer_mut(&mut self) -> &mut Outer<Self>;
}

impl Nested for Root {
    #[inline]
    fn parts(&self) -> (&Owner, Option<&Self>) {
        (&self.owner, self.parent.0.as_deref())
    }

    fn outer_mut(&mut self) -> &mut Outer<Self> {
        &mut self.parent
    }
}

impl Nested for ScopeState {
    #[inline]
    fn parts(&self) -> (&Owner, Option<&Self>) {
        (&self.owner, self.outer.0.as_deref())
    }

    fn outer_mut(&mut self) -> &mut Outer<Self> {
        &mut self.outer
    }
}

#[cold]
fn all_are_open<T: Nested>(nested: &T) -> bool {
    std::iter::successors(Some(nested), |it| it.parts().1).all(|it| !it.parts().0.is_closed())
}

/// Keeps the enclosing owner alive, and drops a long chain of them without recursion.
struct Outer<T: Nested>(Option<Arc<T>>);

impl<T: Nested> Drop for Outer<T> {
    #[inline]
    fn drop(&mut self) {
        while let Some(mut last) = self.0.take().and_then(Arc::into_inner) {
            self.0 = last.outer_mut().0.take();
        }
    }
}
