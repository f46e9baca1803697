//! Numbers for services, and the way back from a number to a name.
//!
//! The hot path records only numbers. A cycle can run through several containers, so the way back
//! is process-wide; it is used only to word an error.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::sync::{serials, unique_number};

/// A node of some container's graph, or a handle that builds something of its own.
///
/// The high bits are a number that the process uses once, and the low bits are the flags below.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ServiceId(u64);

const FLAG_BITS: u32 = 3;
const IS_CACHED: u64 = 1;
const IS_DECORATORS: u64 = 2;
const IS_DECORATED: u64 = 4;

impl ServiceId {
    pub const NONE: Self = Self(0);
    /// Like `NONE`, it is the id of nothing.
    pub const TOMBSTONE: Self = Self(u64::MAX << FLAG_BITS);

    pub fn unique() -> Self {
        Self(unique_number() << FLAG_BITS)
    }

    /// A number that sorts as the id does.
    pub fn rank(self) -> u64 {
        self.0
    }

    pub fn is_cached(self) -> bool {
        self.0 & IS_CACHED != 0
    }

    /// Whether this is decorators and `inner` is something that decorators wrap.
    pub fn wraps(self, inner: Self) -> bool {
        self.0 & IS_DECORATORS != 0 && inner.0 & IS_DECORATED != 0
    }

    /// The nodes of one graph have consecutive numbers.
    #[inline]
    pub fn number(self) -> u64 {
        self.0 >> FLAG_BITS
    }

    /// Calls `read` with the graph and node that this stands for, if there still is one.
    pub fn look_up<R>(self, read: impl FnOnce(&dyn NodeNames, usize) -> R) -> Option<R> {
        let graphs = GRAPHS.lock();
        let (&first, (end, names)) = graphs.range(..=self.number()).next_back()?;
        let names = (self.number() < *end).then(|| names.upgrade())??;
        drop(graphs);
        Some(read(&*names, (self.number() - first) as usize))
    }
}

/// How messages write the nodes of a graph.
pub(crate) trait NodeNames: Send + Sync {
    fn title(&self, node: usize) -> String;
    /// The title, with the place of the registration.
    fn label(&self, node: usize) -> String;
}

/// By its first number, where each graph's numbers end and how its nodes are written.
static GRAPHS: Mutex<Graphs> = Mutex::new(BTreeMap::new());
type Graphs = BTreeMap<u64, (u64, Weak<dyn NodeNames>)>;

/// The ids of one graph's nodes, which lead back to their names for as long as this lives.
#[derive(Default)]
pub(crate) struct IdRange(Range<u64>);

impl IdRange {
    pub fn reserve(count: usize, names: &Arc<impl NodeNames + 'static>) -> Self {
        let first = serials(count);
        let (end, names) = (first + count as u64, Arc::downgrade(names));
        GRAPHS.lock().insert(first, (end, names));
        Self(first..end)
    }

    /// A number that no other graph has.
    pub fn first(&self) -> u64 {
        self.0.start
    }

    pub fn id(&self, node: usize, cached: bool, decorators: bool, decorated: bool) -> ServiceId {
        let flags = [(cached, IS_CACHED), (decorators, IS_DECORATORS), (decorated, IS_DECORATED)];
        let flags: u64 = flags.into_iter().map(|(is_set, flag)| u64::from(is_set) * flag).sum();
        ServiceId(((self.0.start + node as u64) << FLAG_BITS) | flags)
    }

    /// The node that `id` stands for, if it is one of these.
    #[inline]
    pub fn node(&self, id: ServiceId) -> Option<usize> {
        self.0.contains(&id.number()).then(|| (id.number() - self.0.start) as usize)
    }
}

impl Drop for IdRange {
    fn drop(&mut self) {
        GRAPHS.lock().remove(&self.0.start);
    }
}
