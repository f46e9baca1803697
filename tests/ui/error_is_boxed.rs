use container::Container;

fn port() -> Result<u16, Box<dyn std::error::Error + Send + Sync>> {
    Ok("80".parse()?)
}

fn main() {
    Container::builder().try_register(port);
    Container::builder().try_register(|| port().map_err(container::anyhow::Error::from_boxed));
}
