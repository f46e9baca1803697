//! Follows the README and the tutorial in new Cargo projects, which have only the dependencies that
//! those pages list.

#[path = "readme/cargo_check.rs"]
mod cargo_check;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tests::says;

const README: &str = include_str!("../README.md");
const TUTORIAL: &str = include_str!("../docs/tutorial.md");

/// Returns the contents of a Markdown page's fenced code blocks that are tagged with `language`.
fn blocks(page: &'static str, language: &str) -> Vec<&'static str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

/// A temporary Cargo project, identified by its folder.
struct Project(PathBuf);

impl Project {
    /// Creates a project folder that contains only a lock file, and deletes the files of any earlier run.
    fn new(name: &str) -> Self {
        let checkout = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
        let project = Self(Path::new(env!("CARGO_TARGET_TMPDIR")).join("newcomer").join(name));
        _ = fs::remove_dir_all(&project.0);
        // Reusing the repository's lock file lets Cargo build the project offline.
        project.write("Cargo.lock", &fs::read_to_string(checkout.join("Cargo.lock")).unwrap());
        project
    }

    /// Creates a project whose dependencies are the first TOML block of `page`.
    fn with_dependencies_of(name: &str, page: &'static str) -> Self {
        let project = Self::new(name);
        let package = format!("[package]\nname = '{name}'\nedition = '2024'\n[workspace]\n");
        project.write("Cargo.toml", &(package + blocks(page, "toml")[0]));
        project
    }

    /// Writes a file of the project, and points any git dependency on `container` at this checkout.
    fn write(&self, file: &str, text: &str) {
        let checkout = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
        let by_path = format!("path = {:?}", checkout.join("container"));
        let path = self.0.join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text.replace(r#"git = "<the URL of this repository>""#, &by_path)).unwrap();
    }

    /// Runs a Cargo command in the project. Returns its output, as an `Err` if the command failed.
    fn cargo(&self, command: &str) -> Result<String, String> {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args([command, "--offline", "--color=never", "--target-dir", "../target"]);
        let output = cargo.current_dir(&self.0).output().unwrap();
        let printed =
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        if output.status.success() { Ok(printed) } else { Err(printed) }
    }

    /// Runs a Cargo command that must succeed, and returns its output.
    #[track_caller]
    fn passes(&self, command: &str) -> String {
        self.cargo(command).unwrap_or_else(|printed| panic!("{printed}"))
    }
}

#[test]
fn the_readme_programs_run_with_the_listed_dependencies() {
    let project = Project::with_dependencies_of("readme", README);
    let programs = blocks(README, "rust");
    assert!(programs.len() >= 4);
    for program in programs {
        project.write("src/main.rs", program);
        if program.contains("#[test]") {
            says(&project.passes("test"), &["1 passed"]);
        } else {
            project.passes("run");
        }
    }
}

/// Returns the text of `src/main.rs` as it stands after each step of the tutorial.
fn stages() -> Vec<String> {
    let mut stages = vec![blocks(TUTORIAL, "rust")[0].to_owned()];
    for step in blocks(TUTORIAL, "rust,ignore") {
        let (step, in_main) = step.split_once("// In `main`:\n").unwrap_or((step, ""));
        let (items, in_wiring) = step.split_once("// In `wiring`:\n").unwrap_or((step, ""));
        let program = (stages.last().unwrap())
            .replacen("    services\n}", &format!("{in_wiring}    services\n}}"), 1)
            .replacen("    Ok(())\n}", &format!("{in_main}    Ok(())\n}}"), 1);
        stages.push(format!("{program}\n{items}"));
    }
    stages
}

#[test]
fn the_program_of_the_tutorial_runs_after_every_step() {
    let project = Project::with_dependencies_of("shop", TUTORIAL);
    let stages = stages();
    assert_eq!(stages.len(), 12);
    for program in &stages {
        project.write("src/main.rs", program);
        let printed = project.passes("run");
        assert!(!printed.contains("src/main.rs"), "the program has a compiler warning:\n{printed}");
    }
    says(&project.passes("test"), &["2 passed"]);

    // The first step tells the reader to delete the `bind!` line, and shows the resulting report.
    let without_bind =
        stages[0].lines().filter(|line| !line.contains("bind!(")).collect::<Vec<_>>();
    project.write("src/main.rs", &without_bind.join("\n"));
    says(&project.cargo("run").unwrap_err(), &[blocks(TUTORIAL, "text")[0]]);
}

#[test]
fn the_example_is_the_finished_tutorial() {
    let (_header, example) =
        include_str!("../container/examples/tutorial.rs").split_once("\n\n").unwrap();
    let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    assert_eq!(words(example), words(stages().last().unwrap()));
}
