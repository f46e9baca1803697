//! What the checkout needs from the world.

use std::fmt;

use anyhow::Result;
use async_trait::async_trait;
use tokio::sync::Notify;

/// An amount of money.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cents(pub u32);

impl fmt::Display for Cents {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:02}", self.0 / 100, self.0 % 100)
    }
}

/// Who is ordering. Each unit of work is given one.
#[derive(Debug)]
pub struct Customer {
    /// The name that orders are kept under.
    pub name: String,
    /// Where to send receipts, if anywhere.
    pub email: Option<String>,
}

/// A stored order.
#[derive(Debug, PartialEq, Eq)]
pub struct Order {
    /// Who placed it.
    pub customer: String,
    /// What was bought.
    pub item: String,
    /// What it cost.
    pub price: Cents,
    /// When, in seconds since 1970.
    pub placed_at: i64,
}

/// Tells the time.
pub trait Clock: Send + Sync {
    /// Seconds since 1970.
    fn now(&self) -> i64;
}

/// A way to pay.
pub trait Payment: Send + Sync {
    /// Approves an amount, and says how it will be paid.
    fn approve(&self, price: Cents) -> Result<&'static str, Declined>;
}

/// A payment that was refused, with the reason for the customer.
#[derive(Debug)]
pub struct Declined(pub String);

impl fmt::Display for Declined {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "payment declined: {}", self.0)
    }
}

impl std::error::Error for Declined {}

/// Keeps orders.
#[async_trait]
pub trait Orders: Send + Sync {
    /// Stores an order, and returns its number.
    async fn add(&self, order: &Order) -> Result<i64>;
    /// Every order, oldest first.
    async fn all(&self) -> Result<Vec<Order>>;
}

/// One message.
#[derive(Debug, PartialEq, Eq)]
pub struct Mail {
    /// The recipient's address.
    pub to: String,
    /// What it says.
    pub text: String,
}

/// Keeps mail until it has been sent.
#[async_trait]
pub trait Outbox: Send + Sync {
    /// Stores a message.
    async fn put(&self, mail: &Mail) -> Result<()>;
    /// The numbers of the stored messages, oldest first.
    async fn waiting(&self) -> Result<Vec<i64>>;
    /// Removes a message, and returns it, unless another shop has done so.
    async fn take(&self, number: i64) -> Result<Option<Mail>>;
}

/// Tells whoever sends mail that the outbox has more.
#[derive(Default)]
pub struct NewMail(pub Notify);

/// Sends mail.
pub trait Mailer: Send + Sync {
    /// Sends one message.
    fn send(&self, to: &str, text: &str) -> Result<()>;
}
