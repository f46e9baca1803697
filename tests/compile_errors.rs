//! Snapshots of compiler errors. After a deliberate change, run with `TRYBUILD=overwrite`.

#[test]
fn misuse_gets_a_readable_error() {
    trybuild::TestCases::new().compile_fail("ui/*.rs");
}
