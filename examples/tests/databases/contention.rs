//! The transaction among many others, and with several statements at once.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use futures_util::future::{join_all, try_join_all};
use futures_util::{FutureExt, StreamExt};
use shop::adapters::transaction::{Transaction, is_conflict, retry};
use sqlx::any::AnyPoolOptions;
use sqlx::{AnyPool, Executor, SqlitePool, query_scalar};
use tempfile::TempDir;
use tokio::time::sleep;

use crate::client::in_time;
use crate::postgres::database;

const CREATE: &str = "CREATE TABLE items (id BIGINT)";
const INSERT: &str = "INSERT INTO items VALUES (1)";
const COUNT: &str = "SELECT count(*) FROM items";
const SHORT: Duration = Duration::from_millis(300);

fn new_file() -> (TempDir, String) {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite:{}?mode=rwc", folder.path().join("items.db").display());
    (folder, url)
}

async fn open(url: &str, options: AnyPoolOptions) -> AnyPool {
    sqlx::any::install_default_drivers();
    AnyPool::connect(url).await.unwrap().execute(CREATE).await.unwrap();
    options.connect_lazy(url).unwrap()
}

/// Each unit stores the count that it has read, so the counts differ only if the units ran as if in turn.
async fn twenty_units_succeed(pool: &AnyPool, first_statement: &'static str) {
    let unit = async || {
        let transaction = Transaction::new(pool);
        transaction.execute(first_statement).await?;
        let count: i64 = query_scalar(COUNT).fetch_one(&transaction).await?;
        sleep(Duration::from_millis(20)).await;
        transaction.run(sqlx::query("INSERT INTO items VALUES ($1)").bind(count)).await?;
        transaction.finish(true).await
    };
    in_time(try_join_all((0..20).map(|_| retry(&unit)))).await.unwrap();
    let stored = query_scalar::<_, i64>("SELECT id FROM items ORDER BY id").fetch_all(pool);
    assert_eq!(stored.await.unwrap(), Vec::from_iter(0..20));
}

#[tokio::test]
async fn on_sqlite_twenty_units_that_read_and_then_write_all_succeed() {
    for journal in ["PRAGMA journal_mode = DELETE", "PRAGMA journal_mode = WAL"] {
        let (_folder, url) = new_file();
        let pool = open(&url, AnyPoolOptions::new()).await;
        pool.execute(journal).await.unwrap();
        twenty_units_succeed(&pool, "SELECT 1").await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn on_postgres_twenty_serializable_units_all_succeed() {
    let pool = open(&database("twenty").await, AnyPoolOptions::new()).await;
    twenty_units_succeed(&pool, "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE").await;
}

#[tokio::test]
async fn on_sqlite_the_second_attempt_waits_for_a_slow_writer() {
    let (_folder, url) = new_file();
    let pool = SqlitePool::connect(&url).await.unwrap();
    pool.execute(CREATE).await.unwrap();
    let (writer, attempts) = (Transaction::new(&pool), AtomicUsize::new(0));
    writer.execute(INSERT).await.unwrap();
    let unit = retry(async || {
        attempts.fetch_add(1, SeqCst);
        let transaction = Transaction::new(&pool);
        transaction.execute(COUNT).await?;
        transaction.execute(INSERT).await?;
        transaction.finish(true).await
    });
    let slow_commit = sleep(Duration::from_millis(500)).then(|()| writer.finish(true));
    in_time(async { tokio::try_join!(unit, slow_commit) }).await.unwrap();
    assert!(attempts.into_inner() <= 2);
    assert_eq!(query_scalar::<_, i64>(COUNT).fetch_one(&pool).await.unwrap(), 2);
}

#[tokio::test]
async fn a_statement_waits_for_a_slow_one_beside_it_but_not_for_one_that_nobody_polls() {
    let (_folder, url) = new_file();
    let pool = open(&url, AnyPoolOptions::new().acquire_timeout(SHORT)).await;
    let other = AnyPool::connect(&url).await.unwrap();
    let (writer, transaction) = (Transaction::new(&other), Transaction::new(&pool));
    writer.execute(INSERT).await.unwrap();
    let both = try_join_all([transaction.execute(INSERT), transaction.execute(INSERT)]);
    let (both, commit) = tokio::join!(both, sleep(SHORT * 4).then(|()| writer.finish(true)));
    assert!(both.is_ok() && commit.is_ok(), "{both:?}");

    let mut left_pending = transaction.fetch(COUNT);
    drop(left_pending.next().now_or_never());
    let error = in_time(transaction.execute(INSERT)).await.unwrap_err().to_string();
    assert!(error.contains("read its stream to the end"), "{error}");
}

#[tokio::test]
async fn on_an_exhausted_pool_each_joined_statement_says_so() {
    let (_folder, url) = new_file();
    let pool = open(&url, AnyPoolOptions::new().max_connections(1).acquire_timeout(SHORT)).await;
    let (_held, transaction) = (pool.acquire().await.unwrap(), Transaction::new(&pool));
    for result in in_time(join_all([COUNT; 3].map(|it| transaction.execute(it)))).await {
        assert!(matches!(result, Err(sqlx::Error::PoolTimedOut)), "{result:?}");
    }
}

#[tokio::test]
async fn after_a_lost_conflict_the_other_statements_and_the_commit_report_it_too() {
    let (_folder, url) = new_file();
    let pool = open(&url, AnyPoolOptions::new()).await;
    let (loser, writer) = (Transaction::new(&pool), Transaction::new(&pool));
    loser.execute(COUNT).await.unwrap();
    writer.execute(INSERT).await.unwrap();
    for result in in_time(join_all([INSERT, COUNT, COUNT].map(|it| loser.execute(it)))).await {
        assert!(is_conflict(&result.unwrap_err()));
    }
    assert!(is_conflict(loser.finish(true).await.unwrap_err().as_ref()));
}

#[tokio::test]
async fn with_the_options_of_the_manual_a_database_in_memory_survives_a_cancelled_acquire() {
    let options = sqlx::sqlite::SqlitePoolOptions::new().test_before_acquire(false);
    let pool = options.connect("sqlite::memory:").await.unwrap();
    pool.execute(CREATE).await.unwrap();
    for _ in 0..20 {
        in_time(async {
            while pool.num_idle() < pool.size() as usize {
                tokio::task::yield_now().await;
            }
        })
        .await;
        drop(Transaction::new(&pool).execute(INSERT).now_or_never());
        assert_eq!(query_scalar::<_, i64>(COUNT).fetch_one(&pool).await.unwrap(), 0);
    }
}
