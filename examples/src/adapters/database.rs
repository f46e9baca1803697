use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::Result;
use parking_lot::Mutex;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sqlx::any::AnyPoolOptions;
use sqlx::{AnyConnection, AnyPool, Connection, Executor};

use super::transaction::is_conflict;
use crate::config::Config;

/// What differs between the two kinds of database.
struct Dialect {
    connections: u32,
    on_connect: &'static str,
    on_start: Option<&'static str>,
}

const SQLITE: Dialect = Dialect {
    // SQLite has one writer anyway, and the pool's queue is fairer than its lock.
    connections: 1,
    // With a write-ahead log, a reader cannot refuse the commit of a receipt that has been sent. The first
    // connection that has an older file to itself converts it. Until then the shop writes nothing.
    // The tables are made here, since a file that is locked at the start cannot even be read.
    on_connect: "
        PRAGMA busy_timeout = 1000; PRAGMA journal_mode = WAL;
        CREATE TABLE IF NOT EXISTS orders (
            id INTEGER PRIMARY KEY, customer TEXT NOT NULL, item TEXT NOT NULL,
            cents INTEGER NOT NULL, placed_at INTEGER NOT NULL);
        CREATE TABLE IF NOT EXISTS outbox (
            id INTEGER PRIMARY KEY, recipient TEXT NOT NULL, text TEXT NOT NULL)",
    on_start: None,
};

const POSTGRES: Dialect = Dialect {
    connections: 5,
    // A statement that nobody waits for any more keeps its connection until it ends.
    on_connect: "SET statement_timeout = '30s'",
    // The lock lets two shops start at once.
    on_start: Some(
        "DO $$ BEGIN
        PERFORM pg_advisory_xact_lock(hashtext('shop schema'));
        CREATE TABLE IF NOT EXISTS orders (
            id BIGSERIAL PRIMARY KEY, customer TEXT NOT NULL, item TEXT NOT NULL,
            cents BIGINT NOT NULL, placed_at BIGINT NOT NULL);
        CREATE TABLE IF NOT EXISTS outbox (
            id BIGSERIAL PRIMARY KEY, recipient TEXT NOT NULL, text TEXT NOT NULL);
        END $$",
    ),
};

/// SQLite or PostgreSQL, as the configuration says.
pub struct Database {
    /// Where transactions get their connections.
    pub pool: AnyPool,
    /// A database in memory lasts as long as a connection to it, and a pool replaces its own.
    _anchor: Mutex<Option<AnyConnection>>,
}

impl Database {
    /// Opens the configured database, and creates its tables.
    pub async fn open(config: Arc<Config>) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let (url, dialect) = locate(config.database.as_deref());
        // Unlike a pool, this says why it cannot connect.
        let mut first = AnyConnection::connect(&url).await?;
        match first.execute(dialect.on_connect).await {
            Err(error) if is_conflict(&error) => {
                tracing::warn!(
                    "the shop is busy until another program lets go of its file: {error}"
                );
            }
            result => _ = result?,
        }
        if let Some(statement) = dialect.on_start {
            first.execute(statement).await?;
        }
        let anchor = if url.ends_with(IN_MEMORY) {
            Some(first)
        } else {
            first.close().await?;
            None
        };
        let pool = AnyPoolOptions::new()
            .max_connections(dialect.connections)
            .acquire_timeout(Duration::from_secs(5))
            .after_connect(|new, _| {
                Box::pin(async { new.execute(dialect.on_connect).await.map(drop) })
            })
            .connect_lazy(&url)?;
        Ok(Self { pool, _anchor: Mutex::new(anchor) })
    }

    /// Closes the connections. Every commit has ended before this hook runs, so a connection that is still
    /// in use is running a cancelled statement, which is never committed. PostgreSQL rolls it back when
    /// that statement ends, which may be after the process has.
    pub async fn close(self: Arc<Self>) -> Result<()> {
        if tokio::time::timeout(Duration::from_millis(500), self.pool.close()).await.is_err() {
            tracing::warn!("a cancelled statement is still running, and is left to the database");
        }
        Ok(())
    }
}

const IN_MEMORY: &str = "?mode=memory";

fn locate(database: Option<&Path>) -> (String, &'static Dialect) {
    static OPENED: AtomicU64 = AtomicU64::new(0);

    match database.map(Path::to_string_lossy).as_deref() {
        None | Some("" | ":memory:") => {
            (format!("sqlite:file:shop-{}{IN_MEMORY}", OPENED.fetch_add(1, Relaxed)), &SQLITE)
        }
        Some(url) if url.starts_with("postgres://") || url.starts_with("postgresql://") => {
            (url.into(), &POSTGRES)
        }
        Some(file) => {
            (format!("sqlite:{}?mode=rwc", utf8_percent_encode(file, NON_ALPHANUMERIC)), &SQLITE)
        }
    }
}
