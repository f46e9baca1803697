//! Places three orders and prints what happened. Usage: `checkout [CONFIG]`.

use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Result;
use container::ScopeFactory;
use shop::checkout::Checkout;
use shop::config::Config;
use shop::ports::{Cents, Customer, Declined, Orders};
use shop::receipts::ReceiptSender;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    shop::exit(run().await)
}

async fn run() -> Result<()> {
    let app = shop::wiring::services(Config::load(std::env::args_os().nth(1))?).build()?;
    app.start().await?;

    let checkouts = app.get::<ScopeFactory<Checkout>>()?;
    buy(&checkouts, None, "a notebook", Cents(450)).await?;
    buy(&checkouts, Some("guest@example.com"), "an atlas", Cents(3_900)).await?;
    buy(&checkouts, Some("guest@example.com"), "a first edition", Cents(120_000)).await?;

    println!("sending receipts");
    app.resolve::<ReceiptSender>()?.send_waiting().await?;

    let orders = app.get::<ScopeFactory<dyn Orders>>()?;
    let stored = orders.run_async(|orders| async move { orders.all() }).await?;
    println!("{} orders are stored", stored.len());
    Ok(app.close_async().await?)
}

/// One unit of work: it commits after `Ok`, and rolls back otherwise.
async fn buy(
    checkouts: &ScopeFactory<Checkout>,
    email: Option<&str>,
    item: &str,
    price: Cents,
) -> Result<()> {
    println!("buying {item}");
    let customer = Arc::new(Customer { name: "guest".into(), email: email.map(Into::into) });
    match checkouts.with(customer).run_async(|it| async move { it.buy(item, price) }).await {
        Ok(receipt) => println!("  {receipt}"),
        Err(error) => println!("  {}; rolled back", error.downcast::<Declined>()?),
    }
    Ok(())
}
