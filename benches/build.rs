//! Generates the application of 400 services that `src/distinct.rs` measures.
//!
//! [`Application::expand`] explains the `#` placeholders in the templates.

use std::ops::Range;

use build_cost::{Application, Attributes, REGISTER};

const SERVICES: usize = 400;

// The services are numbered by lifetime: first the singletons, then the scoped services, then the transients.
const FIRST_SCOPED: usize = SERVICES * 3 / 10;
const FIRST_TRANSIENT: usize = SERVICES * 8 / 10;

/// Builds a service by hand. The macro `get#d!()` evaluates to the dependency with the number `#d`.
const CONSTRUCT: &str = "Arc::new(S#n::new(#each(get#d!())#)) as Arc<dyn T#n>";

fn main() {
    let app = Application::new(SERVICES);
    let source = [
        app.types(Attributes::NONE),
        app.function("wire", "&mut container::Builder", &format!("{REGISTER};")),
        by_container(&app),
        handlers_by_container(&app),
        handlers_by_hand(&app),
        by_hand(&app),
    ];
    let directory = std::env::var("OUT_DIR").unwrap();
    std::fs::write(format!("{directory}/distinct.rs"), source.join("\n")).unwrap();
    println!("cargo::rerun-if-changed=build.rs");
}

/// Expands `template` for each service whose number is in `services`, and concatenates the results.
fn expand(app: &Application, template: &str, services: Range<usize>) -> String {
    app.expand(template)[services].concat()
}

/// Generates a function that resolves every scoped and transient service from one scope.
fn by_container(app: &Application) -> String {
    let template = "sum += black_box(scope.resolve::<dyn T#n>().unwrap()).value();\n";
    let body = expand(app, template, FIRST_SCOPED..SERVICES);
    format!(
        "pub fn by_container(scope: &container::Scope) -> u64 {{ let mut sum = 0; {body} sum }}"
    )
}

/// Generates a function that resolves each transient service, as a request handler, from a new scope.
fn handlers_by_container(app: &Application) -> String {
    let template = "sum += black_box(app.scope().resolve::<dyn T#n>().unwrap()).value();\n";
    let body = expand(app, template, FIRST_TRANSIENT..SERVICES);
    format!(
        "pub fn handlers_by_container(app: &container::Container) -> u64 {{ let mut sum = 0; {body} sum }}"
    )
}

/// Returns the hand-written definition of each service, which includes that service's `get` macro.
///
/// A singleton or scoped service is a local variable that its macro clones. The macro of a transient
/// builds a new instance each time.
fn definitions_by_hand(app: &Application) -> Vec<String> {
    let cached = app.expand(&format!(
        "let s#n = {CONSTRUCT}; macro_rules! get#n {{ () => {{ s#n.clone() }} }}\n"
    ));
    let transient = app.expand(&format!("macro_rules! get#n {{ () => {{ {CONSTRUCT} }} }}\n"));
    [&cached[..FIRST_TRANSIENT], &transient[FIRST_TRANSIENT..]].concat()
}

/// Generates a function `name` that builds the singletons by hand, and returns a closure that runs `body`.
fn function_by_hand(app: &Application, name: &str, body: &str) -> String {
    let singletons = definitions_by_hand(app)[..FIRST_SCOPED].concat();
    format!(
        "pub fn {name}() -> impl Fn() -> u64 {{ {singletons} move || {{ let mut sum = 0; {body} sum }} }}"
    )
}

/// Generates the hand-wired equivalent of the function that [`handlers_by_container`] generates.
fn handlers_by_hand(app: &Application) -> String {
    let definitions = definitions_by_hand(app);
    let mut body = String::new();
    for handler in FIRST_TRANSIENT..SERVICES {
        // Like the container, build only the scoped services that this handler depends on.
        let mut lines = String::new();
        for &service in app.with_dependencies(handler).range(FIRST_SCOPED..) {
            lines += &definitions[service];
        }
        body += &format!("sum += (|| {{ {lines} black_box(get{handler}!()).value() }})();\n");
    }
    function_by_hand(app, "handlers_by_hand", &body)
}

/// Generates the hand-wired equivalent of the function that [`by_container`] generates.
fn by_hand(app: &Application) -> String {
    let definitions = definitions_by_hand(app)[FIRST_SCOPED..].concat();
    let uses = expand(app, "sum += black_box(get#n!()).value();\n", FIRST_SCOPED..SERVICES);
    function_by_hand(app, "by_hand", &(definitions + &uses))
}
