//! Counts the functions that each service adds to a user's debug build, which indicates the cost in compile time.
//! The counts are exact for a given compiler, so CI fails when a count exceeds its limit.

use build_cost::{Application, Attributes, REGISTER};

use crate::project::Project;

const SERVICES: usize = 20;

/// One way to register a service, with a limit on the functions that it compiles to.
struct Registration {
    title: &'static str,
    attributes: Attributes,
    /// The template of the statement that registers one service on the builder `s`.
    statement: &'static str,
    /// The largest allowed number of functions for each service.
    limit: usize,
}

const REGISTRATIONS: [Registration; 7] = [
    Registration {
        title: "a function",
        attributes: Attributes::NONE,
        statement: REGISTER,
        limit: 48,
    },
    Registration {
        title: "the same with `bind!`",
        attributes: Attributes::NONE,
        statement: "container::bind!(s, S#n::new => dyn T#n).#lifetime()",
        limit: 48,
    },
    Registration {
        title: "the same with `cloning`",
        attributes: Attributes::NONE,
        statement: "container::bind!(s, container::cloning(S#n::new) => dyn T#n).#lifetime()",
        limit: 63,
    },
    Registration {
        title: "`#[derive(Inject)]`",
        attributes: Attributes { on_struct: DERIVE, ..Attributes::NONE },
        statement: "s.register_type::<S#n>()",
        limit: 53,
    },
    Registration {
        title: "`#[injectable]`",
        attributes: Attributes { on_impl: INJECTABLE, ..Attributes::NONE },
        statement: "s.register_type::<S#n>()",
        limit: 54,
    },
    Registration {
        title: "an async function",
        attributes: Attributes::NONE,
        statement:
            "s.register_async(|#fields| async move { container::anyhow::Ok(S#n::new(#names)) })
            .implements::<dyn T#n>(|it| it).#lifetime()",
        limit: 54,
    },
    Registration {
        title: "a function that may fail",
        attributes: Attributes::NONE,
        statement: "s.try_register(|#fields| container::anyhow::Ok(S#n::new(#names)))
            .implements::<dyn T#n>(|it| it).#lifetime()",
        limit: 49,
    },
];

const DERIVE: &str = "#[derive(container::Inject)] #[inject(#lifetime, implements(T#n))]";
const INJECTABLE: &str = "#[container::injectable(#lifetime, implements(T#n))]";

/// A feature that is used on a registered service, with a limit on the functions that the feature adds.
struct Addition {
    title: &'static str,
    /// The attribute to put on the service's trait, or an empty string.
    on_trait: &'static str,
    /// The template of the code to append to the registration. The code may call the functions in [`MAIN`].
    code: &'static str,
    /// The largest allowed number of additional functions for each service.
    limit: usize,
}

const ADDITIONS: [Addition; 15] = [
    Addition {
        title: "`on_dispose`",
        on_trait: "",
        code: ".on_dispose(|_| Ok(()))",
        limit: 6,
    },
    Addition {
        title: "`on_dispose_async`",
        on_trait: "",
        code: ".on_dispose_async(|_| async { Ok(()) })",
        limit: 7,
    },
    Addition {
        title: "`task`",
        on_trait: "",
        code: ".task(|_, _| async { Ok(()) })",
        limit: 5,
    },
    Addition {
        title: "a decorator",
        on_trait: "",
        code: "; s.decorate(|inner: Arc<dyn T#n>| inner)",
        limit: 14,
    },
    Addition {
        title: "`#[proxy]`",
        on_trait: "#[container::proxy]",
        code: "",
        limit: 30,
    },
    Addition {
        title: "`#[proxy]`, intercepted by `Traced`",
        on_trait: "#[container::proxy]",
        code: "; s.intercept::<dyn T#n, container::proxy::Traced>()",
        limit: 57,
    },
    Addition {
        title: "`resolve`",
        on_trait: "",
        code: "; scope().resolve::<dyn T#n>()",
        limit: 5,
    },
    Addition {
        title: "`resolve_async`",
        on_trait: "",
        code: "; poll(Box::pin(async { scope().resolve_async::<dyn T#n>().await; }))",
        limit: 11,
    },
    Addition {
        title: "`get` of an `Option`",
        on_trait: "",
        code: "; scope().get::<Option<Arc<dyn T#n>>>()",
        limit: 9,
    },
    Addition {
        title: "`resolve_all`",
        on_trait: "",
        code: "; scope().resolve_all::<dyn T#n>()",
        limit: 17,
    },
    Addition {
        title: "`get` of a `Lazy`, and its use",
        on_trait: "",
        code: "; if let Ok(handle) = scope().get::<container::Lazy<dyn T#n>>() { handle.get(); }",
        limit: 17,
    },
    Addition {
        title: "`get` of a `Factory`, and its use",
        on_trait: "",
        code: "; if let Ok(handle) = scope().get::<container::Factory<dyn T#n>>() { handle.create(); }",
        limit: 18,
    },
    Addition {
        title: "`get` of a `ScopeFactory`, and `run_async`",
        on_trait: "",
        code: "; if let Ok(handle) = scope().get::<container::ScopeFactory<dyn T#n>>() {
            poll(Box::pin(async move { handle.run_async(|_| async { container::anyhow::Ok(()) }).await; }))
        }",
        limit: 38,
    },
    Addition {
        title: "`Scope::run_async`",
        on_trait: "",
        code: "; poll(Box::pin(async { scope().run_async(|_| async { container::anyhow::Ok(()) }).await; }))",
        limit: 18,
    },
    Addition {
        title: "axum's `Inject`",
        on_trait: "",
        code: "; poll(Box::pin(async {
            use axum_core::extract::FromRequestParts;
            container::axum::Inject::<dyn T#n>::from_request_parts(head(), &()).await;
        }))",
        limit: 20,
    },
];

/// The `main` and helper functions of the generated program. The program is never run, so the helpers are stubs.
const MAIN: &str = "
fn scope() -> &'static container::Scope { unreachable!() }
fn head() -> &'static mut http::request::Parts { unreachable!() }
fn poll(_: std::pin::Pin<Box<dyn Future<Output = ()>>>) {}
fn main() { wire(&mut container::Container::builder()); }";

/// Returns the number of functions in the debug build of a program with this many services.
fn count_functions(
    project: &Project,
    services: usize,
    attributes: Attributes,
    statement: &str,
) -> usize {
    let application = Application::new(services);
    let wire = application.function("wire", "&mut container::Builder", &format!("{statement};"));
    let source = application.types(attributes) + &wire + MAIN;
    let symbols = project.run(&source, "cargo build -q; nm target/debug/program");
    // `nm` marks a function with `t` or `T`.
    symbols.to_lowercase().matches(" t ").count()
}

/// Returns the average number of functions that one more service adds. Subtracting the counts of two program
/// sizes leaves out the code that all services share.
fn functions_per_service(project: &Project, attributes: Attributes, statement: &str) -> f64 {
    let small = count_functions(project, SERVICES, attributes, statement);
    let large = count_functions(project, 2 * SERVICES, attributes, statement);
    (large - small) as f64 / SERVICES as f64
}

/// Prints the tables of function counts, and returns whether every count is within its limit.
pub fn print_and_check() -> bool {
    let dependencies = "axum-core = '0.5'\nhttp = '1'";
    let project = Project::new("functions", "Cargo.lock", "'axum', 'proxy'", dependencies);

    let mut all_within_limits = true;
    let mut report = |title: &str, functions: f64, limit: usize| {
        let is_within = functions.round() as usize <= limit;
        let verdict =
            if is_within { String::new() } else { format!(" (over its limit of {limit})") };
        println!("| {title} | {functions:.0}{verdict} |");
        all_within_limits &= is_within;
    };

    println!("| a service behind a trait, registered as | functions |\n|---|---|");
    for Registration { title, attributes, statement, limit } in REGISTRATIONS {
        report(title, functions_per_service(&project, attributes, statement), limit);
    }
    println!("\n| each use of | adds |\n|---|---|");
    let baseline = functions_per_service(&project, Attributes::NONE, REGISTER);
    for Addition { title, on_trait, code, limit } in ADDITIONS {
        let attributes = Attributes { on_trait, ..Attributes::NONE };
        let functions = functions_per_service(&project, attributes, &format!("{REGISTER}{code}"));
        report(title, functions - baseline, limit);
    }
    all_within_limits
}
