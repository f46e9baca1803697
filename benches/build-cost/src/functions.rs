//! Counts the functions in a debug build. The count is exact for one compiler, so CI holds it.

use build_cost::{Application, REGISTER};

use crate::project::Project;

const SERVICES: usize = 20;

/// A way to register, with its attributes, its statement, and the most functions for each service.
const REGISTRATIONS: [(&str, [&str; 3], &str, usize); 7] = [
    ("a function", [""; 3], REGISTER, 47),
    ("the same with `bind!`", [""; 3], "container::bind!(s, S#n::new => dyn T#n).#lifetime()", 47),
    (
        "the same with `cloning`",
        [""; 3],
        "container::bind!(s, container::cloning(S#n::new) => dyn T#n).#lifetime()",
        62,
    ),
    ("`#[derive(Inject)]`", ["", DERIVE, ""], "s.register_type::<S#n>()", 52),
    ("`#[injectable]`", ["", "", INJECTABLE], "s.register_type::<S#n>()", 53),
    (
        "an async function",
        [""; 3],
        "s.register_async(|#fields| async move { container::anyhow::Ok(S#n::new(#names)) })
            .implements::<dyn T#n>(|it| it).#lifetime()",
        53,
    ),
    (
        "a function that may fail",
        [""; 3],
        "s.try_register(|#fields| container::anyhow::Ok(S#n::new(#names)))
            .implements::<dyn T#n>(|it| it).#lifetime()",
        48,
    ),
];

const DERIVE: &str = "#[derive(container::Inject)] #[inject(#lifetime, implements(T#n))]";
const INJECTABLE: &str = "#[container::injectable(#lifetime, implements(T#n))]";

/// What is added to each registered function: an attribute on its trait, what follows its
/// registration, and the most functions that this may add. `app` and `scope` are there to be used.
const ADDITIONS: [(&str, &str, &str, usize); 15] = [
    ("`on_dispose`", "", ".on_dispose(|_| Ok(()))", 6),
    ("`on_dispose_async`", "", ".on_dispose_async(|_| async { Ok(()) })", 7),
    ("`task`", "", ".task(|_, _| async { Ok(()) })", 5),
    ("a decorator", "", "; s.decorate(|it: Arc<dyn T#n>| it)", 14),
    ("`#[proxy]`", "#[container::proxy]", "", 30),
    (
        "`#[proxy]`, intercepted by `Traced`",
        "#[container::proxy]",
        "; s.intercept::<dyn T#n, container::proxy::Traced>()",
        57,
    ),
    ("`resolve`", "", "; scope().resolve::<dyn T#n>()", 4),
    ("`resolve_async`", "", "; poll(Box::pin(async { scope().resolve_async::<dyn T#n>().await; }))", 11),
    ("`get` of an `Option`", "", "; scope().get::<Option<Arc<dyn T#n>>>()", 8),
    ("`resolve_all`", "", "; scope().resolve_all::<dyn T#n>()", 17),
    ("`get` of a `Lazy`, and its use", "", "; if let Ok(it) = scope().get::<container::Lazy<dyn T#n>>() { it.get(); }", 17),
    ("`get` of a `Factory`, and its use", "", "; if let Ok(it) = scope().get::<container::Factory<dyn T#n>>() { it.create(); }", 18),
    (
        "`get` of a `ScopeFactory`, and `run_async`",
        "",
        "; if let Ok(it) = scope().get::<container::ScopeFactory<dyn T#n>>() {
            poll(Box::pin(async move { it.run_async(|_| async { container::anyhow::Ok(()) }).await; }))
        }",
        37,
    ),
    (
        "`Scope::run_async`",
        "",
        "; poll(Box::pin(async { scope().run_async(|_| async { container::anyhow::Ok(()) }).await; }))",
        18,
    ),
    (
        "axum's `Inject`",
        "",
        "; poll(Box::pin(async {
            use axum_core::extract::FromRequestParts;
            container::axum::Inject::<dyn T#n>::from_request_parts(head(), &()).await;
        }))",
        20,
    ),
];

/// The program is compiled and never run.
const MAIN: &str = "
fn scope() -> &'static container::Scope { unreachable!() }
fn head() -> &'static mut http::request::Parts { unreachable!() }
fn poll(_: std::pin::Pin<Box<dyn Future<Output = ()>>>) {}
fn main() { wire(&mut container::Container::builder()); }";

/// Prints the table, and tells whether all is well.
pub fn are_within_limits() -> bool {
    let dependencies = "axum-core = '0.5'\nhttp = '1'";
    let project = Project::new("functions", "Cargo.lock", "'axum', 'proxy'", dependencies);
    let count = |services: usize, attributes, statement: &str| {
        let application = Application::new(services);
        let wire =
            application.function("wire", "&mut container::Builder", &format!("{statement};"));
        let source = application.types(attributes) + &wire + MAIN;
        let symbols = project.run(&source, "cargo build -q; nm target/debug/program");
        symbols.to_lowercase().matches(" t ").count()
    };
    // The difference between two sizes leaves out what all services share.
    let each = |attributes, statement: &str| {
        let [small, large] = [SERVICES, 2 * SERVICES].map(|it| count(it, attributes, statement));
        (large - small) as f64 / SERVICES as f64
    };
    let mut is_well = true;
    let mut report = |title: &str, functions: f64, limit: usize| {
        let is_within = functions.round() as usize <= limit;
        let verdict =
            if is_within { String::new() } else { format!(" (over its limit of {limit})") };
        println!("| {title} | {functions:.0}{verdict} |");
        is_well &= is_within;
    };

    println!("| a service behind a trait, registered as | functions |\n|---|---|");
    for (title, attributes, statement, limit) in REGISTRATIONS {
        report(title, each(attributes, statement), limit);
    }
    println!("\n| each use of | adds |\n|---|---|");
    let plain = each([""; 3], REGISTER);
    for (title, on_trait, addition, limit) in ADDITIONS {
        report(title, each([on_trait, "", ""], &format!("{REGISTER}{addition}")) - plain, limit);
    }
    is_well
}
