//! Serves the shop on localhost until Ctrl-C or SIGTERM. Usage: `server [PORT [CONFIG]]`.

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
    let port: u16 = match std::env::args_os().nth(1) {
        Some(argument) => argument
            .to_string_lossy()
            .parse()
            .context("the first argument must be a port number")?,
        None => 3000,
    };
    let config = Config::load(std::env::args_os().nth(2))?;
    let grace = Duration::from_secs(config.grace_seconds);

    let app = shop::wiring::web_services(config, port).build()?;
    Ok(app.run(container::stop_signal()?).grace(grace).await?)
}
