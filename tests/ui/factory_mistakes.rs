use container::{Container, cloning};

#[derive(Clone)]
struct Pool;
struct Report;

fn named(_: u32, _: String) -> Report {
    Report
}

fn pooled(_: u32, _: Pool) -> Report {
    Report
}

// Each mistake is followed by the fix that its error suggests.
fn main() {
    let mut services = Container::builder();
    services.register_factory(named);
    services.register_factory(|(id, name): (u32, String)| named(id, name));

    services.register_factory(cloning(pooled));
    services.register_factory(|id: u32, pool: &Pool| pooled(id, pool.clone()));
}
