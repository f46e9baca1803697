//! Each rule of the transaction, against the sqlx that the shop uses.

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

use crate::client::{in_time, request};
use crate::postgres::{IDLE_IN_TRANSACTION, count, database, until_count_is};
use crate::server::connect;

const INSERT: &str = "INSERT INTO outbox (recipient, text) VALUES ('', '')";
const STORED: &str = "SELECT count(*) FROM outbox";

async fn shop(database: &str) -> (Container, ScopeFactory<Transaction>) {
    let config = Config { database: Some(database.into()), ..Config::load(None::<&str>).unwrap() };
    let app = shop::wiring::services(config).build().unwrap();
    app.start().await.unwrap();
    (app.clone(), app.get().unwrap())
}

async fn insert(transaction: Arc<Transaction>) -> Result<()> {
    transaction.run(query(INSERT)).await.map(drop)
}

/// Drops a unit after one poll, after two, and so on, which cuts it off at every await.
async fn cancelling_anywhere_spoils_no_later_write(database: &str, url: &str) {
    let (app, units) = shop(database).await;
    let pool = app.resolve_async::<Database>().await.unwrap().pool.clone();
    for (round, polls) in (0..10).flat_map(|_| 1..12).enumerate() {
        {
            let mut cancelled = pin!(units.run_async(|it| async move {
                insert(it).await?;
                Err::<(), _>(anyhow::anyhow!("never to be committed"))
            }));
            let mut left = polls;
            let poll = poll_fn(|context| {
                left -= 1;
                let is_over = cancelled.as_mut().poll(context).is_ready() || left == 0;
                if is_over { Poll::Ready(()) } else { Poll::Pending }
            });
            in_time(poll).await;
        }
        // Outside a transaction, as a write that would join one that was left open.
        in_time(pool.execute(INSERT)).await.unwrap();
        assert_eq!(count(url, STORED).await, round as i64 + 1, "after {polls} polls");
    }
}

async fn a_swallowed_error_fails_the_commit(database: &str, url: &str) {
    let (_app, units) = shop(database).await;
    let unit = units.run_async(|it| async move {
        insert(it.clone()).await?;
        assert!(it.run(query("SELECT * FROM nowhere")).await.is_err());
        assert!(insert(it).await.is_err());
        anyhow::Ok(())
    });
    let error = unit.await.unwrap_err().to_string();
    assert!(error.contains("nothing was stored"), "{error}");
    assert_eq!(count(url, STORED).await, 0);
}

#[tokio::test]
async fn on_sqlite_cancelled_and_failed_statements_store_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("shop.db").display().to_string();
    a_swallowed_error_fails_the_commit(&file, &format!("sqlite:{file}")).await;
    cancelling_anywhere_spoils_no_later_write(&file, &format!("sqlite:{file}")).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn on_postgres_cancelled_and_failed_statements_store_nothing() {
    let url = database("cancelled").await;
    a_swallowed_error_fails_the_commit(&url, &url).await;
    cancelling_anywhere_spoils_no_later_write(&url, &url).await;
    until_count_is(0, &url, IDLE_IN_TRANSACTION).await;
}

#[tokio::test]
async fn a_transaction_holds_no_connection_before_its_first_statement() {
    let (_app, units) = shop(":memory:").await;
    // The pool has one connection, and the outer unit has its transaction already.
    let nested = units.run_async(async |outer| {
        units.run_async(insert).await?;
        insert(outer).await
    });
    nested.await.unwrap();
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn a_timeout_answers_408_without_waiting_for_the_statement() {
    let url = database("timeout").await;
    let (app, _units) = shop(&url).await;
    let mut locker = connect(&url).await;
    locker.execute("BEGIN; LOCK outbox").await.unwrap();
    let waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted";

    // The time is up once the statement waits for the lock, which is held until after the answer.
    let watched = url.clone();
    let timeout = middleware::from_fn(move |request, next: Next| {
        let url = watched.clone();
        async move {
            tokio::select! {
                response = next.run(request) => Ok(response),
                () = until_count_is(1, &url, waiting) => Err(StatusCode::REQUEST_TIMEOUT),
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
    until_count_is(0, &url, "SELECT count(*) FROM pg_locks WHERE relation = 'outbox'::regclass")
        .await;
    assert_eq!(count(&url, STORED).await, 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn the_loser_of_two_serializable_transactions_is_run_again() {
    let url = database("serializable").await;
    let (_app, units) = shop(&url).await;
    let (both_have_written, attempts) = (Barrier::new(2), AtomicUsize::new(0));
    let read_and_write = async |it: Arc<Transaction>| {
        let attempt = attempts.fetch_add(1, SeqCst);
        it.run(query("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE")).await?;
        it.run(query(STORED)).await?;
        insert(it).await?;
        if attempt < 2 {
            both_have_written.wait().await;
        }
        Ok(())
    };
    let unit = || retry(|| units.run_async(&read_and_write));
    in_time(async { tokio::try_join!(unit(), unit()) }).await.unwrap();
    assert!(attempts.into_inner() > 2);
    assert_eq!(count(&url, STORED).await, 2);
}
