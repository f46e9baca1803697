use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Context, Result};
use async_trait::async_trait;
use sqlx::any::AnyRow;
use sqlx::{Row, query};

use super::Transaction;
use crate::ports::{Cents, Mail, NewMail, Order, Orders, Outbox};

/// The orders, as one unit of work sees them.
pub struct OrderTable(pub Arc<Transaction>);

#[async_trait]
impl Orders for OrderTable {
    async fn add(&self, order: &Order) -> Result<i64> {
        let insert = query(
            "INSERT INTO orders (customer, item, cents, placed_at) VALUES ($1, $2, $3, $4) RETURNING id",
        );
        let insert = insert.bind(&order.customer).bind(&order.item);
        let rows = self.0.run(insert.bind(i64::from(order.price.0)).bind(order.placed_at)).await?;
        Ok(rows.first().context("the order got no number")?.try_get(0)?)
    }

    async fn all(&self) -> Result<Vec<Order>> {
        let select = query("SELECT customer, item, cents, placed_at FROM orders ORDER BY id");
        self.0.run(select).await?.iter().map(order).collect()
    }
}

fn order(row: &AnyRow) -> Result<Order> {
    Ok(Order {
        customer: row.try_get(0)?,
        item: row.try_get(1)?,
        price: Cents(row.try_get::<i64, _>(2)?.try_into()?),
        placed_at: row.try_get(3)?,
    })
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
        self.transaction.run(insert.bind(&mail.to).bind(&mail.text)).await?;
        self.has_grown.store(true, Relaxed);
        Ok(())
    }

    async fn waiting(&self) -> Result<Vec<i64>> {
        let rows = self.transaction.run(query("SELECT id FROM outbox ORDER BY id")).await?;
        rows.iter().map(|row| Ok(row.try_get(0)?)).collect()
    }

    async fn take(&self, number: i64) -> Result<Option<Mail>> {
        // This locks the row. Another shop waits for the commit, and then finds it gone.
        let delete = query("DELETE FROM outbox WHERE id = $1 RETURNING recipient, text");
        let rows = self.transaction.run(delete.bind(number)).await?;
        rows.first().map(|row| Ok(Mail { to: row.try_get(0)?, text: row.try_get(1)? })).transpose()
    }
}
