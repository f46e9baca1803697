trait Clock: Send + Sync {}

fn stamp(_: &dyn Clock) -> u64 {
    0
}

fn main() {
    container::Container::builder().register(stamp);
}
