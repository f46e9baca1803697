struct Config;
struct Pool;

async fn connect(_: &Config) -> anyhow::Result<Pool> {
    Ok(Pool)
}

fn main() {
    container::Container::builder().register_async(connect);
}
