//! Decides which container disposes a **ready instance**, which is a value that was registered with
//! `Builder::instance`. A container shares such a value with its forks, but the dispose hooks must run only once.
//!
//! Closing the original container explicitly runs the hooks. Dropping it leaves the value usable by its forks. Each
//! fork, and each builder of a fork, has one [`ReadyInstanceRef`] to the value, and releasing the last reference runs
//! the hooks.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::FutureExt;
use rustc_hash::{FxHashMap, FxHashSet};

use super::close_lock::{Acquisition, CloseLock, CloseMode};
use crate::engine::owners::root::Root;
use crate::engine::plan::hooks::Hooks;
use crate::engine::plan::recipe::{Recipe, downcast_code};
use crate::error::Result;
use crate::lifetime::Outcome;
use crate::registrations::{Code, Kind};
use crate::stack::{self, ServiceId, errors};
use crate::storage::{Disposal, DisposeHooks, HookRun, Instance, Store};

/// A counted reference to a value from `Builder::instance` that has dispose hooks. A container, its forks and their
/// builders share the value, and each keeps one reference.
///
/// Releasing the last reference runs the hooks, unless an explicit close has already run them.
pub(crate) type ReadyInstanceRef = Arc<ReadyInstance>;

/// A value that was registered with `Builder::instance`, together with its dispose hooks. A container and its forks
/// share this struct.
///
/// Dropping this struct runs the hooks, unless they have run already or a container's close is going to run them.
pub(crate) struct ReadyInstance {
    /// The serial number of the instance's registration. The number is the same in every fork, so a fork can use it to
    /// find the registration.
    serial: u64,
    /// The type-erased `Recipe` (a constructor and its hooks) that was created when the user passed a value to
    /// `Builder::instance`. It supplies the dispose hooks to run on that value.
    recipe: Code,
    /// The value that was passed to `Builder::instance`. This is `None` once a closing container has taken over the job
    /// of running the value's dispose hooks.
    instance: Option<Instance>,
}

impl ReadyInstance {
    fn hooks(&self) -> &Hooks {
        &downcast_code::<Recipe>(&self.recipe).hooks
    }

    /// Returns whether any container has begun to run the instance's dispose hooks.
    fn has_disposed(&self) -> bool {
        self.hooks().has_disposed.load(Ordering::Acquire)
    }

    /// Takes out the value that the user passed to `Builder::instance`. Returns `None` if the value has already been
    /// taken or disposed.
    ///
    /// The destructor of `self` normally runs the value's dispose hooks. After this call it does not, so the caller
    /// must dispose the returned value.
    fn take_undisposed(&mut self) -> Option<Instance> {
        let instance = self.instance.take();
        if self.has_disposed() { None } else { instance }
    }
}

impl DisposeHooks for ReadyInstance {
    fn start(&self, disposal: &Disposal, instance: Instance, outcome: Outcome) -> HookRun {
        self.hooks().start_dispose(disposal, instance, outcome, true)
    }
}

impl Drop for ReadyInstance {
    fn drop(&mut self) {
        let Some(instance) = self.take_undisposed() else { return };
        // No container is left to run the hooks. A temporary store lets the usual code run them, so that failures,
        // panics and async hooks are treated just as when a container is dropped.
        let store = Store::default();
        store.adopt_disposals(ServiceId::NONE, &instance, self.hooks().kinds());
        store.mark(store.outcome_of_drop());
        let _frame = stack::push_if_room(store.close_frame());
        let mut close_lock = CloseLock::new(&store, CloseMode::DROP);
        if let Ok(Acquisition::HooksBegun) = close_lock.try_take(self) {
            // This mode skips async hooks, so a single poll finishes the close.
            poll_fn(|cx| close_lock.poll_hooks(self, cx)).now_or_never();
        }
    }
}

impl Root {
    /// Returns new references to the values from `Builder::instance` that have dispose hooks, in this container and its
    /// ancestors. The builder of a fork keeps these references, so that dropping this container does not dispose values
    /// that the fork needs.
    pub fn ready_instances(&self) -> Vec<ReadyInstanceRef> {
        let mut references = Vec::new();
        for root in self.lineage() {
            references.extend_from_slice(&root.ready_instances.lock());
        }
        references
    }

    /// Makes this new container a co-owner of each value that was registered with `Builder::instance` and has dispose
    /// hooks. Forks share such values, so a reference count tracks which container is the last user.
    ///
    /// For a fork, `inherited` contains the original container's references to the values.
    pub fn acquire_ready_instances(&self, inherited: &[ReadyInstanceRef]) {
        let inherited_by_serial: FxHashMap<_, _> =
            inherited.iter().map(|ready| (ready.serial, ready)).collect();
        let mut references = Vec::new();
        for (node, descriptor) in self.plan.wiring.registry.descriptors.iter().enumerate() {
            if descriptor.kind != Kind::Instance || descriptor.hooks.dispose == 0 {
                continue;
            }
            if descriptor.is_inherited {
                if let Some(&ready) = inherited_by_serial.get(&descriptor.serial) {
                    references.push(ready.clone());
                }
            } else if let Some(instance) = self.store.peek(self.plan.producer(node).id) {
                references.push(Arc::new(ReadyInstance {
                    serial: descriptor.serial,
                    recipe: descriptor.recipe.clone(),
                    instance: Some(instance),
                }));
            }
        }
        *self.ready_instances.lock() = references;
    }

    /// Returns `AsyncRequired` if `mode` is the user's blocking `close`, and that close would have to run an async
    /// dispose hook of a value that was passed to `Builder::instance`.
    ///
    /// Several containers can share such a value, because a fork (a copy of a container) inherits it. This check covers
    /// only the values that no other container or builder shares any more, since this container must then dispose them.
    pub(super) fn check_inherited_hooks(&self, mode: CloseMode) -> Result<()> {
        if !mode.may_be_refused() {
            return Ok(());
        }
        let needs_await = |ready: &&ReadyInstanceRef| {
            Arc::strong_count(ready) == 1
                && !ready.has_disposed()
                && ready.hooks().kinds().any(|kind| kind.is_async)
        };
        // The lock is released before the error is created, because that may run the user's tracing subscriber.
        let node =
            self.ready_instances.lock().iter().find(needs_await).map(|ready| self.node_of(ready));
        match node {
            Some(node) => Err(errors::needs_close_async(self.plan.producer(node).id)),
            None => Ok(()),
        }
    }

    /// Returns the index, in this container's dependency graph, of the `Builder::instance` registration of `ready`.
    fn node_of(&self, ready: &ReadyInstance) -> usize {
        // The descriptors are sorted by serial number, and a descriptor's index is also its node's index.
        let descriptors = &self.plan.wiring.registry.descriptors;
        descriptors.partition_point(|descriptor| descriptor.serial < ready.serial)
    }

    /// Releases this closing container's references to the values that were passed to `Builder::instance`, and decides
    /// which of those values the close will dispose. Forks (copies of a container) share the values, and normally the
    /// last container to release a value disposes it.
    ///
    /// `is_dropped` is `true` if the container is closing because it was dropped, and `false` if the user called
    /// `close` or `close_async`. Such a call asks for cleanup now, so it also disposes the values that were registered
    /// on this container itself, even if a fork still shares them.
    pub(super) fn release_ready_instances(&self, is_dropped: bool) {
        let descriptors = &self.plan.wiring.registry.descriptors;
        let references = std::mem::take(&mut *self.ready_instances.lock());
        let mut kept = Vec::new();
        let mut left_to_forks = FxHashSet::default();
        // `adopt_disposals` inserts hooks as the oldest, so going backwards keeps the order of registration.
        for reference in references.into_iter().rev() {
            let node = self.node_of(&reference);
            let service = self.plan.producer(node).id;
            let is_own = !descriptors[node].is_inherited;
            if is_own && !is_dropped {
                // This close will run the hooks. Keep the reference, so that no fork can become the last user and
                // run the hooks too.
                kept.push(reference);
                continue;
            }
            let has_disposed = reference.has_disposed();
            // If several containers release the instance at once, `into_inner` succeeds for exactly one of them.
            if let Some(mut last) = Arc::into_inner(reference) {
                let Some(instance) = last.take_undisposed() else { continue };
                // The store already has the hooks of the container's own instances.
                if !is_own {
                    self.store.adopt_disposals(service, &instance, last.hooks().kinds());
                }
            } else if is_own && !has_disposed {
                left_to_forks.insert(service);
            }
        }
        self.ready_instances.lock().extend(kept);
        self.store.forget_disposals(left_to_forks);
    }
}
