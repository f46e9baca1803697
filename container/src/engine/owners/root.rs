//! Defines [`Root`], the internal state of one container, such as its singletons and its lists of scopes. All the
//! clones of a `Container` share that state.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use once_cell::sync::OnceCell;
use parking_lot::Mutex;

use super::ancestry::Ancestry;
use super::open_ref::{OpenRef, OwnerState, ParentRef};
use super::scope_state::ScopeState;
use super::shards::{SHARDS, WeakShards};
use super::tree::{ChildList, Owner};
use crate::background::Background;
use crate::engine::lifecycle::ready_instances::ReadyInstanceRef;
use crate::engine::lifecycle::run_observer::RunObserver;
use crate::engine::lifecycle::units::Admission;
use crate::engine::plan::linking::Plan;
use crate::stack::ServiceId;
use crate::storage::{PerThread, Store};
use crate::sync;

/// The state of one container. All the clones of a `Container`, and all its scopes, share this state.
pub(crate) struct Root {
    // The fields are dropped in this order, which matters. Both `plan` and `store` refer to the singletons. `plan` must
    // be dropped first, so that `store` has the last references and controls the order in which the singletons are
    // dropped. `parent` must be dropped last.
    pub plan: Plan,
    pub per_thread: PerThread,
    pub store: Store,
    /// Counted references to the values that were registered with `Builder::instance` and have dispose hooks.
    ///
    /// A copy of this container made with `Container::fork` shares these values. Releasing the last reference to a
    /// value runs its hooks, unless an explicit close has already run them.
    pub ready_instances: Mutex<Vec<ReadyInstanceRef>>,
    /// The queue of background jobs, such as the rollbacks of cancelled scopes. A child container shares its parent's
    /// queue.
    pub background: Arc<Background>,
    pub admission: Admission,
    /// Weak references to this state, through which a `Lazy` or `Factory` resolves services without keeping the
    /// container open. The cell is empty until this state is first wrapped in the public `Container` type.
    pub(super) weak_shards: OnceCell<Arc<WeakShards>>,
    /// The observer that notifies `Container::run` of events such as a close, or `None` if `run` has never been called.
    pub run_observer: Mutex<Option<Arc<dyn RunObserver>>>,
    /// The number of `Shards` values that exist for this container. Every `Container` value holds a `Shards`, which its
    /// clones share. So zero means that the user has dropped all the `Container` values.
    pub(super) shard_sets: AtomicUsize,
    /// The scopes that were opened directly from this container. They are spread over several lists, so that threads
    /// which open scopes rarely contend for the same lock.
    pub(super) scopes: [Padded<ChildList<ScopeState>>; SHARDS],
    /// The child containers that were built directly from this container.
    pub(super) children: ChildList<Self>,
    pub ancestry: Ancestry,
    /// The number of `OpenRef`s to this container. The container closes when the number reaches zero.
    open_count: Padded<sync::AtomicUsize>,
    /// The key of this container in its parent's list of children.
    key: AtomicUsize,
    parent: ParentRef<Self>,
}

/// A value that is aligned to its own cache lines, so that writing it does not slow down reads of neighbouring fields.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct Padded<T>(pub T);

impl Root {
    /// Creates the state of a new, open container, and adds that container to the children of `parent`.
    pub fn new(plan: Plan, parent: Option<OpenRef<Self>>, ancestry: Ancestry) -> OpenRef<Self> {
        let background = match &parent {
            Some(parent) => parent.background.clone(),
            None => Arc::default(),
        };
        let root = Arc::new(Self {
            plan,
            per_thread: PerThread::default(),
            store: Store::of_container(),
            ready_instances: Mutex::default(),
            background,
            admission: Admission::default(),
            weak_shards: OnceCell::new(),
            run_observer: Mutex::new(None),
            shard_sets: AtomicUsize::new(0),
            scopes: Default::default(),
            children: ChildList::default(),
            ancestry,
            open_count: Padded(sync::AtomicUsize::new(1)),
            key: AtomicUsize::new(0),
            parent: ParentRef(parent),
        });
        if let Some(parent) = root.parent() {
            let key = parent.children.insert(&root);
            root.key.store(key, Ordering::Relaxed);
        }
        OpenRef::first(root)
    }

    pub fn parent(&self) -> Option<&Arc<Self>> {
        self.parent.0.as_deref()
    }

    /// Returns whether any `Container` value still refers to this container.
    pub fn is_kept_by_user(&self) -> bool {
        self.shard_sets.load(Ordering::Acquire) > 0
    }

    /// Returns an iterator over this container, its parent, its grandparent, and so on.
    #[inline]
    pub fn lineage(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |root| root.parent().map(Arc::as_ref))
    }

    /// Returns the container that builds and disposes the singleton `service`. That is `root` itself, or an ancestor
    /// if `root` is a child container that shares the ancestor's singleton.
    pub fn owner_of_singleton(mut root: &Arc<Self>, service: ServiceId) -> &Arc<Self> {
        while let Some(parent) = root.parent() {
            if root.plan.ids.node(service).is_some() {
                break;
            }
            root = parent;
        }
        root
    }

    /// Returns whether this container and all its ancestors are open.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.store.is_open() && (self.parent.0.is_none() || self.is_lineage_open())
    }

    /// Returns whether a child container and all its ancestors are open. This check is a separate, cold function so
    /// that its loop is not inlined into every resolve.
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

    fn parent_ref(&self) -> Option<&OpenRef<Self>> {
        self.parent.0.as_ref()
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        let key = *self.key.get_mut();
        if let Some(parent) = self.parent() {
            parent.children.remove(key);
        }
    }
}
