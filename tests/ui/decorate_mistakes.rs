use container::{Builder, decorate};
use std::sync::Arc;

trait Store: Send + Sync {}
struct Clock;
struct Cached(Arc<dyn Store>);
struct Unrelated(Arc<dyn Store>);
impl Store for Cached {}

impl Cached {
    fn clock_first(_: Arc<Clock>, inner: Arc<dyn Store>) -> Self {
        Self(inner)
    }

    fn with_capacity(inner: Arc<dyn Store>, _: usize) -> Self {
        Self(inner)
    }

    fn open(inner: Arc<dyn Store>) -> std::io::Result<Self> {
        Ok(Self(inner))
    }
}

fn wrapped_service_is_not_first(services: &mut Builder) {
    decorate!(services, Cached::clock_first => dyn Store);
}

fn parameter_is_a_plain_value(services: &mut Builder) {
    decorate!(services, Cached::with_capacity => dyn Store);
}

fn trait_is_not_implemented(services: &mut Builder) {
    decorate!(services, Unrelated => dyn Store);
}

fn try_is_missing(services: &mut Builder) {
    decorate!(services, Cached::open => dyn Store);
}

fn try_is_not_needed(services: &mut Builder) {
    decorate!(services, try Cached => dyn Store);
}

fn main() {}
