//! Fixtures for the two test programs of the locator. Each container has a `u8` service, whose value
//! shows which container the locator used.

use std::sync::Arc;

use container::{Builder, Container, locator};
use tests::build;

/// Builds a container whose only service is the number `n`.
pub fn with_number(n: u8) -> Container {
    build(|s| _ = s.instance(Arc::new(n)))
}

/// Resolves the `u8` service through the locator.
pub fn number() -> u8 {
    *locator::resolve::<u8>().unwrap()
}

/// Replaces the builder's `u8` service with the number 9.
pub fn mocked(mut services: Builder) -> Builder {
    services.replace(Arc::new(9_u8));
    services
}

/// Builds `services`, and returns the number that an eager singleton resolved through the locator
/// during the build.
pub fn seen_by_eager_service(mut services: Builder) -> u16 {
    services.register(|| u16::from(number())).singleton().eager();
    *services.build().unwrap().resolve().unwrap()
}
