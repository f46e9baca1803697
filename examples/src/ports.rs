//! The traits that the business logic depends on, and the data types that those traits use.

use std::fmt;

use anyhow::Result;
use async_trait::async_trait;
use tokio::sync::Notify;

/// An amount of money, in cents.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cents(pub u32);

impl fmt::Display for Cents {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:02}", self.0 / 100, self.0 % 100)
    }
}

/// The customer who is placing an order. Each request or purchase provides a `Customer` to its scope.
#[derive(Debug)]
pub struct Customer {
    /// The customer's name, which is stored with each order.
    pub name: String,
    /// The address for the customer's receipts. If this is `None`, no receipt is mailed.
    pub email: Option<String>,
}

/// A stored order.
#[derive(Debug, PartialEq, Eq)]
pub struct Order {
    /// The name of the customer who placed the order.
    pub customer: String,
    /// The name of the item that was bought.
    pub item: String,
    /// The price of the item.
    pub price: Cents,
    /// The time of the order, in seconds since the Unix epoch.
    pub placed_at: i64,
}

/// A source of the current time.
pub trait Clock: Send + Sync {
    /// Returns the current time, in seconds since the Unix epoch.
    fn now(&self) -> i64;
}

/// A payment method, such as a card or an invoice.
pub trait Payment: Send + Sync {
    /// Approves or declines a payment. On approval, returns the text for the receipt, such as "paid by card".
    fn approve(&self, price: Cents) -> Result<&'static str, Declined>;
}

/// The error for a declined payment. It contains the reason to show to the customer.
#[derive(Debug)]
pub struct Declined(pub String);

impl fmt::Display for Declined {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "payment declined: {}", self.0)
    }
}

impl std::error::Error for Declined {}

/// The storage for orders.
#[async_trait]
pub trait Orders: Send + Sync {
    /// Stores an order, and returns its number.
    async fn add(&self, order: &Order) -> Result<i64>;
    /// Returns every stored order, oldest first.
    async fn all(&self) -> Result<Vec<Order>>;
}

/// An email message.
#[derive(Debug, PartialEq, Eq)]
pub struct Mail {
    /// The recipient's address.
    pub to: String,
    /// The body of the message.
    pub text: String,
}

/// The storage for email messages that have not been sent yet.
#[async_trait]
pub trait Outbox: Send + Sync {
    /// Stores a message to be sent later.
    async fn put(&self, mail: &Mail) -> Result<()>;
    /// Returns the ids of the unsent messages, oldest first.
    async fn pending_ids(&self) -> Result<Vec<i64>>;
    /// Removes and returns the message with this id. Returns `None` if another process has already removed it.
    async fn take(&self, id: i64) -> Result<Option<Mail>>;
}

/// The notification that wakes the mail-sending worker when the outbox has a new message.
#[derive(Default)]
pub struct NewMail(pub Notify);

/// A service that delivers email.
pub trait Mailer: Send + Sync {
    /// Sends `text` to the address `to`.
    fn send(&self, to: &str, text: &str) -> Result<()>;
}
