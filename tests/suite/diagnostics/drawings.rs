//! The `Graph` of a wiring: its nodes and edges, and its drawings as a text tree, as DOT and as
//! Mermaid.

use container::Lifetime;
use container::graph::{Form, NodeKind};

use crate::prelude::*;

/// Returns a wiring with several lifetimes and forms of dependency, in which `u8` is missing.
fn broken() -> Builder {
    wired(|s| {
        s.register(|_: Arc<B>, _: Lazy<dyn Word>, _: Arc<u8>| A).scoped();
        s.register(|_: Vec<Arc<dyn Word>>, _: Option<Arc<C>>| B);
        word(s, "").named("x").singleton();
        s.delegate::<C>(|_| Ok(Arc::new(C))).pooled(3);
        s.decorate(|inner: Arc<dyn Word>| inner);
    })
}

#[test]
fn the_graph_lists_the_nodes_and_edges_of_a_broken_wiring() {
    let graph = broken().graph();
    let nodes: Vec<_> =
        graph.nodes().iter().map(|node| (&*node.title, node.kind, node.has_problem)).collect();
    let expected = [
        ("A", NodeKind::Constructor, false),
        ("B", NodeKind::Constructor, false),
        ("String \"x\"", NodeKind::Constructor, false),
        ("C", NodeKind::Delegate, false),
        ("decorated dyn Word \"x\"", NodeKind::Decorators, false),
        ("u8", NodeKind::Missing, true),
    ];
    assert_eq!(nodes, expected);
    let edges: Vec<_> = graph.edges().iter().map(|edge| (edge.from, edge.to, edge.form)).collect();
    use Form::*;
    assert_eq!(
        edges,
        [
            (0, 1, Required),
            (0, 4, Lazy),
            (0, 5, Required),
            (1, 4, All),
            (1, 3, Optional),
            (4, 2, Decorated)
        ]
    );
    let word = &graph.nodes()[2];
    assert_eq!(word.name.as_deref(), Some("x"));
    assert_eq!(word.lifetime, Some(Lifetime::Singleton));
    assert_eq!(&*word.implements[0], "dyn Word");
    assert_eq!(word.location.unwrap().file(), file!());
    assert_eq!(graph.problems()[0].kind(), Missing);
}

#[test]
fn the_tree_lists_each_services_dependencies_once() {
    let expected = r#"A [scoped]
├─ B [transient]
│  ├─ all: decorated dyn Word "x" [singleton]
│  │  └─ wraps: String "x" as dyn Word [singleton]
│  └─ optional: C [pooled(3), delegate, needs unseen]
├╌ lazy: decorated dyn Word "x" [singleton] (see above)
└─ u8 [missing] !!

missing: u8
"#;
    let tree = broken().graph().to_string();
    assert!(tree.starts_with(expected), "{tree}");
}

#[test]
fn diagrams_show_lifetimes_handles_delegates_and_problems() {
    let dot = broken().graph().to_dot();
    let mermaid = broken().graph().to_mermaid();
    let line = |text: &str, start: &str| {
        text.lines().find(|line| line.trim().starts_with(start)).unwrap().to_owned()
    };
    says(&line(&dot, "n0 -> n4"), &["lazy", "dashed"]);
    says(&line(&dot, "n0 -> n5"), &["solid", "color=red"]);
    says(&line(&dot, "n3 "), &["needs unseen", "dashed"]);
    says(&line(&dot, "n5 "), &["missing", "color=red"]);
    assert_eq!(dot.matches(" color=red").count(), 2);
    says(
        &mermaid,
        &[
            "flowchart",
            "style n3",
            "dasharray",
            "style n5",
            "stroke:red",
            "n0 -.->|lazy| n4",
            "linkStyle 2 stroke:red",
        ],
    );
    let fills: std::collections::HashSet<_> =
        dot.split("fillcolor=").skip(1).map(|rest| &rest[..9]).collect();
    assert_eq!(fills.len(), 5, "four lifetimes, and the missing service");

    // Drawing the same wiring again produces the same text.
    assert_eq!(dot, broken().graph().to_dot());
    assert_eq!(mermaid, broken().graph().to_mermaid());
}

#[test]
fn cycles_captives_and_invalid_options_mark_their_nodes_and_edges() {
    let graph = wired(|s| {
        s.register(|_: Arc<B>, _: Arc<C>| A);
        s.register(|_: Arc<A>| B);
        s.register(|| C);
        s.register(|| 0_u8).scoped();
        s.register(|_: Arc<u8>| 0_u16).singleton();
        s.register(|| 0_u32).eager();
    })
    .graph();
    assert_eq!(
        graph.nodes().iter().map(|node| u8::from(node.has_problem)).collect::<Vec<_>>(),
        [1, 1, 0, 1, 1, 1]
    );
    assert_eq!(
        graph.edges().iter().map(|edge| u8::from(edge.has_problem)).collect::<Vec<_>>(),
        [1, 0, 1, 1]
    );
    says(
        &graph.to_string(),
        &["A [transient] !!\n├─ B [transient] !!\n│  └─ A [transient] !! (see above)"],
    );
}

#[test]
fn drawings_escape_service_names() {
    let graph = build(|s| _ = s.register(|| A).named("\"]; x\n<b>&lt;`#\\")).graph();
    assert_eq!(graph.to_string(), concat!(r#"A "\"]; x\n<b>&lt;`#\\" [transient]"#, "\n"));
    says(&graph.to_dot(), &[r#"label="A \"\\\"]; x\\n<b>&amp;lt;`#\\\\\"\ntransient", style"#]);
    says(
        &graph.to_mermaid(),
        &[
            "n0(\"A #34;#92;<wbr>#34;#93;#59; x#92;<wbr>n#60;b#62;#38;lt#59;#96;#35;#92;<wbr>#92;<wbr>#34;<br>transient\")\n",
        ],
    );
}

#[test]
fn drawings_grow_linearly_for_long_chains_of_stacked_diamonds() {
    let size = |length: usize| {
        let graph = wired(|s| {
            for n in 0..length {
                s.register(|_: Option<Arc<A>>, _: Option<Arc<A>>| A)
                    .named(format!("{n:05}"))
                    .using::<A>(format!("{:05}", n + 1));
            }
        })
        .graph();
        let tree = graph.to_string();
        assert!((0..length).step_by(97).all(|n| tree.contains(&format!("{n:05}"))));
        [tree.len(), graph.to_dot().len(), graph.to_mermaid().len()]
    };
    let small = watchdog(move || size(1_000));
    let large = watchdog(move || size(10_000));
    assert!(
        small.iter().zip(large).all(|(small, large)| large < 12 * small),
        "{small:?} {large:?}"
    );
}

/// The rendering of each expected label was checked with Mermaid 11.17 in Chromium.
#[test]
fn mermaid_diagrams_escape_names_that_are_mermaid_syntax() {
    for (name, label) in [
        ("direction TB", "direction#32;TB"),
        ("fa:fa-car", "fa#58;<wbr>fa-car"),
        ("$$x^2$$", "#36;<wbr>#36;<wbr>x#94;2#36;<wbr>#36;<wbr>"),
        ("ﬂ°lt¶ß", "#64258;<wbr>#176;lt#182;<wbr>ß"),
    ] {
        says(&wired(|s| _ = s.register(|| A).named(name)).graph().to_mermaid(), &[label]);
    }
}
