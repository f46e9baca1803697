//! The implementations of the traits in [`ports`](crate::ports).

mod database;
mod payment;
mod system;
mod tables;
pub mod transaction;

pub use database::Database;
pub use payment::{Card, Invoice};
pub use system::{ConsoleMailer, FooterMailer, SystemClock};
pub use tables::{OrderTable, OutboxTable};
pub use transaction::Transaction;
