//! Numeric ids for services, and the table that maps an id back to the service's name.
//!
//! A resolve records only ids, and names are looked up only to format an error. The table of names is
//! process-wide, because a cycle can run through several containers.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::sync::{serials, unique_number};

/// A process-wide unique identifier for a service in one container's dependency graph. A value that
/// is built on demand, such as the content of a `Lazy`, can also have an id.
///
/// The high bits are a unique number, and the three low bits are flags. One flag says that the
/// service's instance is cached. A service with decorators has two ids, which the other two flags
/// mark: one id for building the plain instance, and one for wrapping that instance in the
/// decorators.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ServiceId(u64);

/// The number of low bits of a [`ServiceId`] that are flags.
const FLAG_BITS: u32 = 3;
/// The flag in a [`ServiceId`] that marks a singleton, scoped or per-thread service.
const IS_CACHED: u64 = 1;
/// The flag in a [`ServiceId`] that marks the outer id of a decorated service. Such a service has two
/// ids: the inner id builds the instance, and the outer id applies the decorators.
const APPLIES_DECORATORS: u64 = 2;
/// The flag in a [`ServiceId`] that marks a service whose instances are wrapped by decorators.
const IS_DECORATED: u64 = 4;

impl ServiceId {
    /// The id that stands for "no service".
    pub const NONE: Self = Self(0);
    /// The id that marks a removed entry in a store's hash table of slots. No service has this id.
    pub const TOMBSTONE: Self = Self(u64::MAX << FLAG_BITS);

    /// Returns a new id that does not identify any registered service. A `Lazy`, for example, uses
    /// such an id as the cache key of its value.
    pub fn unique() -> Self {
        Self(unique_number() << FLAG_BITS)
    }

    /// Returns an integer sort key that orders ids in the same way as their `Ord` implementation.
    pub fn rank(self) -> u64 {
        self.0
    }

    /// Returns whether the service is a singleton, scoped or per-thread service.
    pub fn is_cached(self) -> bool {
        self.0 & IS_CACHED != 0
    }

    /// Returns whether `self` and `inner` look like the two ids of a service with decorators. Such
    /// a service has an outer id for applying the decorators, and an inner id for building the
    /// plain instance. Only the kind of each id is checked, and not that both belong to the same
    /// service. The limit on nesting depth uses this method to count such a pair as one service.
    pub fn wraps(self, inner: Self) -> bool {
        // Building a decorated service pushes the two ids in a row on the resolution stack.
        self.0 & APPLIES_DECORATORS != 0 && inner.0 & IS_DECORATED != 0
    }

    /// Returns the id's unique number, without the flag bits. The services of one dependency graph
    /// have consecutive numbers.
    #[inline]
    pub fn number(self) -> u64 {
        self.0 >> FLAG_BITS
    }

    /// Finds the dependency graph that this id belongs to, and returns the result of calling
    /// `read`. `read` receives the graph's table of service names, and the service's index in that
    /// table. Returns `None` if the id belongs to no graph, or if the graph has been dropped.
    pub fn look_up<R>(self, read: impl FnOnce(&dyn NodeNames, usize) -> R) -> Option<R> {
        let number = self.number();
        let graphs = GRAPHS.lock();
        // Ranges do not overlap, so only the last range that starts at or before `number` can match.
        let (&first, graph) = graphs.range(..=number).next_back()?;
        if number >= graph.end {
            return None;
        }
        let names = graph.names.upgrade()?;
        // Unlock before using `names`. It may have become the last reference to the graph, and
        // dropping a graph runs other code.
        drop(graphs);
        Some(read(&*names, (number - first) as usize))
    }
}

/// Provides the names of the services in a dependency graph, for use in error messages.
pub(crate) trait NodeNames: Send + Sync {
    /// Returns a service's type and registered name, such as `Sword "sword"`.
    fn title(&self, node: usize) -> String;

    /// Returns a service's type and registered name with the source location of its registration,
    /// such as `Sword "sword" (src/wiring.rs:9)`.
    fn label(&self, node: usize) -> String;
}

/// The table that maps service ids to names for error messages. There is one entry for each
/// dependency graph in the process, keyed by the number of the graph's first id.
static GRAPHS: Mutex<BTreeMap<u64, GraphNames>> = Mutex::new(BTreeMap::new());

/// One dependency graph's entry in the process-wide table that maps service ids to names.
struct GraphNames {
    /// The exclusive upper bound of the id numbers that belong to the dependency graph.
    end: u64,
    names: Weak<dyn NodeNames>,
}

/// The consecutive service ids that are reserved for the nodes of one dependency graph. The ids can
/// be mapped back to the services' names until this value is dropped.
#[derive(Default)]
pub(crate) struct IdRange(Range<u64>);

impl IdRange {
    /// Reserves and returns a range of `count` service ids for a dependency graph. Also registers
    /// `names`, so that error messages can look up a service's name from its id.
    pub fn reserve(count: usize, names: &Arc<impl NodeNames + 'static>) -> Self {
        let first = serials(count);
        let end = first + count as u64;
        let names = Arc::downgrade(names);
        GRAPHS.lock().insert(first, GraphNames { end, names });
        Self(first..end)
    }

    /// Returns the first number in this range of service ids. Each dependency graph reserves one
    /// range, and no two ranges overlap. The number can therefore also serve as a process-wide id
    /// for the graph.
    pub fn first(&self) -> u64 {
        self.0.start
    }

    /// Returns the `ServiceId` of the service at index `node` in the dependency graph. The three
    /// boolean arguments are stored in the id as flag bits.
    pub fn id(
        &self,
        node: usize,
        is_cached: bool,
        applies_decorators: bool,
        is_decorated: bool,
    ) -> ServiceId {
        let mut id = (self.0.start + node as u64) << FLAG_BITS;
        if is_cached {
            id |= IS_CACHED;
        }
        if applies_decorators {
            id |= APPLIES_DECORATORS;
        }
        if is_decorated {
            id |= IS_DECORATED;
        }
        ServiceId(id)
    }

    /// Returns the index of the graph node that has `id`, or `None` if `id` is not in this range.
    #[inline]
    pub fn node(&self, id: ServiceId) -> Option<usize> {
        let number = id.number();
        if self.0.contains(&number) { Some((number - self.0.start) as usize) } else { None }
    }
}

impl Drop for IdRange {
    fn drop(&mut self) {
        GRAPHS.lock().remove(&self.0.start);
    }
}
