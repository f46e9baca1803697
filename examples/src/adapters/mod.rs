//! The implementations of the [ports](crate::ports).

mod payment;
mod sqlite;
mod system;

pub use payment::{Card, Invoice};
pub use sqlite::{Database, Transaction};
pub use system::{ConsoleMailer, SystemClock};
