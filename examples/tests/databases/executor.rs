//! Tests `Transaction` as an sqlx `Executor`, on a `SqlitePool` and on a `PgPool`.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use futures_util::StreamExt;
use shop::adapters::transaction::{Transaction, retry};
use sqlx::pool::PoolOptions;
use sqlx::{Executor, Postgres, SqlSafeStr, Sqlite, SqlitePool, query, query_as, query_scalar};
use tokio::sync::Barrier;

use crate::client::with_timeout;
use crate::postgres::create_database;

const CREATE: &str = "CREATE TABLE items (id BIGINT, name TEXT)";
const INSERT: &str = "INSERT INTO items VALUES (1, 'pen'), (2, 'map')";
const SELECT: &str = "SELECT id, name FROM items ORDER BY id";
const COUNT: &str = "SELECT count(*) FROM items";

/// Asserts that a transaction commits only if all its statements ran to their end without an error.
/// This is a macro because a generic function would need a trait bound for each column type that it reads.
macro_rules! assert_only_complete_statements_commit {
    ($database:ty, $url:expr, $fails_in_second_row:expr) => {{
        let options = PoolOptions::<$database>::new().acquire_timeout(Duration::from_secs(2));
        let pool = options.connect($url).await.unwrap();
        pool.execute(CREATE).await.unwrap();
        let begin_and_insert = async || {
            let transaction = Transaction::new(&pool);
            assert_eq!(query(INSERT).execute(&transaction).await.unwrap().rows_affected(), 2);
            transaction
        };
        let assert_commit_fails = async |transaction: Transaction<$database>| {
            let error = transaction.finish(true).await.unwrap_err().to_string();
            assert!(error.contains("nothing was stored"), "{error}");
            assert_eq!(query_scalar::<_, i64>(COUNT).fetch_one(&pool).await.unwrap(), 0);
        };

        let dropped_early = begin_and_insert().await;
        dropped_early.fetch(SELECT).next().await.unwrap().unwrap();
        assert_commit_fails(dropped_early).await;

        let failed_late = begin_and_insert().await;
        assert!(failed_late.fetch_one($fails_in_second_row).await.is_err());
        assert_commit_fails(failed_late).await;

        let nested = begin_and_insert().await;
        let mut rows = nested.fetch(SELECT);
        rows.next().await.unwrap().unwrap();
        let error = with_timeout(nested.execute(INSERT)).await.unwrap_err().to_string();
        assert!(error.contains("read its stream to the end"), "{error}");
        assert_eq!(rows.count().await, 1);
        assert_commit_fails(nested).await;

        let healthy = begin_and_insert().await;
        drop(healthy.fetch("a stream that is never read"));
        assert!(healthy.fetch_one("SELECT 1 WHERE 1 = 0").await.is_err());
        healthy.prepare(SELECT.into_sql_str()).await.unwrap();
        let first = query_as::<_, (i64, String)>(SELECT).fetch_one(&healthy);
        let (first, all) = tokio::try_join!(first, healthy.fetch_all(SELECT)).unwrap();
        assert_eq!(first, (1, "pen".into()));
        assert_eq!(all.len(), 2);
        healthy.finish(true).await.unwrap();
        assert_eq!(query_scalar::<_, i64>(COUNT).fetch_one(&pool).await.unwrap(), 2);
    }};
}

fn sqlite_url_in(folder: &tempfile::TempDir) -> String {
    format!("sqlite:{}?mode=rwc", folder.path().join("items.db").display())
}

#[tokio::test]
async fn on_an_sqlite_pool_only_complete_statements_are_committed() {
    let folder = tempfile::tempdir().unwrap();
    let overflows = "SELECT abs(-9223372036854775806 - id) FROM items";
    assert_only_complete_statements_commit!(Sqlite, &sqlite_url_in(&folder), overflows);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn on_a_postgres_pool_only_complete_statements_are_committed() {
    assert_only_complete_statements_commit!(
        Postgres,
        &create_database("executor").await,
        "SELECT 1 / (2 - id) FROM items"
    );
}

#[tokio::test]
async fn on_sqlite_two_transactions_that_read_and_then_write_both_succeed() {
    for journal in ["PRAGMA journal_mode = DELETE", "PRAGMA journal_mode = WAL"] {
        let folder = tempfile::tempdir().unwrap();
        let pool = SqlitePool::connect(&sqlite_url_in(&folder)).await.unwrap();
        pool.execute(journal).await.unwrap();
        pool.execute(CREATE).await.unwrap();
        let both_have_read = Barrier::new(2);
        let attempts = AtomicUsize::new(0);
        let read_and_write = async || {
            let transaction = Transaction::new(&pool);
            transaction.execute(COUNT).await?;
            if attempts.fetch_add(1, SeqCst) < 2 {
                both_have_read.wait().await;
            }
            transaction.execute(INSERT).await?;
            transaction.finish(true).await
        };
        let both = async { tokio::try_join!(retry(&read_and_write), retry(&read_and_write)) };
        with_timeout(both).await.unwrap();
        assert!(attempts.into_inner() > 2);
        assert_eq!(query_scalar::<_, i64>(COUNT).fetch_one(&pool).await.unwrap(), 4);
    }
}
