//! The README's programs, in a new project that has only what the README tells a user to add.

use std::fs;
use std::path::Path;
use std::process::Command;

const README: &str = include_str!("../README.md");

fn blocks(language: &str) -> Vec<&'static str> {
    let fenced = README.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

#[test]
fn the_programs_run_with_the_dependencies_that_the_readme_lists() {
    let checkout = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let project = Path::new(env!("CARGO_TARGET_TMPDIR")).join("readme");
    _ = fs::remove_dir_all(project.join("src"));
    fs::create_dir_all(project.join("src/bin")).unwrap();

    let by_path = format!("path = {:?}", checkout.join("container"));
    let dependencies =
        blocks("toml")[0].replace(r#"git = "<the URL of this repository>""#, &by_path);
    let package = "[package]\nname = 'newcomer'\nedition = '2024'\n[workspace]\n";
    fs::write(project.join("Cargo.toml"), format!("{package}{dependencies}")).unwrap();
    // So that it needs no network.
    fs::copy(checkout.join("Cargo.lock"), project.join("Cargo.lock")).unwrap();

    let programs = blocks("rust");
    assert!(programs.len() >= 2);
    for (number, program) in programs.iter().enumerate() {
        let name = format!("program{number}");
        fs::write(project.join(format!("src/bin/{name}.rs")), program).unwrap();
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["run", "--offline", "--target-dir", "target", "--bin", &name]);
        let output = cargo.current_dir(&project).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}
