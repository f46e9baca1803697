//! Serves the shop on loopback until Ctrl-C. Usage: `server [PORT [CONFIG]]`.

use std::net::Ipv4Addr;
use std::process::ExitCode;

use anyhow::{Context, Result};
use shop::config::Config;
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> ExitCode {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    shop::exit(run().await)
}

async fn run() -> Result<()> {
    let port = std::env::args_os().nth(1).map_or(Ok(3000), |port| port.to_string_lossy().parse());
    let port: u16 = port.context("the first argument must be a port number")?;
    let app = shop::wiring::services(Config::load(std::env::args_os().nth(2))?).build()?;
    app.start().await?;

    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await;
    let listener = listener.with_context(|| format!("cannot listen on port {port}"))?;
    let address = listener.local_addr()?;
    println!(
        "listening on {address}; try\n  curl -d 'item=atlas&cents=3900' http://{address}/orders"
    );
    shop::web::serve(app, listener, async { drop(tokio::signal::ctrl_c().await) }).await?;
    println!("closed");
    Ok(())
}
