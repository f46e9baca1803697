use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::Result;
use async_trait::async_trait;
use sqlx::{query, query_as, query_scalar};

use super::Transaction;
use crate::ports::{Cents, Mail, NewMail, Order, Orders, Outbox};

/// The orders, as one unit of work sees them.
pub struct OrderTable(pub Arc<Transaction>);

#[async_trait]
impl Orders for OrderTable {
    async fn add(&self, order: &Order) -> Result<i64> {
        let insert = query_scalar(
            "INSERT INTO orders (customer, item, cents, placed_at) VALUES ($1, $2, $3, $4) RETURNING id",
        );
        let insert = insert.bind(&order.customer).bind(&order.item);
        Ok(insert.bind(i64::from(order.price.0)).bind(order.placed_at).fetch_one(&*self.0).await?)
    }

    async fn all(&self) -> Result<Vec<Order>> {
        let select = query_as("SELECT customer, item, cents, placed_at FROM orders ORDER BY id");
        select.fetch_all(&*self.0).await?.into_iter().map(order).collect()
    }
}

fn order((customer, item, cents, placed_at): (String, String, i64, i64)) -> Result<Order> {
    Ok(Order { customer, item, price: Cents(cents.try_into()?), placed_at })
}

/// The outbox, as one unit of work sees it.
pub struct OutboxTable {
    transaction: Arc<Transaction>,
    new_mail: Arc<NewMail>,
    has_grown: AtomicBool,
}

impl OutboxTable {
    /// It shares the transaction with the orders.
    pub fn new(transaction: Arc<Transaction>, new_mail: Arc<NewMail>) -> Self {
        Self { transaction, new_mail, has_grown: AtomicBool::new(false) }
    }

    /// Wakes the sender if there is more to send. Before the commit, it would find nothing.
    pub fn announce(&self) -> Result<()> {
        if self.has_grown.load(Relaxed) {
            self.new_mail.0.notify_one();
        }
        Ok(())
    }
}

#[async_trait]
impl Outbox for OutboxTable {
    async fn put(&self, mail: &Mail) -> Result<()> {
        let insert = query("INSERT INTO outbox (recipient, text) VALUES ($1, $2)");
        insert.bind(&mail.to).bind(&mail.text).execute(&*self.transaction).await?;
        self.has_grown.store(true, Relaxed);
        Ok(())
    }

    async fn waiting(&self) -> Result<Vec<i64>> {
        Ok(query_scalar("SELECT id FROM outbox ORDER BY id").fetch_all(&*self.transaction).await?)
    }

    async fn take(&self, number: i64) -> Result<Option<Mail>> {
        // This locks the row. Another shop waits for the commit, and then finds it gone.
        let delete = query_as("DELETE FROM outbox WHERE id = $1 RETURNING recipient, text");
        let row = delete.bind(number).fetch_optional(&*self.transaction).await?;
        Ok(row.map(|(to, text)| Mail { to, text }))
    }
}
