//! The checkout with a mock mailer and clock, and the programs as a user runs them.

use std::process::{Command, Output};
use std::sync::Arc;

use container::{Container, Lazy};
use parking_lot::Mutex;
use shop::checkout::Checkout;
use shop::config::Config;
use shop::ports::{Cents, Clock, Customer, Mailer, Order, Orders};

#[derive(Default)]
struct Outbox(Mutex<Vec<String>>);

impl Mailer for Outbox {
    fn send(&self, to: &str, text: &str) -> anyhow::Result<()> {
        self.0.lock().push(format!("{to}: {text}"));
        Ok(())
    }
}

struct Noon;

impl Clock for Noon {
    fn now(&self) -> i64 {
        43_200
    }
}

fn app() -> Container {
    shop::wiring::services(Config::load(None::<&str>).unwrap()).build().unwrap()
}

#[tokio::test]
async fn an_order_is_stored_with_the_time_and_mailed() -> anyhow::Result<()> {
    let outbox = Arc::new(Outbox::default());
    let mut services = app().fork();
    services.replace::<dyn Mailer>(outbox.clone());
    services.replace::<dyn Clock>(Arc::new(Noon));
    let test = services.build()?;

    let item = "'); DROP TABLE orders; --";
    let scope = test.scope();
    scope.provide(Arc::new(Customer {
        name: "guest".into(),
        email: Some("guest@example.com".into()),
    }))?;
    scope.resolve_async::<Checkout>().await?.buy(item, Cents(905))?;
    scope.close()?;

    assert_eq!(
        *outbox.0.lock(),
        [format!("guest@example.com: order 1 for guest: {item}, 9.05, paid by card")]
    );
    let scope = test.scope();
    let stored = scope.resolve_async::<dyn Orders>().await?.all()?;
    assert_eq!(
        stored,
        [Order {
            customer: "guest".into(),
            item: item.into(),
            price: Cents(905),
            placed_at: 43_200
        }]
    );
    Ok(())
}

#[tokio::test]
async fn the_mailer_is_not_built_without_an_address() -> anyhow::Result<()> {
    let scope = app().scope();
    let customer = Arc::new(Customer { name: "guest".into(), email: None });
    let mailer = Lazy::from_fn(|| anyhow::bail!("the mailer was built"));
    let checkout = Checkout::new(
        customer,
        scope.resolve_async().await?,
        scope.resolve()?,
        Arc::new(Noon),
        mailer,
    );
    assert_eq!(checkout.buy("a pen", Cents(100))?, "order 1 for guest: a pen, 1.00, paid by card");
    Ok(())
}

#[tokio::test]
async fn the_wiring_verifies() {
    app().verify_async().await.unwrap();
}

fn run_with(config: Option<&[u8]>) -> Output {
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

fn printed(output: Output) -> String {
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_program_prints_what_happened() {
    let expected = "\
buying a notebook
  order 1 for guest: a notebook, 4.50, paid by card
buying an atlas
  (mailer started)
  mail from Corner Books to guest@example.com: order 2 for guest: an atlas, 39.00, paid by card
  order 2 for guest: an atlas, 39.00, paid by card
buying a first edition
  payment declined: 1200.00 is over the card's limit of 500.00; rolled back
2 orders are stored
";
    assert_eq!(printed(Command::new(env!("CARGO_BIN_EXE_checkout")).output().unwrap()), expected);
}

#[test]
fn the_configuration_selects_the_payment_method_even_as_windows_saves_it() {
    let text = printed(run_with(Some(
        b"\xEF\xBB\xBFshop = 'S'\r\npayment = 'invoice'\r\ndatabase = 'orders.db'\r\n",
    )));
    assert!(text.ends_with("1200.00, due in 30 days\n3 orders are stored\n"), "{text}");
}

#[test]
fn a_bad_configuration_gets_one_message_and_a_failing_exit() {
    let cases: [(Option<&[u8]>, &str); 7] = [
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
        let output = run_with(config);
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0), "{message}");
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
    let report =
        printed(Command::new(env!("CARGO_BIN_EXE_broken")).output().unwrap()).replace('\\', "/");
    assert!(include_str!("../../README.md").contains(&report), "the README should show:\n{report}");
    let tree = printed(Command::new(env!("CARGO_BIN_EXE_graph")).output().unwrap());
    assert!(
        include_str!("../../docs/graph.md").contains(&tree),
        "docs/graph.md should show:\n{tree}"
    );
}
