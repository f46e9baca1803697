//! Checks that the example application's transaction, which users copy into their own crates, also
//! compiles in edition 2021.

// rustfmt orders imports by edition, and the file is kept in the example's order.
#[rustfmt::skip]
#[path = "../../../../examples/src/adapters/transaction.rs"]
pub mod transaction;
