use container::{Container, decorate};

fn main() {
    let _services = Container::builder();
    decorate!(_services, Cached::new);
    decorate!(_services, Cached::new => dyn Store, dyn Health);
    decorate!(_services, async Cached::open => dyn Store);
}
