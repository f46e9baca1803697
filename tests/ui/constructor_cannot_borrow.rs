use container::injectable;

struct Async;

#[injectable]
impl Async {
    async fn new(_port: &u16) -> Self {
        Self
    }
}

struct Mutable;

#[injectable]
impl Mutable {
    fn new(_port: &mut u16) -> Self {
        Self
    }
}

struct Kept;

#[injectable]
impl Kept {
    fn new(_port: &'static u16) -> Self {
        Self
    }
}

fn main() {}
