//! The transaction as an executor for ordinary sqlx code, on each database's own kind of pool.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use futures_util::StreamExt;
use shop::adapters::transaction::{Transaction, retry};
use sqlx::pool::PoolOptions;
use sqlx::{Executor, Postgres, SqlSafeStr, Sqlite, SqlitePool, query, query_as, query_scalar};
use tokio::sync::Barrier;

use crate::client::in_time;
use crate::postgres::database;

const CREATE: &str = "CREATE TABLE items (id BIGINT, name TEXT)";
const INSERT: &str = "INSERT INTO items VALUES (1, 'pen'), (2, 'map')";
const SELECT: &str = "SELECT id, name FROM items ORDER BY id";
const COUNT: &str = "SELECT count(*) FROM items";

/// A macro, since a function would need a bound for each type that it reads.
macro_rules! keeps_its_rules {
    ($database:ty, $url:expr, $fails_in_second_row:expr) => {{
        let options = PoolOptions::<$database>::new().acquire_timeout(Duration::from_secs(2));
        let pool = options.connect($url).await.unwrap();
        pool.execute(CREATE).await.unwrap();
        let written = async || {
            let transaction = Transaction::new(&pool);
            assert_eq!(query(INSERT).execute(&transaction).await.unwrap().rows_affected(), 2);
            transaction
        };
        let is_refused = async |transaction: Transaction<$database>| {
            let error = transaction.finish(true).await.unwrap_err().to_string();
            assert!(error.contains("nothing was stored"), "{error}");
            assert_eq!(query_scalar::<_, i64>(COUNT).fetch_one(&pool).await.unwrap(), 0);
        };

        let dropped_early = written().await;
        dropped_early.fetch(SELECT).next().await.unwrap().unwrap();
        is_refused(dropped_early).await;

        let failed_late = written().await;
        assert!(failed_late.fetch_one($fails_in_second_row).await.is_err());
        is_refused(failed_late).await;

        let nested = written().await;
        let mut rows = nested.fetch(SELECT);
        rows.next().await.unwrap().unwrap();
        let error = in_time(nested.execute(INSERT)).await.unwrap_err().to_string();
        assert!(error.contains("read its stream to the end"), "{error}");
        assert_eq!(rows.count().await, 1);
        is_refused(nested).await;

        let sound = written().await;
        drop(sound.fetch("a stream that is never read"));
        assert!(sound.fetch_one("SELECT 1 WHERE 1 = 0").await.is_err());
        sound.prepare(SELECT.into_sql_str()).await.unwrap();
        let first = query_as::<_, (i64, String)>(SELECT).fetch_one(&sound);
        let (first, all) = tokio::try_join!(first, sound.fetch_all(SELECT)).unwrap();
        assert_eq!((first, all.len()), ((1, "pen".into()), 2));
        sound.finish(true).await.unwrap();
        assert_eq!(query_scalar::<_, i64>(COUNT).fetch_one(&pool).await.unwrap(), 2);
    }};
}

fn new_file(folder: &tempfile::TempDir) -> String {
    format!("sqlite:{}?mode=rwc", folder.path().join("items.db").display())
}

#[tokio::test]
async fn on_an_sqlite_pool_only_whole_statements_are_committed() {
    let folder = tempfile::tempdir().unwrap();
    let overflows = "SELECT abs(-9223372036854775806 - id) FROM items";
    keeps_its_rules!(Sqlite, &new_file(&folder), overflows);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn on_a_postgres_pool_only_whole_statements_are_committed() {
    keeps_its_rules!(Postgres, &database("executor").await, "SELECT 1 / (2 - id) FROM items");
}

#[tokio::test]
async fn on_sqlite_two_units_that_read_and_then_write_both_succeed() {
    for journal in ["PRAGMA journal_mode = DELETE", "PRAGMA journal_mode = WAL"] {
        let folder = tempfile::tempdir().unwrap();
        let pool = SqlitePool::connect(&new_file(&folder)).await.unwrap();
        pool.execute(journal).await.unwrap();
        pool.execute(CREATE).await.unwrap();
        let (both_have_read, attempts) = (Barrier::new(2), AtomicUsize::new(0));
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
        in_time(both).await.unwrap();
        assert!(attempts.into_inner() > 2);
        assert_eq!(query_scalar::<_, i64>(COUNT).fetch_one(&pool).await.unwrap(), 4);
    }
}
