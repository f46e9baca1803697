//! `bindgen MODULE DIRECTORY` does what `wasm-bindgen --target nodejs --out-dir DIRECTORY MODULE` does.

use anyhow::{Result, bail};
use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [module, directory] = arguments.as_slice() else {
        bail!("usage: bindgen MODULE DIRECTORY");
    };
    Bindgen::new().input_path(module).nodejs(true)?.generate(directory)
}
