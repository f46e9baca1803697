//! Tests `Transaction` with concurrent transactions, and with concurrent statements in one transaction.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use futures_util::future::{join_all, try_join_all};
use futures_util::{FutureExt, StreamExt};
use shop::adapters::transaction::{Transaction, is_conflict, retry};
use sqlx::any::AnyPoolOptions;
use sqlx::{AnyPool, Executor, SqlitePool, query_scalar};
use tempfile::TempDir;
use tokio::time::sleep;

use crate::client::with_timeout;
use crate::postgres::create_database;

const CREATE: &str = "CREATE TABLE items (id BIGINT)";
const INSERT: &str = "INSERT INTO items VALUES (1)";
const COUNT: &str = "SELECT count(*) FROM items";
const SHORT_TIMEOUT: Duration = Duration::from_millis(300);

/// Returns a temporary directory, and the URL of a new SQLite file in that directory.
fn new_sqlite_file() -> (TempDir, String) {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite:{}?mode=rwc", folder.path().join("items.db").display());
    (folder, url)
}

/// Creates the `items` table in the database at `url`, and returns a pool for that database.
async fn create_pool(url: &str, options: AnyPoolOptions) -> AnyPool {
    sqlx::any::install_default_drivers();
    AnyPool::connect(url).await.unwrap().execute(CREATE).await.unwrap();
    options.connect_lazy(url).unwrap()
}

/// Runs twenty transactions concurrently, each of which reads the row count and inserts that count.
/// The stored values are 0 to 19 only if the transactions behaved as if they ran one after another.
async fn assert_twenty_concurrent_transactions_succeed(
    pool: &AnyPool,
    first_statement: &'static str,
) {
    let unit = async || {
        let transaction = Transaction::new(pool);
        transaction.execute(first_statement).await?;
        let count: i64 = query_scalar(COUNT).fetch_one(&transaction).await?;
        sleep(Duration::from_millis(20)).await;
        transaction.run(sqlx::query("INSERT INTO items VALUES ($1)").bind(count)).await?;
        transaction.finish(true).await
    };
    with_timeout(try_join_all((0..20).map(|_| retry(&unit)))).await.unwrap();
    let stored = query_scalar::<_, i64>("SELECT id FROM items ORDER BY id").fetch_all(pool);
    assert_eq!(stored.await.unwrap(), Vec::from_iter(0..20));
}

#[tokio::test]
async fn on_sqlite_twenty_transactions_that_read_and_then_write_all_succeed() {
    for journal in ["PRAGMA journal_mode = DELETE", "PRAGMA journal_mode = WAL"] {
        let (_folder, url) = new_sqlite_file();
        let pool = create_pool(&url, AnyPoolOptions::new()).await;
        pool.execute(journal).await.unwrap();
        assert_twenty_concurrent_transactions_succeed(&pool, "SELECT 1").await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn on_postgres_twenty_serializable_transactions_all_succeed() {
    let pool = create_pool(&create_database("twenty").await, AnyPoolOptions::new()).await;
    assert_twenty_concurrent_transactions_succeed(
        &pool,
        "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE",
    )
    .await;
}

#[tokio::test]
async fn on_sqlite_the_second_attempt_waits_for_a_slow_writer() {
    let (_folder, url) = new_sqlite_file();
    let pool = SqlitePool::connect(&url).await.unwrap();
    pool.execute(CREATE).await.unwrap();
    let writer = Transaction::new(&pool);
    let attempts = AtomicUsize::new(0);
    writer.execute(INSERT).await.unwrap();
    let unit = retry(async || {
        attempts.fetch_add(1, SeqCst);
        let transaction = Transaction::new(&pool);
        transaction.execute(COUNT).await?;
        transaction.execute(INSERT).await?;
        transaction.finish(true).await
    });
    let slow_commit = async {
        sleep(Duration::from_millis(500)).await;
        writer.finish(true).await
    };
    with_timeout(async { tokio::try_join!(unit, slow_commit) }).await.unwrap();
    assert!(attempts.into_inner() <= 2);
    assert_eq!(query_scalar::<_, i64>(COUNT).fetch_one(&pool).await.unwrap(), 2);
}

#[tokio::test]
async fn a_statement_waits_for_a_slow_statement_but_not_for_an_unpolled_stream() {
    let (_folder, url) = new_sqlite_file();
    let pool = create_pool(&url, AnyPoolOptions::new().acquire_timeout(SHORT_TIMEOUT)).await;
    let other = AnyPool::connect(&url).await.unwrap();
    let writer = Transaction::new(&other);
    let transaction = Transaction::new(&pool);
    writer.execute(INSERT).await.unwrap();
    let both = try_join_all([transaction.execute(INSERT), transaction.execute(INSERT)]);
    let slow_commit = async {
        sleep(SHORT_TIMEOUT * 4).await;
        writer.finish(true).await
    };
    let (both, commit) = tokio::join!(both, slow_commit);
    assert!(both.is_ok() && commit.is_ok(), "{both:?}");

    // Poll a stream once, so that it takes the transaction's lock, and then never poll it again.
    let mut left_pending = transaction.fetch(COUNT);
    drop(left_pending.next().now_or_never());
    let error = with_timeout(transaction.execute(INSERT)).await.unwrap_err().to_string();
    assert!(error.contains("read its stream to the end"), "{error}");
}

#[tokio::test]
async fn every_concurrent_statement_reports_a_timeout_when_the_pool_is_exhausted() {
    let (_folder, url) = new_sqlite_file();
    let pool =
        create_pool(&url, AnyPoolOptions::new().max_connections(1).acquire_timeout(SHORT_TIMEOUT))
            .await;
    let _only_connection = pool.acquire().await.unwrap();
    let transaction = Transaction::new(&pool);
    for result in with_timeout(join_all([COUNT; 3].map(|sql| transaction.execute(sql)))).await {
        assert!(matches!(result, Err(sqlx::Error::PoolTimedOut)), "{result:?}");
    }
}

#[tokio::test]
async fn later_statements_and_the_commit_also_report_a_conflict() {
    let (_folder, url) = new_sqlite_file();
    let pool = create_pool(&url, AnyPoolOptions::new()).await;
    let loser = Transaction::new(&pool);
    let writer = Transaction::new(&pool);
    loser.execute(COUNT).await.unwrap();
    writer.execute(INSERT).await.unwrap();
    for result in with_timeout(join_all([INSERT, COUNT, COUNT].map(|sql| loser.execute(sql)))).await
    {
        assert!(is_conflict(&result.unwrap_err()));
    }
    assert!(is_conflict(loser.finish(true).await.unwrap_err().as_ref()));
}

#[tokio::test]
async fn an_in_memory_database_with_the_manuals_pool_options_survives_a_cancelled_acquire() {
    let options = sqlx::sqlite::SqlitePoolOptions::new().test_before_acquire(false);
    let pool = options.connect("sqlite::memory:").await.unwrap();
    pool.execute(CREATE).await.unwrap();
    let wait_until_idle = async || {
        while pool.num_idle() < pool.size() as usize {
            tokio::task::yield_now().await;
        }
    };
    for _ in 0..20 {
        with_timeout(wait_until_idle()).await;
        // Cancel a statement after its first poll.
        drop(Transaction::new(&pool).execute(INSERT).now_or_never());
        // SQLite runs on another thread, so that poll may have started the `INSERT`. Wait for the rollback,
        // because a second connection would find the table locked until then.
        with_timeout(wait_until_idle()).await;
        assert_eq!(query_scalar::<_, i64>(COUNT).fetch_one(&pool).await.unwrap(), 0);
    }
}
