use container::injectable;

struct Parameter;

#[injectable]
impl Parameter {
    fn new(_port: u16) -> Self {
        Self
    }
}

struct Output;

#[injectable]
impl Output {
    fn new() -> Option<Self> {
        None
    }
}

fn main() {}
