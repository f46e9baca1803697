//! Builds and runs generated programs in a scratch Cargo project.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// A Cargo project under `target/build-cost` that depends on the container. Each run replaces its `main.rs`.
pub struct Project(PathBuf);

impl Project {
    /// Creates the project, with these `features` of the container and these further `dependencies`. The project
    /// uses the versions in `lock_file`, so that a new release of a dependency does not change the measurements.
    pub fn new(name: &str, lock_file: &str, features: &str, dependencies: &str) -> Self {
        let repository = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
        let directory = repository.join("target/build-cost").join(name);
        let container = repository.join("container");
        let manifest = format!(
            "[package]\nname = 'program'\nedition = '2024'\n[workspace]\n\
             [profile.dev.package.'*']\ndebug = false\n[profile.release]\nstrip = true\n\
             [dependencies]\ncontainer = {{ path = {container:?}, features = [{features}] }}\n{dependencies}"
        );
        fs::create_dir_all(directory.join("src")).unwrap();
        fs::write(directory.join("Cargo.toml"), manifest).unwrap();
        fs::copy(repository.join(lock_file), directory.join("Cargo.lock")).unwrap();
        Self(directory)
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.0.join(file)
    }

    /// Writes `source` to the project's `main.rs`, runs a shell command there, and returns its standard output.
    pub fn run(&self, source: &str, command: &str) -> String {
        fs::write(self.path("src/main.rs"), format!("#![allow(warnings)]\n{source}")).unwrap();
        let mut shell = Command::new("sh");
        shell.args(["-ec", command]).current_dir(&self.0).env("CARGO_INCREMENTAL", "0");
        let output = shell.env("CARGO_TARGET_DIR", "target").env("RUSTFLAGS", "").output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }
}
