//! The transaction, copied into a crate of edition 2021.

// rustfmt orders imports by edition, and the file is kept in the example's order.
#[rustfmt::skip]
#[path = "../../../../examples/src/adapters/transaction.rs"]
pub mod transaction;
