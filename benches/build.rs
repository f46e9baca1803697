//! Generates the application of `src/distinct.rs`.

use build_cost::{Application, REGISTER};

const SERVICES: usize = 400;
const SINGLETONS: usize = SERVICES * 3 / 10;
const KEPT: usize = SERVICES * 8 / 10;

fn main() {
    let app = Application::new(SERVICES);
    let each = |template: &str, range: std::ops::Range<usize>| app.each(template)[range].concat();
    // By hand, a kept service is a variable, and a transient is a macro that builds another.
    let build = "Arc::new(S#n::new(#each(get#d!())#)) as Arc<dyn T#n>";
    let keep = format!("let s#n = {build}; macro_rules! get#n {{ () => {{ s#n.clone() }} }}\n");
    let transient = format!("macro_rules! get#n {{ () => {{ {build} }} }}\n");
    // A handler builds just the scoped services that it reaches.
    let (kept, transients) = (app.each(&keep), app.each(&transient));
    let handler_by_hand = |handler: usize| {
        let reached = app.reached_from(handler).into_iter().filter(|&it| it >= SINGLETONS);
        let lines: String =
            reached.map(|it| if it < KEPT { &*kept[it] } else { &*transients[it] }).collect();
        format!("sum += (|| {{ {lines} black_box(get{handler}!()).value() }})();\n")
    };
    let source = [
        app.types([""; 3]),
        app.function("wire", "&mut container::Builder", &format!("{REGISTER};")),
        "pub fn by_container(scope: &container::Scope) -> u64 { let mut sum = 0;".into(),
        each(
            "sum += black_box(scope.resolve::<dyn T#n>().unwrap()).value();\n",
            SINGLETONS..SERVICES,
        ),
        "sum } pub fn handlers_by_container(app: &container::Container) -> u64 { let mut sum = 0;"
            .into(),
        each(
            "sum += black_box(app.scope().resolve::<dyn T#n>().unwrap()).value();\n",
            KEPT..SERVICES,
        ),
        "sum } pub fn handlers_by_hand() -> impl Fn() -> u64 {".into(),
        each(&keep, 0..SINGLETONS),
        "move || { let mut sum = 0;".into(),
        (KEPT..SERVICES).map(handler_by_hand).collect(),
        "sum } } pub fn by_hand() -> impl Fn() -> u64 {".into(),
        each(&keep, 0..SINGLETONS),
        "move || { let mut sum = 0;".into(),
        each(&keep, SINGLETONS..KEPT),
        each(&transient, KEPT..SERVICES),
        each("sum += black_box(get#n!()).value();\n", SINGLETONS..SERVICES),
        "sum } }".into(),
    ];
    let directory = std::env::var("OUT_DIR").unwrap();
    std::fs::write(format!("{directory}/distinct.rs"), source.concat()).unwrap();
    println!("cargo::rerun-if-changed=build.rs");
}
