use container::{Container, Inject};

#[derive(Inject)]
struct Checkout;

fn main() {
    Container::builder().register::<Checkout>();
}
