//! Tests the checkout with a mock mailer and clock, and runs the example's command-line programs.

use std::pin::pin;
use std::process::{Command, Output};
use std::sync::Arc;

use container::{Container, ScopeFactory};
use parking_lot::Mutex;
use shop::checkout::Checkout;
use shop::config::Config;
use shop::ports::{Cents, Clock, Customer, Mail, Mailer, NewMail, Order, Orders, Outbox};
use shop::receipts::ReceiptSender;

/// A mailer that records each message, and fails for the address "nobody".
#[derive(Default)]
struct MockMailer(Mutex<Vec<String>>);

impl Mailer for MockMailer {
    fn send(&self, to: &str, text: &str) -> anyhow::Result<()> {
        anyhow::ensure!(to != "nobody", "no such mailbox");
        self.0.lock().push(format!("{to}: {text}"));
        Ok(())
    }
}

/// A clock that always returns noon on 1 January 1970.
struct NoonClock;

impl Clock for NoonClock {
    fn now(&self) -> i64 {
        43_200
    }
}

fn app() -> Container {
    shop::wiring::services(Config::load(None::<&str>).unwrap()).build().unwrap()
}

async fn buy(app: &Container, email: Option<&str>, item: &str) -> anyhow::Result<String> {
    let customer = Arc::new(Customer { name: "guest".into(), email: email.map(Into::into) });
    let checkouts = app.get::<ScopeFactory<Checkout>>()?.with(customer);
    checkouts.run_async(|checkout| async move { checkout.buy(item, Cents(905)).await }).await
}

#[tokio::test]
async fn an_order_is_stored_with_its_time_and_mailed_once_even_if_another_mail_fails()
-> anyhow::Result<()> {
    let mailer = Arc::new(MockMailer::default());
    let mut services = app().fork();
    services.replace::<dyn Mailer>(mailer.clone());
    services.replace::<dyn Clock>(Arc::new(NoonClock));
    let app = services.build()?;

    let item = "'); DROP TABLE orders; --";
    buy(&app, Some("nobody"), "a pen").await?;
    buy(&app, Some("guest@example.com"), item).await?;
    assert!(mailer.0.lock().is_empty());

    for _round in 0..2 {
        app.resolve::<ReceiptSender>()?.send_pending().await?;
    }
    assert_eq!(
        *mailer.0.lock(),
        [format!(
            "guest@example.com: order 2 for guest: {item}, 9.05, paid by card. Thank you for shopping at Corner Books!"
        )]
    );

    let scope = app.scope();
    assert_eq!(scope.resolve_async::<dyn Outbox>().await?.pending_ids().await?, [1]);
    assert_eq!(
        scope.resolve_async::<dyn Orders>().await?.all().await?[1],
        Order { customer: "guest".into(), item: item.into(), price: Cents(905), placed_at: 43_200 }
    );
    Ok(())
}

#[tokio::test]
async fn the_mailer_is_not_built_until_a_customer_has_an_email_address() -> anyhow::Result<()> {
    let build_count = Arc::new(Mutex::new(0));
    let counter = build_count.clone();
    let mut services = app().fork();
    services.decorate(move |mailer: Arc<dyn Mailer>| {
        *counter.lock() += 1;
        mailer
    });
    let app = services.build()?;

    for (email, expected) in [(None, 0), (Some("guest@example.com"), 1)] {
        buy(&app, email, "a pen").await?;
        app.resolve::<ReceiptSender>()?.send_pending().await?;
        assert_eq!(*build_count.lock(), expected);
    }
    Ok(())
}

#[tokio::test]
async fn the_receipt_sender_is_woken_only_when_mail_is_committed() -> anyhow::Result<()> {
    let app = app();
    let new_mail = app.resolve::<NewMail>()?;
    let is_woken = || pin!(new_mail.0.notified()).enable();

    buy(&app, None, "a pen").await?;
    let rolled_back = app.get::<ScopeFactory<dyn Outbox>>()?.run_async(|outbox| async move {
        outbox.put(&Mail { to: "guest@example.com".into(), text: String::new() }).await?;
        Err::<(), _>(anyhow::anyhow!("no sale"))
    });
    assert_eq!(rolled_back.await.unwrap_err().to_string(), "no sale");
    assert!(!is_woken());

    buy(&app, Some("guest@example.com"), "a pen").await?;
    assert!(is_woken());
    Ok(())
}

#[tokio::test]
async fn every_service_can_be_built_and_the_web_wiring_gets_no_advice() {
    app().verify_async().await.unwrap();
    let server = shop::wiring::web_services(Config::load(None::<&str>).unwrap(), 0);
    assert_eq!(server.graph().advice(), []);
}

/// Runs the `checkout` program on a configuration file with these bytes, or on a missing file for `None`.
fn run_checkout_with_config(config: Option<&[u8]>) -> Output {
    let folder = tempfile::tempdir().unwrap();
    if let Some(config) = config {
        std::fs::write(folder.path().join("shop.toml"), config).unwrap();
    }
    Command::new(env!("CARGO_BIN_EXE_checkout"))
        .arg("shop.toml")
        .current_dir(&folder)
        .output()
        .unwrap()
}

/// Asserts that a program succeeded, and returns its standard output.
fn successful_stdout(output: Output) -> String {
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_checkout_program_prints_each_purchase_and_receipt() {
    let expected = "\
buying a notebook
  order 1 for guest: a notebook, 4.50, paid by card
buying an atlas
  order 2 for guest: an atlas, 39.00, paid by card
buying a first edition
  payment declined: 1200.00 is over the card's limit of 500.00; rolled back
  also available by invoice: due in 30 days
sending receipts
  (mailer started)
  mail from Corner Books to guest@example.com: order 2 for guest: an atlas, 39.00, paid by card. Thank you for shopping at Corner Books!
2 orders are stored
";
    assert_eq!(
        successful_stdout(Command::new(env!("CARGO_BIN_EXE_checkout")).output().unwrap()),
        expected
    );
}

#[test]
fn a_configuration_with_a_bom_and_crlf_selects_the_payment_method() {
    let text = successful_stdout(run_checkout_with_config(Some(
        b"\xEF\xBB\xBFshop = 'S'\r\npayment = 'invoice'\r\ndatabase = 'orders.db'\r\n",
    )));
    let ending = "1200.00, due in 30 days. Thank you for shopping at S!\n3 orders are stored\n";
    assert!(text.ends_with(ending), "{text}");
}

#[test]
fn a_bad_configuration_prints_one_error_and_exits_with_code_1() {
    let cases: [(Option<&[u8]>, &str); 9] = [
        (Some(b"shop = ''\npayment = 'card'"), "`shop` is empty"),
        (Some(b"shop = ' '\npayment = 'card'"), "`shop` is empty"),
        (None, "cannot read the configuration shop.toml"),
        (Some(b"shop = "), "line 1"),
        (Some(b"shop = 'S'"), "missing field `payment`"),
        (Some(b"shop = 'S'\npayment = 'card'\ndatabse = 'x'"), "unknown field `databse`"),
        (Some(b"\xFF\xFEs\0h\0"), "must be UTF-8"),
        (Some(b"shop = 'S'\npayment = 'cash'"), "known names: \"card\", \"invoice\""),
        (
            Some(b"shop = 'S'\npayment = 'card'\ndatabase = 'no/such/folder.db'"),
            "unable to open database",
        ),
    ];
    for (config, expected) in cases {
        let output = run_checkout_with_config(config);
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(1), "{message}");
        assert!(output.stdout.is_empty(), "{message}");
        assert!(message.starts_with("error: ") && message.contains(expected), "{message}");
        assert_eq!(
            message.lines().filter(|line| line.starts_with("error: ")).count(),
            1,
            "{message}"
        );
    }
}

#[test]
fn the_docs_show_what_the_programs_print() {
    let report = successful_stdout(Command::new(env!("CARGO_BIN_EXE_broken")).output().unwrap())
        .replace('\\', "/");
    assert!(include_str!("../../README.md").contains(&report), "the README should show:\n{report}");
    let tree = successful_stdout(Command::new(env!("CARGO_BIN_EXE_graph")).output().unwrap());
    assert!(
        include_str!("../../docs/graph.md").contains(&tree),
        "docs/graph.md should show:\n{tree}"
    );
}
