//! Numbers for services, and the way back from a number to a name.
//!
//! The hot path records only numbers. A cycle can run through several containers, so the way back
//! is process-wide; it is used only to word an error.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::check::Wiring;
use crate::sync::serials;

/// A node of some container's graph, or some other object that can be waited for.
///
/// From the top: a flag for other objects; the registration; which of its offers is decorated,
/// plus one, or zero for the registration itself; and a flag for lifetimes that cache.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Id(u64);

const OTHER: u64 = 1 << 63;
const REGISTRATION_SHIFT: u32 = 12;
const DECORATION: u64 = (1 << REGISTRATION_SHIFT) - 2;
const CACHED: u64 = 1;

impl Id {
    pub const NONE: Self = Self(0);

    /// Stands for an object while it lives at this address.
    pub fn of<T>(object: &T) -> Self {
        Self(OTHER + ((std::ptr::from_ref(object).addr() as u64) << 1))
    }

    pub fn is_cached(self) -> bool {
        self.0 & CACHED != 0
    }

    /// Whether this is the decorators around `inner`.
    pub fn wraps(self, inner: Self) -> bool {
        self.registration() == inner.registration()
            && self.0 & DECORATION != 0
            && inner.0 & DECORATION == 0
    }

    pub fn number(self) -> u64 {
        self.0
    }

    fn registration(self) -> u64 {
        self.0 >> REGISTRATION_SHIFT
    }

    /// Calls `read` with the wiring and node that this stands for, if there still is one.
    pub fn look_up<R>(self, read: impl FnOnce(&Wiring, usize) -> R) -> Option<R> {
        let (first, wiring) = {
            let wirings = WIRINGS.lock();
            let (first, wiring) = wirings.range(..=self.registration()).next_back()?;
            (*first, wiring.upgrade()?)
        };
        let entry = usize::try_from(self.registration() - first).ok()?;
        let entries = wiring.declared.entries.len();
        let mut nodes =
            (entry < entries).then_some(entry).into_iter().chain(entries..wiring.nodes.len());
        nodes.find(|&node| id(first, &wiring, node) == self).map(|node| read(&wiring, node))
    }
}

static WIRINGS: Mutex<BTreeMap<u64, Weak<Wiring>>> = Mutex::new(BTreeMap::new());

/// A wiring whose nodes have numbers, for as long as this lives.
pub(crate) struct Roster {
    first: u64,
    wiring: Arc<Wiring>,
}

impl Roster {
    pub fn enrol(wiring: Wiring) -> Self {
        let roster =
            Self { first: serials(wiring.declared.entries.len()), wiring: Arc::new(wiring) };
        WIRINGS.lock().insert(roster.first, Arc::downgrade(&roster.wiring));
        roster
    }

    pub fn wiring(&self) -> &Wiring {
        &self.wiring
    }

    pub fn id(&self, node: usize) -> Id {
        id(self.first, &self.wiring, node)
    }

    /// The index of the registration that `id` belongs to, if it is one of these.
    pub fn entry(&self, id: Id) -> Option<usize> {
        let entry = usize::try_from(id.registration().checked_sub(self.first)?).ok()?;
        (entry < self.wiring.declared.entries.len()).then_some(entry)
    }
}

impl Drop for Roster {
    fn drop(&mut self) {
        WIRINGS.lock().remove(&self.first);
    }
}

fn id(first: u64, wiring: &Wiring, node: usize) -> Id {
    let node = &wiring.nodes[node];
    let decoration = node.decoration.as_ref().map_or(0, |it| it.offer as u64 + 1);
    Id(((first + node.entry as u64) << REGISTRATION_SHIFT)
        + (decoration << 1)
        + u64::from(node.lifetime.is_stable()))
}
