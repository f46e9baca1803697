//! Tests the shop's server on an SQLite file, including shutdowns, crashes and other programs that lock the file.

use std::collections::BTreeSet;
use std::time::Duration;

use sqlx::{Connection, Executor};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::client::{request, with_timeout};
use crate::server::{
    Server, connect, shop_folder, stop_under_load, stored_customers, without_disconnected,
};

fn url(folder: &TempDir) -> String {
    format!("sqlite:{}", folder.path().join("shop.db").display())
}

#[tokio::test]
async fn a_file_from_version_0_2_keeps_all_its_data_and_may_have_url_characters_in_its_name() {
    let name = "old shop?mode=ro#100%41.db";
    let folder = shop_folder(name, 50);
    std::fs::write(folder.path().join(name), include_bytes!("shop-0.2.0.db")).unwrap();
    let server = Server::start(folder.path()).await;

    let (status, receipt) =
        request(server.address, "POST", "new", "item=map&cents=1").await.unwrap();
    assert_eq!(status, 201);
    assert_eq!(receipt, "order 4 for new: map, 0.01, paid by card\n");
    let orders = r#""Zoë" bought "an atlas" for 39.00
"guest" bought "'); --" for 0.00
"unsent" bought "pen" for 1.50
"new" bought "map" for 0.01
"#;
    assert_eq!(request(server.address, "GET", "new", "").await.unwrap(), (200, orders.into()));
    assert_eq!(server.stop("TERM").await.mailed, ["unsent", "new"]);
}

#[tokio::test]
async fn after_a_signal_to_stop_each_acknowledged_order_is_stored_and_mailed_once() {
    for signal in ["TERM", "INT"] {
        let folder = shop_folder("shop.db", 50);
        let (acknowledged, mut exit) =
            stop_under_load(Server::start(folder.path()).await, signal).await;
        exit.mailed.sort();
        assert_eq!(exit.code, Some(0), "{}", exit.log);
        let stored = stored_customers(&url(&folder)).await;
        assert_eq!(without_disconnected(&stored), acknowledged);
        assert_eq!(exit.mailed, stored);
    }
}

#[tokio::test]
async fn after_a_kill_and_a_restart_no_order_or_receipt_is_lost() {
    let folder = shop_folder("shop.db", 50);
    let (acknowledged, killed) = stop_under_load(Server::start(folder.path()).await, "KILL").await;
    let restarted = Server::start(folder.path()).await.stop("TERM").await;
    assert_eq!(killed.code, None);
    assert_eq!(restarted.code, Some(0));

    // The kill may happen between a commit and its response, so a stored order may be unacknowledged.
    // It may also happen between sending a receipt and committing its removal, so one receipt may be sent twice.
    let stored = stored_customers(&url(&folder)).await;
    let mailed: Vec<_> = killed.mailed.into_iter().chain(restarted.mailed).collect();
    assert!(acknowledged.iter().all(|customer| stored.contains(customer)));
    assert!(mailed.len() <= stored.len() + 1);
    assert_eq!(Vec::from_iter(BTreeSet::from_iter(mailed)), stored);
}

/// Places an order as `customer`, and returns the response's status code.
async fn order(server: &Server, customer: &str) -> u16 {
    request(server.address, "POST", customer, "item=pen&cents=1").await.unwrap().0
}

/// SQL that reads the `orders` table and leaves the transaction open, so that the connection keeps its read lock.
const OPEN_READ_TRANSACTION: &str = "BEGIN; CREATE TEMP TABLE copy AS SELECT * FROM orders";

#[tokio::test]
async fn an_order_whose_commit_fails_gets_no_receipt() {
    let folder = shop_folder("shop.db", 50);
    let server = Server::start(folder.path()).await;
    let fail_at_commit = "
        CREATE TABLE audit (id REFERENCES orders DEFERRABLE INITIALLY DEFERRED);
        CREATE TRIGGER audited AFTER INSERT ON orders WHEN NEW.customer = 'doomed'
            BEGIN INSERT INTO audit VALUES (-1); END";
    connect(&url(&folder)).await.execute(fail_at_commit).await.unwrap();
    assert_eq!(order(&server, "doomed").await, 500);
    assert_eq!(order(&server, "next").await, 201);

    assert_eq!(server.stop("TERM").await.mailed, ["next"]);
    assert_eq!(stored_customers(&url(&folder)).await, ["next"]);
}

#[tokio::test]
async fn a_busy_database_is_answered_with_503() {
    let folder = shop_folder("shop.db", 50);
    let server = Server::start(folder.path()).await;
    let mut writer = connect(&url(&folder)).await;
    writer.execute("BEGIN IMMEDIATE").await.unwrap();
    assert_eq!(order(&server, "locked-out").await, 503);
    writer.close().await.unwrap();
    assert_eq!(order(&server, "next").await, 201);
    assert_eq!(server.stop("TERM").await.mailed, ["next"]);
}

#[tokio::test]
async fn a_concurrent_reader_neither_blocks_an_order_nor_causes_a_duplicate_receipt() {
    let folder = shop_folder("shop.db", 50);
    let server = Server::start(folder.path()).await;
    let mut reader = connect(&url(&folder)).await;
    reader.execute(OPEN_READ_TRANSACTION).await.unwrap();
    assert_eq!(order(&server, "one").await, 201);
    assert_eq!(order(&server, "two").await, 201);
    assert_eq!(server.stop("TERM").await.mailed, ["one", "two"]);
    assert!(Server::start(folder.path()).await.stop("TERM").await.mailed.is_empty());
}

#[tokio::test]
async fn an_older_file_with_a_reader_opens_and_its_receipt_is_sent_once() {
    assert_older_file_is_unavailable_until_unlocked(OPEN_READ_TRANSACTION).await;
}

#[tokio::test]
async fn the_shop_starts_while_an_older_file_is_locked_exclusively() {
    assert_older_file_is_unavailable_until_unlocked("BEGIN EXCLUSIVE").await;
}

#[tokio::test]
async fn a_backup_of_the_running_shop_has_every_order() {
    let folder = shop_folder("shop.db", 50);
    let server = Server::start(folder.path()).await;
    for number in 0..20 {
        assert_eq!(order(&server, &format!("guest{number}")).await, 201);
    }
    let copy = folder.path().join("backup.db").display().to_string();
    let mut other = connect(&url(&folder)).await;
    sqlx::query("VACUUM INTO $1").bind(&copy).execute(&mut other).await.unwrap();
    assert_eq!(stored_customers(&format!("sqlite:{copy}")).await.len(), 20);
    assert_eq!(server.stop("TERM").await.code, Some(0));
}

/// Starts the shop on a file from version 0.2 that another connection has locked with `statements`. Asserts that
/// orders get 503 until that connection closes, and that each receipt is then sent once.
async fn assert_older_file_is_unavailable_until_unlocked(statements: &'static str) {
    let folder = shop_folder("shop.db", 50);
    std::fs::write(folder.path().join("shop.db"), include_bytes!("shop-0.2.0.db")).unwrap();
    let mut reader = connect(&url(&folder)).await;
    reader.execute(statements).await.unwrap();
    let server = Server::start(folder.path()).await;
    assert_eq!(order(&server, "locked-out").await, 503);
    reader.close().await.unwrap();
    assert_eq!(order(&server, "new").await, 201);
    assert_eq!(server.stop("TERM").await.mailed, ["unsent", "new"]);
}

#[tokio::test]
async fn a_stalled_upload_delays_the_shutdown_only_for_the_grace_period() {
    let folder = shop_folder("shop.db", 1);
    let server = Server::start(folder.path()).await;
    let mut upload = TcpStream::connect(server.address).await.unwrap();
    let head = "POST /orders HTTP/1.1\r\nhost: shop\r\nexpect: 100-continue\r\n\
                content-type: application/x-www-form-urlencoded\r\ncontent-length: 99\r\n\r\n";
    upload.write_all(head.as_bytes()).await.unwrap();
    // The server sends "100 Continue" once the handler has started to read the body.
    with_timeout(upload.read_exact(&mut [0; 12])).await.unwrap();
    assert_eq!(request(server.address, "POST", "other", "item=pen&cents=1").await.unwrap().0, 201);

    let exit = tokio::time::timeout(Duration::from_secs(30), server.stop("TERM")).await.unwrap();
    assert_eq!(exit.code, Some(1));
    assert_eq!(exit.mailed, ["other"]);
    let error = exit.log.split_once("error: ").unwrap().1;
    assert!(error.contains("grace") && error.contains("Server"), "{error}");
}
