//! Opens and closes the shop's connection pool, and creates its tables.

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

/// The settings and SQL statements that differ between SQLite and PostgreSQL.
struct Dialect {
    max_connections: u32,
    /// The SQL to run on every new connection.
    on_connect: &'static str,
    /// The SQL to run once, when the shop starts.
    on_start: Option<&'static str>,
}

const SQLITE: Dialect = Dialect {
    // SQLite allows only one writer at a time, and the pool's queue is fairer than SQLite's lock.
    max_connections: 1,
    // In write-ahead-log (WAL) mode, a reader cannot make a commit fail, which would cause a receipt to be
    // sent twice. An older file is converted to WAL mode by the first connection that has exclusive access
    // to it, and the shop writes nothing until then.
    //
    // The tables are created on every connection and not once at start-up, because another program may
    // have the file locked when the shop starts.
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
    max_connections: 5,
    // A cancelled statement keeps its connection until the database has finished it, so limit that time.
    on_connect: "SET statement_timeout = '30s'",
    // The advisory lock prevents two shop processes that start together from both creating the tables.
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

/// The shop's database: SQLite or PostgreSQL, depending on the configuration.
pub struct Database {
    /// The connection pool that transactions use.
    pub pool: AnyPool,
    /// An extra connection that keeps an in-memory database alive. Such a database is lost when its last
    /// connection closes, and the pool may close its own connections at any time.
    _keep_alive: Mutex<Option<AnyConnection>>,
}

impl Database {
    /// Opens the configured database, and creates its tables.
    pub async fn open(config: Arc<Config>) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let (url, dialect) = url_and_dialect(config.database.as_deref());
        // Connect directly first. A direct connection reports why it failed, whereas a pool only times out.
        let mut first = AnyConnection::connect(&url).await?;
        match first.execute(dialect.on_connect).await {
            Err(error) if is_conflict(&error) => {
                tracing::warn!(
                    "the shop is busy until another program lets go of its file: {error}"
                );
            }
            Err(error) => return Err(error.into()),
            Ok(_) => {}
        }
        if let Some(statement) = dialect.on_start {
            first.execute(statement).await?;
        }
        let keep_alive = if url.ends_with(IN_MEMORY) {
            Some(first)
        } else {
            first.close().await?;
            None
        };
        let pool = AnyPoolOptions::new()
            .max_connections(dialect.max_connections)
            .acquire_timeout(Duration::from_secs(5))
            .after_connect(|connection, _| {
                Box::pin(async {
                    connection.execute(dialect.on_connect).await?;
                    Ok(())
                })
            })
            .connect_lazy(&url)?;
        Ok(Self { pool, _keep_alive: Mutex::new(keep_alive) })
    }

    /// Closes the pool, waiting at most half a second for connections that are still in use.
    ///
    /// The container runs this hook only after every commit has ended. A connection that is still in use is
    /// therefore running a cancelled statement, which will never be committed. PostgreSQL rolls that statement
    /// back when it ends, even if this process has exited by then.
    pub async fn close(self: Arc<Self>) -> Result<()> {
        if tokio::time::timeout(Duration::from_millis(500), self.pool.close()).await.is_err() {
            tracing::warn!("a cancelled statement is still running, and is left to the database");
        }
        Ok(())
    }
}

/// The suffix of the URL of an in-memory SQLite database.
const IN_MEMORY: &str = "?mode=memory";

/// Returns the connection URL and the SQL dialect for the configuration's `database` setting.
fn url_and_dialect(database: Option<&Path>) -> (String, &'static Dialect) {
    // Each in-memory database gets a unique name, so that two containers in one process do not share data.
    static NEXT_ID: AtomicU64 = AtomicU64::new(0);

    match database.map(Path::to_string_lossy).as_deref() {
        None | Some("" | ":memory:") => {
            let id = NEXT_ID.fetch_add(1, Relaxed);
            (format!("sqlite:file:shop-{id}{IN_MEMORY}"), &SQLITE)
        }
        Some(url) if url.starts_with("postgres://") || url.starts_with("postgresql://") => {
            (url.into(), &POSTGRES)
        }
        Some(file) => {
            (format!("sqlite:{}?mode=rwc", utf8_percent_encode(file, NON_ALPHANUMERIC)), &SQLITE)
        }
    }
}
