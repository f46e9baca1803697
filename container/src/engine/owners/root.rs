//! What the clones of a container share.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use once_cell::sync::OnceCell;
use parking_lot::Mutex;

use super::open_ref::{OwnerState, ParentRef};
use super::shards::SHARDS;
use super::tree::ChildList;
use crate::background::Background;
use crate::engine::lifecycle::ready_instances::ReadyInstanceRef;
use crate::engine::lifecycle::run_observer::RunObserver;
use crate::engine::lifecycle::units::Admission;
use crate::engine::owners::ancestry::Ancestry;
use crate::engine::owners::open_ref::OpenRef;
use crate::engine::owners::scope_state::ScopeState;
use crate::engine::owners::shards::WeakShards;
use crate::engine::owners::tree::Owner;
use crate::engine::plan::linking::Plan;
use crate::stack::ServiceId;
use crate::storage::{PerThread, Store};
use crate::sync;

/// The order of the fields is the order of release: the plan's copies of the singletons go first,
/// so that the store decides when each is dropped, and the parent goes last.
pub(crate) struct Root {
    pub plan: Plan,
    pub per_thread: PerThread,
    pub store: Store,
    pub ready_instances: Mutex<Vec<ReadyInstanceRef>>,
    /// The queue of background jobs, which a child shares with its parent.
    pub background: Arc<Background>,
    pub admission: Admission,
    pub weak_shards: OnceCell<Arc<WeakShards>>,
    pub run_observer: Mutex<Option<Arc<dyn RunObserver>>>,
    /// The number of its `Shards`, which is zero once no `Container` refers to it.
    pub(crate) containers: AtomicUsize,
    /// The container's outermost scopes, by lane.
    pub(crate) scopes: [Padded<ChildList<ScopeState>>; SHARDS],
    pub(crate) children: ChildList<Self>,
    pub ancestry: Ancestry,
    open_count: Padded<sync::AtomicUsize>,
    /// The container's key among its parent's children.
    key: AtomicUsize,
    parent: ParentRef<Self>,
}

/// Keeps what threads write apart from what they only read.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Padded<T>(pub T);

impl Root {
    pub fn new(plan: Plan, parent: Option<OpenRef<Self>>, ancestry: Ancestry) -> OpenRef<Self> {
        let background = parent.as_ref().map_or_else(Arc::default, |it| it.background.clone());
        let (
            per_thread,
            ready_instances,
            admission,
            weak_shards,
            run_observer,
            containers,
            scopes,
            children,
            key,
        ) = Default::default();
        let root = Arc::new(Self {
            plan,
            per_thread,
            store: Store::of_container(),
            ready_instances,
            background,
            admission,
            weak_shards,
            run_observer,
            containers,
            scopes,
            children,
            ancestry,
            open_count: Padded(sync::AtomicUsize::new(1)),
            key,
            parent: ParentRef(parent),
        });
        if let Some(parent) = root.parent() {
            root.key.store(parent.children.join(&root), Ordering::Relaxed);
        }
        OpenRef::first(root)
    }

    pub fn parent(&self) -> Option<&Arc<Self>> {
        self.parent.0.as_deref()
    }

    /// Returns whether any `Container` value still refers to this container.
    pub fn is_kept_by_user(&self) -> bool {
        self.containers.load(Ordering::Acquire) > 0
    }

    /// This container, then its ancestors.
    #[inline]
    pub fn lineage(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |root| root.parent().map(Arc::as_ref))
    }

    /// The container, this or an ancestor, that builds and disposes a singleton.
    pub fn owner_of_singleton(mut this: &Arc<Self>, service: ServiceId) -> &Arc<Self> {
        while let Some(parent) = this.parent().filter(|_| this.plan.ids.node(service).is_none()) {
            this = parent;
        }
        this
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.store.is_open() && (self.parent.0.is_none() || self.is_lineage_open())
    }

    #[cold]
    fn is_lineage_open(&self) -> bool {
        self.lineage().all(|root| root.store.is_open())
    }
}

impl OwnerState for Root {
    fn open_count(&self) -> &sync::AtomicUsize {
        &self.open_count.0
    }

    #[inline]
    fn owner(self: &Arc<Self>) -> Owner<'_> {
        Owner { root: self, scope: None }
    }

    fn outer(&self) -> Option<&OpenRef<Self>> {
        self.parent.0.as_ref()
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        let key = *self.key.get_mut();
        self.parent().inspect(|parent| parent.children.leave(key));
    }
}
