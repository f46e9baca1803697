//! Times the application's own crate, as processor time, with its dependencies already built.

use build_cost::{Application, REGISTER};

use crate::project::Project;

const SERVICES: usize = 400;

fn programs() -> [(&'static str, String); 4] {
    let (app, last) = (Application::new(SERVICES), SERVICES - 1);
    let program = |on_impl, builder: &str, new: &str, statement: &str, resolve: &str| {
        let wire = app.function("wire", &format!("&mut {builder}"), &format!("{statement};"));
        let resolve = resolve.replace("#last", &format!("dyn T{last}"));
        let main =
            format!("let mut s = {builder}::{new}(); wire(&mut s); let last = {{ {resolve} }};");
        format!("{}{wire}fn main() {{ {main} dbg!(last.value()); }}", app.types(["", "", on_impl]))
    };
    let by_hand =
        "let s#n: Arc<dyn T#n> = std::hint::black_box(Arc::new(S#n::new(#each(s#d.clone())#)));";
    let by_hand = app.each(by_hand).join("\n");
    let dill = "#[dill::component(pub)] #[dill::interface(dyn T#n)] #[dill::scope(#lifetime)]";
    let dill_scopes = "use dill::{Singleton as singleton, Transient as transient, scopes::Transaction as scoped};";
    [
        (
            "by hand",
            format!("{}fn main() {{ {by_hand} dbg!(s{last}.value()); }}", app.types([""; 3])),
        ),
        (
            "**container**",
            program(
                "",
                "container::Builder",
                "default",
                REGISTER,
                "s.build().unwrap().scope().resolve::<#last>().unwrap()",
            ),
        ),
        (
            "more-di",
            program(
                "",
                "di::ServiceCollection",
                "new",
                "s.add(di::#lifetime::<dyn T#n, S#n>().from(|p| Arc::new(S#n::new(#each(p.get_required::<dyn T#d>())#))))",
                "s.build_provider().unwrap().create_scope().get_required::<#last>()",
            ),
        ),
        (
            "dill",
            program(
                dill,
                "dill::CatalogBuilder",
                "new",
                "s.add::<S#n>()",
                "s.add_value(dill::scopes::TransactionCache::new()); s.build().get_one::<#last>().unwrap()",
            ) + dill_scopes,
        ),
    ]
}

pub fn print() {
    let peers = "dill = '=0.17.2'\nmore-di = { version = '=3.2.1', features = ['async'] }";
    let project = Project::new("times", "benches/Cargo.lock", "", peers);
    project.run("fn main() {}", "cargo build -q; cargo build -q --release");
    // The last line of the shell's `times` is the user and system time of its children.
    let seconds = |source: &str, flags: &str| {
        let output = project.run(source, &format!("cargo run -q {flags}; times"));
        let user = output.lines().last().and_then(|it| it.split_once('s')?.0.split_once('m'));
        let (minutes, seconds) = user.expect("a time such as 0m2.5s");
        60.0 * minutes.parse::<f64>().unwrap() + seconds.parse::<f64>().unwrap()
    };
    println!(
        "| {SERVICES} services | debug build | release build | stripped release binary |\n|---|---|---|---|"
    );
    let mut by_hand = None;
    for (title, source) in programs() {
        let times = ["", "--release"].map(|flags| seconds(&source, flags));
        let base = *by_hand.get_or_insert(times);
        let [debug, release] =
            [0, 1].map(|it| format!("{:.1} s, {:.1} times", times[it], times[it] / base[it]));
        let bytes = project.path("target/release/program").metadata().unwrap().len();
        println!("| {title} | {debug} | {release} | {:.1} MB |", bytes as f64 / 1e6);
    }
}
