use std::sync::Arc;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use rusqlite::Connection;
use tokio::sync::OwnedMutexGuard;

use crate::config::Config;
use crate::ports::{Cents, Mail, Order, Orders, Outbox};

const SCHEMA: &str = "
    PRAGMA busy_timeout = 1000;
    CREATE TABLE IF NOT EXISTS orders (
        id INTEGER PRIMARY KEY, customer TEXT NOT NULL, item TEXT NOT NULL,
        cents INTEGER NOT NULL, placed_at INTEGER NOT NULL);
    CREATE TABLE IF NOT EXISTS outbox (
        id INTEGER PRIMARY KEY, recipient TEXT NOT NULL, text TEXT NOT NULL)";

/// One connection, at which transactions take turns, since SQLite has one writer anyway.
pub struct Database {
    connection: Arc<tokio::sync::Mutex<Connection>>,
}

impl Database {
    /// Opens the configured database, and creates its tables.
    pub async fn open(config: Arc<Config>) -> Result<Self> {
        let connection = tokio::task::spawn_blocking(move || {
            let connection = config
                .database
                .as_ref()
                .map_or_else(Connection::open_in_memory, Connection::open)?;
            connection.execute_batch(SCHEMA).map(|()| connection)
        });
        Ok(Self { connection: Arc::new(connection.await??.into()) })
    }

    /// Waits for the transaction in progress, and lets SQLite tidy up.
    pub async fn close(self: Arc<Self>) -> Result<()> {
        Ok(self.connection.lock().await.execute_batch("PRAGMA optimize")?)
    }
}

/// The orders and the outbox, as one unit of work sees them.
pub struct Transaction {
    connection: Mutex<Option<OwnedMutexGuard<Connection>>>,
}

impl Transaction {
    /// Waits for its turn, and begins.
    pub async fn begin(database: Arc<Database>) -> Result<Self> {
        let connection = database.connection.clone().lock_owned().await;
        connection.execute_batch("BEGIN")?;
        Ok(Self { connection: Mutex::new(Some(connection)) })
    }

    /// Commits or rolls back, and gives up its turn.
    pub fn finish(&self, commit: bool) -> Result<()> {
        let connection = self.connection.lock().take().context("the transaction has ended")?;
        let committed = if commit { connection.execute_batch("COMMIT") } else { Ok(()) };
        // A commit that fails leaves the transaction open.
        if !connection.is_autocommit() {
            connection.execute_batch("ROLLBACK")?;
        }
        Ok(committed?)
    }

    fn with<R>(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<R>) -> Result<R> {
        Ok(work(self.connection.lock().as_ref().context("the transaction has ended")?)?)
    }
}

impl Orders for Transaction {
    fn add(&self, order: &Order) -> Result<i64> {
        let row = (&order.customer, &order.item, order.price.0, order.placed_at);
        self.with(|it| it.prepare("INSERT INTO orders VALUES (NULL, ?, ?, ?, ?)")?.insert(row))
    }

    fn all(&self) -> Result<Vec<Order>> {
        self.with(|it| {
            let mut query =
                it.prepare("SELECT customer, item, cents, placed_at FROM orders ORDER BY id")?;
            let orders = query.query_map((), |row| {
                Ok(Order {
                    customer: row.get(0)?,
                    item: row.get(1)?,
                    price: Cents(row.get(2)?),
                    placed_at: row.get(3)?,
                })
            })?;
            orders.collect()
        })
    }
}

impl Outbox for Transaction {
    fn put(&self, mail: &Mail) -> Result<()> {
        self.with(|it| {
            it.execute("INSERT INTO outbox VALUES (NULL, ?, ?)", (&mail.to, &mail.text))
        })?;
        Ok(())
    }

    fn waiting(&self) -> Result<Vec<i64>> {
        self.with(|it| {
            it.prepare("SELECT id FROM outbox ORDER BY id")?
                .query_map((), |row| row.get(0))?
                .collect()
        })
    }

    fn take(&self, number: i64) -> Result<Mail> {
        let delete = "DELETE FROM outbox WHERE id = ? RETURNING recipient, text";
        self.with(|it| {
            it.query_row(delete, [number], |row| Ok(Mail { to: row.get(0)?, text: row.get(1)? }))
        })
    }
}
