//! Turns each program in the manual into a doc test, which also asserts that the program's wiring
//! gets no advice and no warning.

use std::fs;
use std::path::{Path, PathBuf};

/// The pages of the manual that do not become doc tests. The example's crate tests the page on
/// databases, and `.ci/wasm` tests the page on WebAssembly. `readme.rs` builds the tutorial and the
/// page on `cargo check` as separate projects.
const TESTED_ELSEWHERE: [&str; 4] =
    ["cargo-check.md", "databases.md", "tutorial.md", "webassembly.md"];

fn main() {
    write_doc_tests();
    write_poem_example();
}

/// Returns the paths of the files whose programs become doc tests.
fn pages() -> Vec<PathBuf> {
    let mut pages: Vec<PathBuf> = vec!["../README.md".into(), "../container/README.md".into()];
    pages.extend(fs::read_dir("../docs").unwrap().map(|entry| entry.unwrap().path()));
    pages.retain(|page| page.extension().is_some_and(|extension| extension == "md"));
    pages.retain(|page| !TESTED_ELSEWHERE.iter().any(|name| page.ends_with(name)));
    pages.push("../container/examples/spring4d.rs".into());
    pages
}

/// Generates `manual.rs`, which has an empty module for each page, with the page as its doc comment.
fn write_doc_tests() {
    println!("cargo::rerun-if-changed=../docs");
    let mut modules = String::new();
    for page in pages() {
        println!("cargo::rerun-if-changed={}", page.display());
        let Ok(mut text) = fs::read_to_string(&page) else { continue };
        if page.extension().is_some_and(|extension| extension == "rs") {
            text = format!("```rust\n{}```", text.replace("//!", "//"));
        }
        let text = text
            .replace("```rust\n", "```rust\nuse tests::WithoutAdvice as _; ")
            .replace(".build()", ".without_advice().build()");
        // The module is named after the path, without the leading "../".
        let name = page.to_string_lossy()[3..].to_lowercase().replace(['/', '.', '-'], "_");
        modules += &format!("#[doc = {text:?}]\nmod {name} {{}}\n");
    }
    write_generated("manual.rs", &modules);
}

/// Copies the manual's Poem example to `poem.rs`, so that `suite/web/poem.rs` can serve requests with
/// that exact code.
fn write_poem_example() {
    let web = fs::read_to_string("../docs/web.md").unwrap();
    let mut blocks = web.split("```").filter_map(|block| block.strip_prefix("rust\n"));
    let example = blocks.find(|block| block.contains("use poem")).unwrap();
    write_generated("poem.rs", example);
}

/// Writes a generated source file to Cargo's `OUT_DIR`.
fn write_generated(file_name: &str, code: &str) {
    let out_dir = std::env::var("OUT_DIR").unwrap();
    fs::write(Path::new(&out_dir).join(file_name), code).unwrap();
}
