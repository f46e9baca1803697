//! Tests each rule that `docs/databases.md` gives for `Transaction`, with the shop's version of sqlx.

use std::future::poll_fn;
use std::net::Ipv4Addr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::Poll;

use anyhow::Result;
use axum::http::StatusCode;
use axum::middleware::{self, Next};
use axum::{Router, routing::post};
use container::axum::{Inject, ScopeLayer};
use container::{Container, ScopeFactory};
use shop::adapters::transaction::retry;
use shop::adapters::{Database, Transaction};
use shop::config::Config;
use sqlx::{Executor, query};
use tokio::net::TcpListener;
use tokio::sync::Barrier;

use crate::client::{request, with_timeout};
use crate::postgres::{IDLE_IN_TRANSACTION, count, create_database, wait_for_count};
use crate::server::connect;

const INSERT: &str = "INSERT INTO outbox (recipient, text) VALUES ('', '')";
const COUNT_STORED: &str = "SELECT count(*) FROM outbox";

/// Starts the shop's container on `database`, and returns the container and a factory for transactions.
async fn start_shop(database: &str) -> (Container, ScopeFactory<Transaction>) {
    let config = Config { database: Some(database.into()), ..Config::load(None::<&str>).unwrap() };
    let app = shop::wiring::services(config).build().unwrap();
    app.start().await.unwrap();
    (app.clone(), app.get().unwrap())
}

async fn insert(transaction: Arc<Transaction>) -> Result<()> {
    transaction.run(query(INSERT)).await?;
    Ok(())
}

/// Cancels a unit of work after one poll, after two polls and so on, to interrupt it at every `await`.
/// Asserts that a write on the same pool is stored after each cancellation.
async fn assert_cancellation_never_loses_a_later_write(database: &str, url: &str) {
    let (app, units) = start_shop(database).await;
    let pool = app.resolve_async::<Database>().await.unwrap().pool.clone();
    for (round, polls) in (0..10).flat_map(|_| 1..12).enumerate() {
        {
            let mut cancelled = pin!(units.run_async(|transaction| async move {
                insert(transaction).await?;
                Err::<(), _>(anyhow::anyhow!("never to be committed"))
            }));
            let mut polls_left = polls;
            let poll = poll_fn(|context| {
                polls_left -= 1;
                let is_over = cancelled.as_mut().poll(context).is_ready() || polls_left == 0;
                if is_over { Poll::Ready(()) } else { Poll::Pending }
            });
            with_timeout(poll).await;
        }
        // Write directly through the pool. If the cancellation left a transaction open on the connection,
        // this write would join that transaction and never be stored.
        with_timeout(pool.execute(INSERT)).await.unwrap();
        assert_eq!(count(url, COUNT_STORED).await, round as i64 + 1, "after {polls} polls");
    }
}

async fn assert_ignored_error_fails_the_commit(database: &str, url: &str) {
    let (_app, units) = start_shop(database).await;
    let unit = units.run_async(|transaction| async move {
        insert(transaction.clone()).await?;
        assert!(transaction.run(query("SELECT * FROM nowhere")).await.is_err());
        assert!(insert(transaction).await.is_err());
        anyhow::Ok(())
    });
    let error = unit.await.unwrap_err().to_string();
    assert!(error.contains("nothing was stored"), "{error}");
    assert_eq!(count(url, COUNT_STORED).await, 0);
}

#[tokio::test]
async fn on_sqlite_cancelled_and_failed_statements_store_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("shop.db").display().to_string();
    assert_ignored_error_fails_the_commit(&file, &format!("sqlite:{file}")).await;
    assert_cancellation_never_loses_a_later_write(&file, &format!("sqlite:{file}")).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn on_postgres_cancelled_and_failed_statements_store_nothing() {
    let url = create_database("cancelled").await;
    assert_ignored_error_fails_the_commit(&url, &url).await;
    assert_cancellation_never_loses_a_later_write(&url, &url).await;
    wait_for_count(0, &url, IDLE_IN_TRANSACTION).await;
}

#[tokio::test]
async fn a_transaction_holds_no_connection_before_its_first_statement() {
    let (_app, units) = start_shop(":memory:").await;
    // The pool has only one connection. The inner unit of work would time out if the outer transaction
    // had already taken that connection.
    let nested = units.run_async(async |outer| {
        units.run_async(insert).await?;
        insert(outer).await
    });
    nested.await.unwrap();
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn a_timed_out_request_gets_408_without_waiting_for_its_statement() {
    let url = create_database("timeout").await;
    let (app, _units) = start_shop(&url).await;
    let mut locker = connect(&url).await;
    locker.execute("BEGIN; LOCK outbox").await.unwrap();
    let waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted";

    // This middleware simulates a timeout as soon as the handler's statement is waiting for the table lock.
    // The test releases that lock only after the response has arrived.
    let watched = url.clone();
    let timeout = middleware::from_fn(move |request, next: Next| {
        let url = watched.clone();
        async move {
            tokio::select! {
                response = next.run(request) => Ok(response),
                () = wait_for_count(1, &url, waiting) => Err(StatusCode::REQUEST_TIMEOUT),
            }
        }
    });
    let handler = |Inject(transaction)| async { insert(transaction).await.unwrap() };
    let router = Router::new().route("/orders", post(handler));
    let router = router.layer(timeout).layer(ScopeLayer::new(app));
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async { axum::serve(listener, router).await });

    assert_eq!(request(address, "POST", "guest", "").await.unwrap().0, 408);
    assert_eq!(count(&url, waiting).await, 1);

    locker.execute("ROLLBACK").await.unwrap();
    wait_for_count(0, &url, "SELECT count(*) FROM pg_locks WHERE relation = 'outbox'::regclass")
        .await;
    assert_eq!(count(&url, COUNT_STORED).await, 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn a_serializable_transaction_is_retried_after_a_conflict() {
    let url = create_database("serializable").await;
    let (_app, units) = start_shop(&url).await;
    let both_have_written = Barrier::new(2);
    let attempts = AtomicUsize::new(0);
    let read_and_write = async |transaction: Arc<Transaction>| {
        let attempt = attempts.fetch_add(1, SeqCst);
        transaction.run(query("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE")).await?;
        transaction.run(query(COUNT_STORED)).await?;
        insert(transaction).await?;
        if attempt < 2 {
            both_have_written.wait().await;
        }
        Ok(())
    };
    let unit = || retry(|| units.run_async(&read_and_write));
    with_timeout(async { tokio::try_join!(unit(), unit()) }).await.unwrap();
    assert!(attempts.into_inner() > 2);
    assert_eq!(count(&url, COUNT_STORED).await, 2);
}
