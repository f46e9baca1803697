//! Serves the shop on loopback until Ctrl-C or SIGTERM. Usage: `server [PORT [CONFIG]]`.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use shop::config::Config;

#[tokio::main]
async fn main() -> ExitCode {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    shop::exit(run().await)
}

async fn run() -> Result<()> {
    let port = std::env::args_os().nth(1).map_or(Ok(3000), |port| port.to_string_lossy().parse());
    let port: u16 = port.context("the first argument must be a port number")?;
    let config = Config::load(std::env::args_os().nth(2))?;
    let grace = Duration::from_secs(config.grace_seconds);

    let app = shop::wiring::web_services(config, port).build()?;
    Ok(app.run(container::stop_signal()?).grace(grace).await?)
}
