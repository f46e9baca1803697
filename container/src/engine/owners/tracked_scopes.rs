//! The scopes that a container waits for before it closes: those of scope factories and web layers.
//!
//! The list is sealed under the lock that opening takes, so a scope is either waited for or refused.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};

use event_listener::Event;
use rustc_hash::FxHashMap;

use crate::engine::{Role, Root, ScopeState};
use crate::error::Result;
use crate::sync::BriefLock;
use crate::trail::{ServiceId, faults};

#[derive(Default)]
pub(crate) struct TrackedScopes {
    list: BriefLock<List>,
    emptied: Event,
}

#[derive(Default)]
struct List {
    /// By their address, each with the service that it was opened for, if that is known.
    open: FxHashMap<ServiceId, (Weak<ScopeState>, Option<ServiceId>)>,
    is_awaited: bool,
    is_sealed: bool,
}

impl ScopeState {
    pub fn tracked(root: Arc<Root>, purpose: Option<ServiceId>) -> Result<Arc<Self>> {
        let scope = Self::new(root, None, Role::Plain);
        let mut list = scope.root.tracked.list.lock();
        if list.is_sealed || !scope.root.is_open() {
            drop(list);
            return Err(faults::closed());
        }
        list.open.insert(ServiceId::of(&*scope), (Arc::downgrade(&scope), purpose));
        scope.is_tracked.store(true, Ordering::Release);
        drop(list);
        Ok(scope)
    }

    #[inline]
    pub fn is_tracked(&self) -> bool {
        self.is_tracked.load(Ordering::Acquire)
    }

    /// Takes it off the list, once it has closed or is being dropped.
    #[inline]
    pub fn stop_tracking(&self) {
        if self.is_tracked() {
            self.root.tracked.remove(ServiceId::of(self));
            self.is_tracked.store(false, Ordering::Release);
        }
    }
}

impl TrackedScopes {
    fn remove(&self, scope: ServiceId) {
        let mut list = self.list.lock();
        list.open.remove(&scope);
        let is_news = list.is_awaited && list.open.is_empty();
        drop(list);
        if is_news {
            self.emptied.notify(usize::MAX);
        }
    }

    /// Waits until none is open, and refuses new ones from then on.
    pub async fn seal_when_empty(&self) {
        loop {
            let listener = self.emptied.listen();
            if self.try_seal() {
                return;
            }
            listener.await;
        }
    }

    fn try_seal(&self) -> bool {
        let mut list = self.list.lock();
        list.is_awaited = true;
        list.is_sealed |= list.open.is_empty();
        list.is_sealed
    }

    /// Refuses new ones, and gives those that are still open.
    pub fn seal(&self) -> Vec<(Arc<ScopeState>, Option<ServiceId>)> {
        let mut list = self.list.lock();
        list.is_sealed = true;
        list.open
            .values()
            .filter_map(|(scope, purpose)| Some((scope.upgrade()?, *purpose)))
            .collect()
    }
}
