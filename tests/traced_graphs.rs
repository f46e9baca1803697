//! Checks that a `DEBUG` subscriber does not change the container's behaviour. A subscriber is global, so this
//! test is a separate program. The included module's own test runs here a second time.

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
        .with_writer(move || {
            counted.bump();
            std::io::sink()
        })
        .init();
    let traced = random_graphs::detailed_runs();

    assert!(lines.get() > 1000);
    let has_cast_and_drop = |run: &&String| run.contains("Cast") && run.contains("Dropped");
    assert!(untraced.iter().filter(has_cast_and_drop).count() > 500);
    for (untraced_run, traced_run) in untraced.iter().zip(&traced) {
        assert_eq!(untraced_run, traced_run);
    }
}
