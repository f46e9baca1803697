//! The build script of `docs/cargo-check.md`, followed in a new workspace.

use tests::says;

use crate::{Project, README, blocks};

#[test]
fn the_build_script_of_the_manual_fails_cargo_check_until_the_wiring_is_fixed() {
    const PAGE: &str = include_str!("../../docs/cargo-check.md");
    let (project, [wiring, script]) =
        (Project::new("checked"), blocks(PAGE, "rust").try_into().unwrap());
    let package = |name| format!("[package]\nname = '{name}'\nedition = '2024'\n");
    project.write("Cargo.toml", "[workspace]\nresolver = '3'\nmembers = ['program', 'wiring']");
    project.write("wiring/Cargo.toml", &(package("wiring") + blocks(README, "toml")[0]));
    project.write("wiring/src/lib.rs", wiring);
    project.write("program/Cargo.toml", &(package("program") + blocks(PAGE, "toml")[0]));
    project.write("program/build.rs", script);
    project.write("program/src/main.rs", "fn main() { wiring::services().build().unwrap(); }");
    let report: Vec<_> = blocks(PAGE, "text")[0].lines().map(str::trim).collect();
    says(&project.cargo("check").unwrap_err(), &report);

    let fix = "services.register(|| Mailer);";
    assert!(PAGE.contains(fix));
    project
        .write("wiring/src/lib.rs", &wiring.replace("services\n}", &format!("{fix} services }}")));
    project.passes("check");
}
