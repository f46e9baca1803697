use container::Container;

fn main() {
    Container::new();
}
