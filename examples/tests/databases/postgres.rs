//! Tests the shop's server on PostgreSQL, with more clients than connections.

use std::collections::BTreeSet;
use std::time::Duration;

use sqlx::{AssertSqlSafe, Executor};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::process::Command;

use crate::client::{request, with_timeout};
use crate::server::{Load, Server, connect, shop_folder, stored_customers, without_disconnected};

fn required_env_var(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set; run .ci/postgres"))
}

/// Creates an empty PostgreSQL database with this name, and returns its URL.
pub async fn create_database(name: &str) -> String {
    let server = required_env_var("SHOP_POSTGRES");
    let mut admin = connect(&format!("{server}/postgres")).await;
    admin.execute(AssertSqlSafe(format!("DROP DATABASE IF EXISTS {name} (FORCE)"))).await.unwrap();
    admin.execute(AssertSqlSafe(format!("CREATE DATABASE {name}"))).await.unwrap();
    format!("{server}/{name}")
}

pub async fn execute(url: &str, statements: &'static str) {
    connect(url).await.execute(statements).await.unwrap();
}

/// Runs a query that selects one number, on a new connection, and returns that number.
pub async fn count(url: &str, select: &'static str) -> i64 {
    sqlx::query_scalar(select).fetch_one(&mut connect(url).await).await.unwrap()
}

/// Repeats a query that selects one number until that number is `expected`.
pub async fn wait_for_count(expected: i64, url: &str, select: &'static str) {
    with_timeout(async {
        while count(url, select).await != expected {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    })
    .await;
}

/// A query that counts the connections that are idle inside an open transaction.
pub const IDLE_IN_TRANSACTION: &str = "SELECT count(*) FROM pg_stat_activity
    WHERE datname = current_database() AND state LIKE 'idle in transaction%'";

/// Places an order as `customer`, and returns the response's status code.
async fn order(server: &Server, customer: &str) -> u16 {
    request(server.address, "POST", customer, "item=pen&cents=1").await.unwrap().0
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn two_shops_store_and_mail_each_order_once() {
    let url = create_database("two_shops").await;
    let folder = shop_folder(&url, 50);
    let (one, other) = tokio::join!(Server::start(folder.path()), Server::start(folder.path()));
    let mut load = Load::start(&[&one, &other]);
    load.wait_for_more_orders().await;
    let (one, other) = tokio::join!(one.stop("TERM"), other.stop("TERM"));
    assert_eq!(one.code, Some(0), "{}", one.log);
    assert_eq!(other.code, Some(0), "{}", other.log);

    let stored = stored_customers(&url).await;
    assert_eq!(without_disconnected(&stored), load.acknowledged().await);
    assert!(!one.mailed.is_empty() && !other.mailed.is_empty());
    // The order of a disconnected client may commit after the worker's last pass over the outbox.
    // The receipt for such an order is mailed when the shop next starts.
    let next = Server::start(folder.path()).await.stop("TERM").await;
    let mut mailed = [one.mailed, other.mailed, next.mailed].concat();
    mailed.sort();
    assert_eq!(mailed, stored);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn a_restart_of_the_database_loses_no_acknowledged_order() {
    let url = create_database("restart").await;
    let folder = shop_folder(&url, 50);
    let server = Server::start(folder.path()).await;
    let mut load = Load::start(&[&server]);
    load.wait_for_more_orders().await;
    let restart =
        Command::new("sh").args(["-c", &required_env_var("SHOP_POSTGRES_RESTART")]).status();
    assert!(restart.await.unwrap().success());
    load.wait_for_more_orders().await;
    let mut exit = server.stop("TERM").await;
    assert_eq!(exit.code, Some(0), "{}", exit.log);
    exit.mailed.extend(Server::start(folder.path()).await.stop("TERM").await.mailed);

    // The restart may happen between a commit and its response, so a stored order may be unacknowledged.
    // It may also happen between sending a receipt and committing its removal, so one receipt may be sent twice.
    let stored = stored_customers(&url).await;
    assert!(load.acknowledged().await.iter().all(|customer| stored.contains(customer)));
    assert!(exit.mailed.len() <= stored.len() + 1);
    assert_eq!(Vec::from_iter(BTreeSet::from_iter(exit.mailed)), stored);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn slow_uploads_and_disconnected_clients_leave_no_transaction_open() {
    let url = create_database("hang_ups").await;
    let server = Server::start(shop_folder(&url, 50).path()).await;
    let mut uploads = Vec::new();
    for _ in 0..10 {
        let mut upload = TcpStream::connect(server.address).await.unwrap();
        let head = "POST /orders HTTP/1.1\r\nhost: shop\r\nexpect: 100-continue\r\n\
                    content-type: application/x-www-form-urlencoded\r\ncontent-length: 99\r\n\r\n";
        upload.write_all(head.as_bytes()).await.unwrap();
        with_timeout(upload.read_exact(&mut [0; 12])).await.unwrap();
        uploads.push(upload);
    }

    // Lock the table, so that all five of the shop's connections are inside a statement when their clients disconnect.
    let mut locker = connect(&url).await;
    locker.execute("BEGIN; LOCK orders").await.unwrap();
    let mut clients = tokio::task::JoinSet::new();
    for _ in 0..10 {
        clients.spawn(request(server.address, "POST", "gone", "item=pen&cents=1"));
    }
    wait_for_count(5, &url, "SELECT count(*) FROM pg_locks WHERE NOT granted").await;
    clients.shutdown().await;
    assert_eq!(order(&server, "turned-away").await, 503);
    locker.execute("ROLLBACK").await.unwrap();

    assert_eq!(order(&server, "served").await, 201);
    wait_for_count(0, &url, IDLE_IN_TRANSACTION).await;
    assert_eq!(stored_customers(&url).await, ["served"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn a_failed_commit_is_retried_or_mapped_to_a_specific_status() {
    let url = create_database("failed_commits").await;
    let server = Server::start(shop_folder(&url, 50).path()).await;
    execute(
        &url,
        "ALTER TABLE orders ADD UNIQUE (customer) DEFERRABLE INITIALLY DEFERRED;
        CREATE FUNCTION conflict() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF NEW.id < 3 OR NEW.customer = 'unlucky' THEN RAISE serialization_failure; END IF;
            RETURN NULL;
        END $$;
        CREATE CONSTRAINT TRIGGER conflict AFTER INSERT ON orders DEFERRABLE INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION conflict()",
    )
    .await;

    assert_eq!(order(&server, "third-time-lucky").await, 201);
    assert_eq!(count(&url, "SELECT max(id) FROM orders").await, 3);
    assert_eq!(order(&server, "third-time-lucky").await, 409);
    assert_eq!(order(&server, "unlucky").await, 503);
    assert_eq!(request(server.address, "POST", "nul", "item=%00&cents=1").await.unwrap().0, 422);
    assert_eq!(server.stop("TERM").await.mailed, ["third-time-lucky"]);
    assert_eq!(stored_customers(&url).await, ["third-time-lucky"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run .ci/postgres"]
async fn the_shop_exits_while_a_cancelled_statement_runs_but_not_during_a_commit() {
    let url = create_database("slow_exit").await;
    let server = Server::start(shop_folder(&url, 1).path()).await;
    execute(
        &url,
        "CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            PERFORM pg_advisory_xact_lock(hashtext(NEW.customer));
            RETURN NULL;
        END $$;
        CREATE TRIGGER statement AFTER INSERT ON orders
            FOR EACH ROW WHEN (NEW.customer = 'slow-statement') EXECUTE FUNCTION stall();
        CREATE CONSTRAINT TRIGGER commit AFTER INSERT ON orders DEFERRABLE INITIALLY DEFERRED
            FOR EACH ROW WHEN (NEW.customer = 'slow-commit') EXECUTE FUNCTION stall()",
    )
    .await;
    let mut locker = connect(&url).await;
    let lock = "SELECT pg_advisory_lock(hashtext('slow-statement')), pg_advisory_lock(hashtext('slow-commit'))";
    locker.execute(lock).await.unwrap();
    let [statement, _commit] = ["slow-statement", "slow-commit"].map(|customer| {
        tokio::spawn(request(server.address, "POST", customer, "item=pen&cents=1"))
    });
    let waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted";
    wait_for_count(2, &url, waiting).await;

    let (exit, ()) = tokio::join!(server.stop("TERM"), async {
        // This response arrives when the grace period ends and the request is cancelled.
        assert_eq!(statement.await.unwrap().unwrap().0, 503);
        locker.execute("SELECT pg_advisory_unlock(hashtext('slow-commit'))").await.unwrap();
    });
    assert!(exit.log.contains("a cancelled statement is still running"), "{}", exit.log);
    assert_eq!(count(&url, waiting).await, 1);
    assert_eq!(stored_customers(&url).await, ["slow-commit"]);
}
