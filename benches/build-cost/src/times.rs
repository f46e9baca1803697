//! Measures the processor time to compile a large application with each container. The application's
//! dependencies are built beforehand, so only its own crate is timed.

use build_cost::{Application, Attributes, REGISTER};

use crate::project::Project;

const SERVICES: usize = 400;

/// The code that registers and resolves the generated services with one container library.
struct Library {
    /// The name of the library's row in the table.
    title: &'static str,
    attributes: Attributes,
    /// The type of the library's builder.
    builder: &'static str,
    /// The name of the function that creates the builder.
    new_builder: &'static str,
    /// The template of the statement that registers one service on the builder `s`.
    register: &'static str,
    /// The code that builds the container from `s`, and resolves the trait object `#last`.
    resolve: &'static str,
    /// Further `use` declarations that the program needs.
    imports: &'static str,
}

const LIBRARIES: [Library; 3] = [
    Library {
        title: "**container**",
        attributes: Attributes::NONE,
        builder: "container::Builder",
        new_builder: "default",
        register: REGISTER,
        resolve: "s.build().unwrap().scope().resolve::<#last>().unwrap()",
        imports: "",
    },
    Library {
        title: "more-di",
        attributes: Attributes::NONE,
        builder: "di::ServiceCollection",
        new_builder: "new",
        register: "s.add(di::#lifetime::<dyn T#n, S#n>().from(|p| Arc::new(S#n::new(#each(p.get_required::<dyn T#d>())#))))",
        resolve: "s.build_provider().unwrap().create_scope().get_required::<#last>()",
        imports: "",
    },
    Library {
        title: "dill",
        attributes: Attributes {
            on_impl: "#[dill::component(pub)] #[dill::interface(dyn T#n)] #[dill::scope(#lifetime)]",
            ..Attributes::NONE
        },
        builder: "dill::CatalogBuilder",
        new_builder: "new",
        register: "s.add::<S#n>()",
        resolve: "s.add_value(dill::scopes::TransactionCache::new()); s.build().get_one::<#last>().unwrap()",
        imports: "use dill::{Singleton as singleton, Transient as transient, scopes::Transaction as scoped};",
    },
];

/// Generates a program that registers every service with `library`, and resolves the last service.
fn program_with(library: &Library, app: &Application) -> String {
    let Library { builder, new_builder, register, imports, .. } = library;
    let types = app.types(library.attributes);
    let wire = app.function("wire", &format!("&mut {builder}"), &format!("{register};"));
    let resolve = library.resolve.replace("#last", &format!("dyn T{}", SERVICES - 1));
    let main = format!(
        "let mut s = {builder}::{new_builder}(); wire(&mut s); let last = {{ {resolve} }};"
    );
    format!("{types}{wire}fn main() {{ {main} dbg!(last.value()); }}{imports}")
}

/// Generates a program that builds every service without a container.
fn program_by_hand(app: &Application) -> String {
    let types = app.types(Attributes::NONE);
    let template =
        "let s#n: Arc<dyn T#n> = std::hint::black_box(Arc::new(S#n::new(#each(s#d.clone())#)));";
    let main = app.expand(template).join("\n");
    let last = SERVICES - 1;
    format!("{types}fn main() {{ {main} dbg!(s{last}.value()); }}")
}

/// The cost of building one program.
struct BuildCost {
    debug_seconds: f64,
    release_seconds: f64,
    /// The size of the stripped release executable.
    release_bytes: u64,
}

impl BuildCost {
    fn measure(project: &Project, source: &str) -> Self {
        let debug_seconds = seconds_to_build(project, source, "");
        let release_seconds = seconds_to_build(project, source, "--release");
        let release_bytes = project.path("target/release/program").metadata().unwrap().len();
        Self { debug_seconds, release_seconds, release_bytes }
    }

    fn print_row(&self, title: &str, by_hand: &Self) {
        let cell = |seconds: f64, base: f64| format!("{seconds:.1} s, {:.1} times", seconds / base);
        let debug = cell(self.debug_seconds, by_hand.debug_seconds);
        let release = cell(self.release_seconds, by_hand.release_seconds);
        println!("| {title} | {debug} | {release} | {:.1} MB |", self.release_bytes as f64 / 1e6);
    }
}

/// Builds and runs `source` with these Cargo flags, and returns the user processor time in seconds.
fn seconds_to_build(project: &Project, source: &str, flags: &str) -> f64 {
    let output = project.run(source, &format!("cargo run -q {flags}; times"));
    // The last line of the shell's `times` has the user and system time of its children, as in "0m2.5s 0m0.3s".
    let last_line = output.lines().last().expect("the output of `times`");
    let (user_time, _) = last_line.split_once('s').expect("a time such as 0m2.5s");
    let (minutes, seconds) = user_time.split_once('m').expect("a time such as 0m2.5s");
    60.0 * minutes.parse::<f64>().unwrap() + seconds.parse::<f64>().unwrap()
}

/// Prints the table of build times and executable sizes.
pub fn print() {
    let peers = "dill = '=0.17.2'\nmore-di = { version = '=3.2.1', features = ['async'] }";
    let project = Project::new("times", "benches/Cargo.lock", "", peers);
    // Build the dependencies first, so that they are not timed.
    project.run("fn main() {}", "cargo build -q; cargo build -q --release");
    println!(
        "| {SERVICES} services | debug build | release build | stripped release binary |\n|---|---|---|---|"
    );
    let app = Application::new(SERVICES);
    let by_hand = BuildCost::measure(&project, &program_by_hand(&app));
    by_hand.print_row("by hand", &by_hand);
    for library in &LIBRARIES {
        let cost = BuildCost::measure(&project, &program_with(library, &app));
        cost.print_row(library.title, &by_hand);
    }
}
