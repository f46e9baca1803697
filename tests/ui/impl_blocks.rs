use container::injectable;

#[injectable]
struct NotAnImpl;

struct Service;

#[injectable]
impl Default for Service {
    fn default() -> Self { Self }
}

#[injectable]
impl Service {
    fn unmarked() -> Self { Self }
}

#[injectable]
impl Service {
    #[inject]
    fn first() -> Self { Self }
    #[inject]
    fn second() -> Self { Self }
}

#[injectable]
impl Service {
    #[inject(singleton)]
    fn with_options() -> Self { Self }
}

#[injectable]
impl Service {
    #[inject]
    fn generic<T>() -> Self { Self }
}

#[injectable]
impl Service {
    #[inject]
    fn method(&self) -> Self { Self }
}

#[injectable]
impl Service {
    #[inject]
    fn nothing() {}
}

#[injectable]
impl Service {
    #[inject]
    fn opaque(_: impl Send) -> Self { Self }
}

#[injectable]
impl Service {
    #[inject]
    fn conditional(#[cfg(all())] _: u8) -> Self { Self }
}

#[injectable]
impl Service {
    fn new() -> Self { Self }
    fn other(#[inject(default)] _: u8) {}
}

fn main() {}
