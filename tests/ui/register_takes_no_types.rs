use container::Container;

trait Clock: Send + Sync {}

#[derive(Default)]
struct System;
impl Clock for System {}

fn main() {
    let mut services = Container::builder();
    services.register::<dyn Clock, System>();
    // The code below applies the fix that the error suggests, and must compile.
    container::bind!(services, System::default => dyn Clock);
}
