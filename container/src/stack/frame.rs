//! Defines `Frame`, one entry in a thread's resolution stack. That stack records which services the
//! thread is constructing, and which containers or scopes the thread is closing.

use super::ServiceId;

// Two special frames, the constants below, are only markers. Every construction writes a
// frame, so the type is a two-word struct rather than a larger enum. Closes and markers have the
// service `ServiceId::NONE`, and are told apart by their `address`.
/// One entry in a thread's stack of work in progress (the resolution stack). Most frames stand for
/// a service that is being constructed, or for a container or scope that is being closed. A waiting
/// caller also uses a frame to name the work that it is waiting for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Frame {
    service: ServiceId,
    /// The address of the scope in which the service is being constructed, or zero outside a scope.
    /// The address keeps two scopes that build the same service from having equal frames.
    ///
    /// If the frame stands for closing a container or scope, this is the address of its `Store`
    /// instead.
    // The two marker frames use the values 1 and 2, which cannot be real addresses.
    address: usize,
}

impl Frame {
    /// A marker that a thread adds to its list of work in progress while a closing container or
    /// scope waits for its nested scopes or child containers to close. Such waits only go from
    /// parent to child, so they cannot form a cycle by themselves. A dispose hook, in contrast, can
    /// wait for anything. Deadlock detection looks for this marker to learn that the container or
    /// scope itself is waiting, and not one of its hooks.
    pub const WAITING_FOR_DESCENDANTS: Self = Self { service: ServiceId::NONE, address: 2 };

    /// A placeholder that counts as one extra level towards the limit on nested constructors, which
    /// prevents stack overflows. A thread adds the placeholder to its list of work in progress
    /// while polling a call, such as `Scope::run_async`, that a constructor awaits. Polling that
    /// call can use as much of the call stack as another constructor would.
    // Only debug builds push this frame. In those builds, polling the unit uses as much call stack
    // as another nested constructor.
    pub const AWAITED_UNIT: Self = Self { service: ServiceId::NONE, address: 1 };

    /// Returns the frame for constructing `service` in the scope at `scope_address`. The address is
    /// zero for a construction outside any scope.
    #[inline]
    pub const fn building(service: ServiceId, scope_address: usize) -> Self {
        Self { service, address: scope_address }
    }

    /// Returns the frame for closing the container or scope whose store is at `store_address`.
    #[inline]
    pub fn closing(store_address: usize) -> Self {
        Self { service: ServiceId::NONE, address: store_address }
    }

    /// Returns the service that this frame is constructing, or `None` if the frame is not a
    /// construction.
    #[inline]
    pub fn service(self) -> Option<ServiceId> {
        if self.service == ServiceId::NONE { None } else { Some(self.service) }
    }

    /// Returns whether the frame stands for the construction of a cached service: a singleton,
    /// scoped or per-thread service. Only one caller builds such an instance, so other callers
    /// might be waiting for it.
    #[inline]
    pub fn is_cached(self) -> bool {
        self.service.is_cached()
    }

    /// Returns whether the frame represents the close of a container or scope.
    pub fn is_close(self) -> bool {
        self.service().is_none() && self.address > Self::WAITING_FOR_DESCENDANTS.address
    }
}

impl From<ServiceId> for Frame {
    /// Returns the frame for constructing `service` outside any scope.
    fn from(service: ServiceId) -> Self {
        Self::building(service, 0)
    }
}
