//! Prints the shop's dependency graph. Usage: `graph [text|dot|mermaid]`.

use std::process::ExitCode;

use anyhow::{Result, bail};
use shop::config::Config;

fn main() -> ExitCode {
    shop::exit(run())
}

fn run() -> Result<()> {
    let graph = shop::wiring::services(Config::load(None::<&str>)?).graph();
    match std::env::args().nth(1).as_deref() {
        None | Some("text") => print!("{graph}"),
        Some("dot") => print!("{}", graph.to_dot()),
        Some("mermaid") => print!("{}", graph.to_mermaid()),
        Some(other) => bail!("unknown format {other:?}: use text, dot or mermaid"),
    }
    Ok(())
}
