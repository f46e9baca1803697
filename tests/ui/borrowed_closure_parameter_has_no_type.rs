use container::Container;

struct Config;
struct Server;

fn open(_: &Config, _port: u16) -> Server {
    Server
}

fn main() {
    let port = 80;
    Container::builder().register(move |config| open(config, port));
}
