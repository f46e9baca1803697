//! The whole programs from which `docs/cookbook.md` shows excerpts, and a test that keeps the
//! excerpts equal to the programs.

mod client_with_its_own_loop;
mod cloned_pool_and_sections;
mod command_line;
mod event_bus;
mod lazy_rows;
mod mutual_references;
mod named_factories;
mod plug_in_by_kind;
mod private_controller;
mod reload;
mod seeding;
mod task_ends_the_application;
mod tenants;
mod transient_by_value;

use std::fs;
use std::path::Path;

const COOKBOOK: &str = include_str!("../../../docs/cookbook.md");

/// Returns code without its whitespace and without the tests' check for advice, so that an excerpt
/// can be compared with its program.
fn normalize(code: &str) -> String {
    code.split_whitespace().collect::<String>().replace(".without_advice()", "")
}

/// An excerpt is a `rust,ignore` block. Blank lines divide an excerpt into pieces, and the pieces
/// must appear in the same order in the program that the recipe links to.
#[test]
fn every_excerpt_comes_from_the_program_that_its_recipe_links_to() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("suite/cookbook");
    let mut linked_programs = 0;
    for recipe in COOKBOOK.split("\n### ") {
        let title = recipe.lines().next().unwrap();
        let excerpts: Vec<_> =
            recipe.split("```").filter_map(|block| block.strip_prefix("rust,ignore\n")).collect();
        if excerpts.is_empty() {
            continue;
        }
        let Some((_, link)) = recipe.split_once("](../tests/suite/cookbook/") else {
            panic!("{title:?} has an excerpt, but no link to a program");
        };
        let (file, _) = link.split_once(')').unwrap();
        let program = normalize(&fs::read_to_string(folder.join(file)).unwrap());
        linked_programs += 1;

        let mut rest = program.as_str();
        for piece in excerpts.iter().flat_map(|excerpt| excerpt.split("\n\n")) {
            let Some((_, after)) = rest.split_once(&normalize(piece)) else {
                panic!("{file} does not have this piece of {title:?}, in this order:\n{piece}");
            };
            rest = after;
        }
    }
    // Every file in the folder, apart from `mod.rs`, is the program of one recipe.
    assert_eq!(linked_programs, fs::read_dir(folder).unwrap().count() - 1);
}
