//! A `DEBUG` subscriber changes nothing that the container does. A subscriber is global, so this is a
//! program of its own. The random graphs' own test runs here a second time.

#[path = "suite/random_graphs/lifetimes/mod.rs"]
mod random_graphs;

use tests::Counter;
use tracing_subscriber::fmt::format::FmtSpan;

#[test]
fn a_debug_subscriber_changes_no_result_and_no_order() {
    let untraced = random_graphs::detailed_runs();
    let lines = Counter::default();
    let counted = lines.clone();
    tracing_subscriber::fmt()
        .with_max_level(tracing::Level::DEBUG)
        .with_span_events(FmtSpan::NEW)
        .with_writer(move || (counted.bump(), std::io::sink()).1)
        .init();
    let traced = random_graphs::detailed_runs();

    assert!(lines.get() > 1000);
    assert!(
        untraced.iter().filter(|it| it.contains("Cast") && it.contains("Dropped")).count() > 500
    );
    untraced.iter().zip(&traced).for_each(|(untraced, traced)| assert_eq!(untraced, traced));
}
