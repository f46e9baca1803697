use container::Container;

struct Pool;

async fn connect() -> std::io::Result<Pool> {
    Ok(Pool)
}

fn main() {
    Container::builder().try_register(connect);
}
