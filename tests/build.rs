//! Makes a doc test of each program in the manual, with one step added: it must get no advice.

use std::fs;
use std::path::Path;

/// The example's crate tests the page on databases. `.ci/wasm` tests the page on WebAssembly.
/// `readme.rs` makes projects of the other two.
const TESTED_ELSEWHERE: [&str; 4] =
    ["cargo-check.md", "databases.md", "tutorial.md", "webassembly.md"];

fn main() {
    let mut pages = vec!["../README.md".into(), "../container/README.md".into()];
    pages.extend(fs::read_dir("../docs").unwrap().map(|entry| entry.unwrap().path()));
    pages.retain(|page| page.extension().is_some_and(|it| it == "md"));
    pages.retain(|page| !TESTED_ELSEWHERE.iter().any(|it| page.ends_with(it)));
    pages.push("../container/examples/spring4d.rs".into());
    println!("cargo::rerun-if-changed=../docs");

    let mut modules = String::new();
    for page in pages {
        println!("cargo::rerun-if-changed={}", page.display());
        let Ok(mut text) = fs::read_to_string(&page) else { continue };
        if page.extension().is_some_and(|it| it == "rs") {
            text = format!("```rust\n{}```", text.replace("//!", "//"));
        }
        let text = text
            .replace("```rust\n", "```rust\nuse tests::WithoutAdvice as _; ")
            .replace(".build()", ".without_advice().build()");
        let name = page.to_string_lossy()[3..].to_lowercase().replace(['/', '.', '-'], "_");
        modules += &format!("#[doc = {text:?}]\nmod {name} {{}}\n");
    }
    let write =
        |file, code| fs::write(Path::new(&std::env::var("OUT_DIR").unwrap()).join(file), code);
    write("manual.rs", modules).unwrap();

    // For `suite/web/poem.rs`, which serves requests with it.
    let web = fs::read_to_string("../docs/web.md").unwrap();
    let mut blocks = web.split("```").filter_map(|block| block.strip_prefix("rust\n"));
    write("poem.rs", blocks.find(|block| block.contains("use poem")).unwrap().into()).unwrap();
}
