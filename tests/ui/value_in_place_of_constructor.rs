use container::Container;

fn main() {
    Container::builder().register(8080_u16);
}
