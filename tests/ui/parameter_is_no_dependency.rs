use container::Container;

struct Server;

fn server(_port: u16) -> Server {
    Server
}

fn main() {
    Container::builder().register(server);
}
