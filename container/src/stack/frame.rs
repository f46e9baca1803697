//! The entries of the resolution stack.

use super::ServiceId;

/// One entry of a thread's resolution stack: a service that is being constructed, a container or
/// scope that is being closed, or a marker. Waiting callers also use a frame to identify the work that
/// they wait for.
///
/// Every construction writes a frame, so a frame is kept to two words instead of being an enum. Closes
/// and markers have the service [`ServiceId::NONE`], and are told apart by their `address`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Frame {
    service: ServiceId,
    /// The number that distinguishes frames with the same service.
    ///
    /// - For a construction, it is the address of the scope, or zero outside a scope. Two scopes that
    ///   build the same service are doing different work.
    /// - For a close, it is the address of the store that is being closed.
    /// - For a marker, it is 1 or 2, which no real address can be.
    address: usize,
}

impl Frame {
    /// The marker frame that follows the frame of a close while that close waits for nested scopes or
    /// child containers. The marker tells deadlock detection that the close is running no user code.
    pub const WAITING_FOR_DESCENDANTS: Self = Self { service: ServiceId::NONE, address: 2 };

    /// The marker frame for a unit of work that a constructor awaits. Debug builds push the marker so
    /// that the stack space used by the unit of work counts towards the depth limit.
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

    /// Returns the service that is being constructed, or `None` if the frame is a close or a marker.
    #[inline]
    pub fn service(self) -> Option<ServiceId> {
        if self.service == ServiceId::NONE { None } else { Some(self.service) }
    }

    /// Returns whether the frame constructs a singleton, scoped or per-thread service. Other callers
    /// may be waiting for such a construction.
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
