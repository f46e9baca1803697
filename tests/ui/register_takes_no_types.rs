use container::Container;

trait Clock: Send + Sync {}

#[derive(Default)]
struct System;
impl Clock for System {}

fn main() {
    let mut services = Container::builder();
    services.register::<dyn Clock, System>();
    // The fix that the error gives.
    container::bind!(services, System::default => dyn Clock);
}
