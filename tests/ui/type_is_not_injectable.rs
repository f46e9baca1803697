use container::Container;

struct Plain;

fn main() {
    Container::builder().register_type::<Plain>();
}
