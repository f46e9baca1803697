use container::injectable;

pub struct View<'a>(&'a str);

#[injectable]
impl View<'_> {
    fn new() -> Self {
        Self("")
    }
}

pub struct Mailer;

#[mockall::automock]
#[injectable]
impl Mailer {
    pub fn new() -> Self {
        Self
    }
}

fn main() {}
