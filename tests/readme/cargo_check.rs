//! Follows the instructions of `docs/cargo-check.md` in a new Cargo workspace.

use parking_lot::{Mutex, MutexGuard};
use tests::says;

use crate::{Project, blocks};

const PAGE: &str = include_str!("../../docs/cargo-check.md");

const WORKSPACE_MANIFEST: &str = "[workspace]\nresolver = '3'\nmembers = ['program', 'wiring']\n";

/// The dependencies of a crate that uses the container. Every test enables `auto`, so that the library is
/// compiled with only one set of features.
const DEPENDS_ON_CONTAINER: &str = r#"[dependencies]
container = { git = "<the URL of this repository>", features = ["auto"] }
"#;

/// The workspace that the page describes: a `wiring` library, and a `program` with the build script.
struct Workspace {
    project: Project,
    /// Makes the tests run one at a time, because they all use the same directory.
    _lock: MutexGuard<'static, ()>,
}

impl Workspace {
    fn new() -> Self {
        static DIRECTORY: Mutex<()> = Mutex::new(());
        let lock = DIRECTORY.lock();
        let project = Project::new("checked");
        project.write("Cargo.toml", WORKSPACE_MANIFEST);
        project.write("wiring/Cargo.toml", &manifest("wiring", DEPENDS_ON_CONTAINER));
        project.write("wiring/src/lib.rs", library());
        project.write("program/Cargo.toml", &manifest("program", blocks(PAGE, "toml")[0]));
        project.write("program/build.rs", script());
        project.write("program/src/main.rs", "fn main() { wiring::services().build().unwrap(); }");
        Self { project, _lock: lock }
    }

    /// Rewrites the page's library so that its wiring function ends with `statements`.
    fn add_to_wiring(&self, statements: &str) {
        let source = library().replace("services\n}", &format!("{statements} services }}"));
        self.project.write("wiring/src/lib.rs", &source);
    }

    #[track_caller]
    fn assert_check_fails_with(&self, parts: &[&str]) {
        says(&self.project.cargo("check").unwrap_err(), parts);
    }
}

fn manifest(package: &str, dependencies: &str) -> String {
    format!("[package]\nname = '{package}'\nedition = '2024'\n{dependencies}")
}

/// Returns the page's `wiring/src/lib.rs`, which does not register the `Mailer`.
fn library() -> &'static str {
    blocks(PAGE, "rust")[0]
}

/// Returns the page's `build.rs`.
fn script() -> &'static str {
    blocks(PAGE, "rust")[1]
}

#[test]
fn the_build_script_of_the_manual_fails_cargo_check_until_the_wiring_is_fixed() {
    let workspace = Workspace::new();
    let report: Vec<_> = blocks(PAGE, "text")[0].lines().map(str::trim).collect();
    workspace.assert_check_fails_with(&report);

    let fix = "services.register(|| Mailer);";
    assert!(PAGE.contains(fix));
    workspace.add_to_wiring(fix);
    workspace.project.passes("check");
}

#[test]
fn the_build_script_prints_a_warning_and_fails_on_that_warning_only_under_strict() {
    let workspace = Workspace::new();
    let ignores_an_error =
        "services.register(|| Mailer); services.register(|| \"80\".parse::<u16>());";
    workspace.add_to_wiring(ignores_an_error);
    says(&workspace.project.passes("check"), &["warning: program", "try_register"]);

    workspace.add_to_wiring(&format!("{ignores_an_error} services.strict();"));
    workspace.assert_check_fails_with(&["error: program", "try_register"]);
}

#[test]
fn a_check_of_the_library_alone_does_not_run_the_build_script() {
    let workspace = Workspace::new();
    let only_the_library = format!("{WORKSPACE_MANIFEST}default-members = ['wiring']");
    workspace.project.write("Cargo.toml", &only_the_library);
    says(&workspace.project.passes("check"), &["Checking wiring"]);
}

#[test]
fn a_placeholder_in_the_build_script_stands_for_a_service_that_main_registers() {
    let workspace = Workspace::new();
    let main = "fn main() {
        let mut services = wiring::services();
        services.register(|| wiring::Mailer).singleton();
        services.build().unwrap().resolve::<wiring::Checkout>().unwrap();
    }";
    workspace.project.write("program/src/main.rs", main);
    workspace.assert_check_fails_with(&["missing: Mailer"]);

    let placeholder = blocks(PAGE, "rust,ignore")[0];
    let fixed_script = script().replace("let services = wiring::services();", placeholder);
    workspace.project.write("program/build.rs", &fixed_script);
    workspace.project.passes("check");
    workspace.project.passes("run");
}

#[test]
fn the_build_script_finds_the_auto_types_of_a_crate_only_after_linking_that_crate() {
    let workspace = Workspace::new();
    let project = &workspace.project;
    let library = "
        pub trait Mailer: Send + Sync {}
        pub struct Checkout(pub std::sync::Arc<dyn Mailer>);

        pub fn services() -> container::Builder {
            let mut services = container::Container::builder();
            services.register(Checkout);
            services.register_auto();
            services
        }";
    project.write("wiring/src/lib.rs", library);

    let smtp = "
        use wiring::Mailer;

        #[derive(container::Inject)]
        #[inject(auto, implements(Mailer))]
        pub struct Smtp;

        impl Mailer for Smtp {}";
    let smtp_dependencies = format!("{DEPENDS_ON_CONTAINER}wiring = {{ path = '../wiring' }}");
    project.write("smtp/Cargo.toml", &manifest("smtp", &smtp_dependencies));
    project.write("smtp/src/lib.rs", smtp);

    let main = "
        use smtp as _;

        fn main() {
            wiring::services().build().unwrap().resolve::<wiring::Checkout>().unwrap();
        }";
    let smtp_line = blocks(PAGE, "toml")[1];
    let dependencies = blocks(PAGE, "toml")[0]
        .replace("[dependencies]\n", &format!("[dependencies]\n{smtp_line}"));
    project.write("program/Cargo.toml", &manifest("program", &dependencies));
    project.write("program/src/main.rs", main);
    workspace.assert_check_fails_with(&["missing: dyn Mailer"]);

    // The manifest ends with `[build-dependencies]`. Listing the crate there is not enough to link it.
    project.write("program/Cargo.toml", &manifest("program", &(dependencies + smtp_line)));
    workspace.assert_check_fails_with(&["missing: dyn Mailer"]);

    let import = blocks(PAGE, "rust,ignore")[1];
    project.write("program/build.rs", &format!("{import}{}", script()));
    project.passes("check");
    project.passes("run");
}
