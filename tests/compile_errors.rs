//! Compares the compiler errors of the programs in `ui` with their snapshots. After a deliberate change,
//! run with `TRYBUILD=overwrite` to update the snapshots.

#[test]
fn misuse_gets_a_readable_error() {
    trybuild::TestCases::new().compile_fail("ui/*.rs");
}
