//! Copies the program out of `docs/webassembly.md`, so that the page's own text is compiled and run.

use std::path::Path;
use std::{env, fs};

const PAGE: &str = "../../../../../docs/webassembly.md";

fn main() {
    println!("cargo::rerun-if-changed={PAGE}");
    let page = fs::read_to_string(PAGE).unwrap();
    let programs: Vec<_> =
        page.split("```").filter_map(|block| block.strip_prefix("rust\n")).collect();
    assert_eq!(programs.len(), 1, "only one `rust` block of the page can be tested");
    fs::write(Path::new(&env::var("OUT_DIR").unwrap()).join("page.rs"), programs[0]).unwrap();
}
