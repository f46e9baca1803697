//! What a step of the trail stands for.

use super::ServiceId;

/// Something that is being built or closed, and that others may wait for.
///
/// It is two words, which every construction writes. So the kinds of work without a service share
/// [`ServiceId::NONE`], and differ in their `address`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Frame {
    service: ServiceId,
    /// For a construction, the address of its scope or else zero, since two scopes that build the same service
    /// do different work. For a close, the address of the store. No address is as small as those of the marks.
    address: usize,
}

impl Frame {
    /// A mark after a close, while that is waiting for what is inside its owner and runs no code of the user's.
    pub const WAITING_FOR_DESCENDANTS: Self = Self { service: ServiceId::NONE, address: 2 };
    /// A mark for a unit of work that a constructor awaits.
    pub const AWAITED_UNIT: Self = Self { service: ServiceId::NONE, address: 1 };

    #[inline]
    pub const fn building(service: ServiceId, scope_address: usize) -> Self {
        Self { service, address: scope_address }
    }

    #[inline]
    pub fn closing(store_address: usize) -> Self {
        Self { service: ServiceId::NONE, address: store_address }
    }

    /// The service that is being built, if this is a construction.
    #[inline]
    pub fn service(self) -> Option<ServiceId> {
        (self.service != ServiceId::NONE).then_some(self.service)
    }

    /// Whether this builds something cached, for which others may be waiting.
    #[inline]
    pub fn is_cached(self) -> bool {
        self.service.is_cached()
    }

    pub fn is_close(self) -> bool {
        self.service().is_none() && self.address > Self::WAITING_FOR_DESCENDANTS.address
    }
}

impl From<ServiceId> for Frame {
    fn from(service: ServiceId) -> Self {
        Self::building(service, 0)
    }
}
