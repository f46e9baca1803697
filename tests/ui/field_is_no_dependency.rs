use std::sync::Arc;

#[derive(container::Inject)]
struct Server {
    host: Arc<String>,
    port: u16,
}

#[derive(container::Inject)]
struct Boxed {
    names: std::vec::Vec<Box<str>>,
}

#[derive(container::Inject)]
struct Generic<T> {
    item: Arc<T>,
    count: usize,
}

fn main() {}
