use container::Container;

fn port() -> Result<u16, Box<dyn std::error::Error>> {
    Ok("80".parse()?)
}

fn main() {
    Container::builder().try_register(port);
    // The code below applies the fix that the error suggests, and must compile.
    Container::builder().try_register(|| port().map_err(|error| container::anyhow::Error::msg(error.to_string())));
}
