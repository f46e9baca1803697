//! The SQL tables that store the orders and the unsent mail.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::Result;
use async_trait::async_trait;
use sqlx::{query, query_as, query_scalar};

use super::Transaction;
use crate::ports::{Cents, Mail, NewMail, Order, Orders, Outbox};

/// The `orders` table, accessed through the current scope's transaction.
pub struct OrderTable(pub Arc<Transaction>);

#[async_trait]
impl Orders for OrderTable {
    async fn add(&self, order: &Order) -> Result<i64> {
        let insert = query_scalar(
            "INSERT INTO orders (customer, item, cents, placed_at) VALUES ($1, $2, $3, $4) RETURNING id",
        );
        let insert = insert
            .bind(&order.customer)
            .bind(&order.item)
            .bind(i64::from(order.price.0))
            .bind(order.placed_at);
        Ok(insert.fetch_one(&*self.0).await?)
    }

    async fn all(&self) -> Result<Vec<Order>> {
        let select = query_as("SELECT customer, item, cents, placed_at FROM orders ORDER BY id");
        let rows: Vec<(String, String, i64, i64)> = select.fetch_all(&*self.0).await?;
        let mut orders = Vec::new();
        for (customer, item, cents, placed_at) in rows {
            orders.push(Order { customer, item, price: Cents(cents.try_into()?), placed_at });
        }
        Ok(orders)
    }
}

/// The `outbox` table, accessed through the current scope's transaction.
pub struct OutboxTable {
    transaction: Arc<Transaction>,
    new_mail: Arc<NewMail>,
    /// Whether the current scope has stored a message in the outbox.
    has_new_mail: AtomicBool,
}

impl OutboxTable {
    /// Creates the outbox of one scope, which uses the same transaction as that scope's [`OrderTable`].
    pub fn new(transaction: Arc<Transaction>, new_mail: Arc<NewMail>) -> Self {
        Self { transaction, new_mail, has_new_mail: AtomicBool::new(false) }
    }

    /// Wakes the mail-sending worker if this scope has stored a message. Call this method after the commit,
    /// because the worker cannot see an uncommitted message.
    pub fn wake_sender(&self) -> Result<()> {
        if self.has_new_mail.load(Relaxed) {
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
        self.has_new_mail.store(true, Relaxed);
        Ok(())
    }

    async fn pending_ids(&self) -> Result<Vec<i64>> {
        Ok(query_scalar("SELECT id FROM outbox ORDER BY id").fetch_all(&*self.transaction).await?)
    }

    async fn take(&self, id: i64) -> Result<Option<Mail>> {
        // The `DELETE` locks the row. Another shop process that tries to take the same message waits for
        // this transaction to commit, and then finds no row.
        let delete = query_as("DELETE FROM outbox WHERE id = $1 RETURNING recipient, text");
        let row = delete.bind(id).fetch_optional(&*self.transaction).await?;
        Ok(row.map(|(to, text)| Mail { to, text }))
    }
}
