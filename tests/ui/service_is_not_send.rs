use container::Container;

struct Cache(std::rc::Rc<u8>);

fn main() {
    Container::builder().register(|| Cache(1.into()));
}
