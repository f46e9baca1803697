//! A container with one number in it, for the two test programs of the locator.

use std::sync::Arc;

use container::{Builder, Container, locator};
use tests::build;

pub fn with_number(n: u8) -> Container {
    build(|s| _ = s.instance(Arc::new(n)))
}

pub fn number() -> u8 {
    *locator::resolve::<u8>().unwrap()
}

pub fn mocked(mut services: Builder) -> Builder {
    services.replace(Arc::new(9_u8));
    services
}

pub fn seen_by_eager_service(mut services: Builder) -> u16 {
    services.register(|| u16::from(number())).singleton().eager();
    *services.build().unwrap().resolve().unwrap()
}
