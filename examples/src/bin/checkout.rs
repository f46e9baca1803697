//! Places three orders and prints what happened. Usage: `checkout [CONFIG]`.

use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Result;
use container::ScopeFactory;
use shop::config::Config;
use shop::ports::{Cents, Customer, Declined, Orders};
use shop::receipts::ReceiptSender;
use shop::till::Till;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    shop::exit(run().await)
}

async fn run() -> Result<()> {
    let config = Config::load(std::env::args_os().nth(1))?;
    let app = shop::wiring::services(config).build()?;
    app.start().await?;

    let till = app.resolve::<Till>()?;
    buy(&till, None, "a notebook", Cents(450)).await?;
    buy(&till, Some("guest@example.com"), "an atlas", Cents(3_900)).await?;
    buy(&till, Some("guest@example.com"), "a first edition", Cents(120_000)).await?;

    println!("sending receipts");
    app.resolve::<ReceiptSender>()?.send_pending().await?;

    let orders = app.get::<ScopeFactory<dyn Orders>>()?;
    let stored = orders.run_async(|orders| async move { orders.all().await }).await?;
    println!("{} orders are stored", stored.len());
    Ok(app.close_async().await?)
}

/// Buys one item as a guest, and prints the receipt or the reason why the payment was declined.
async fn buy(till: &Till, email: Option<&str>, item: &str, price: Cents) -> Result<()> {
    println!("buying {item}");
    let customer = Arc::new(Customer { name: "guest".into(), email: email.map(Into::into) });
    match till.sell(customer, item, price).await {
        Ok(receipt) => println!("  {receipt}"),
        Err(error) => println!("  {}; rolled back", error.downcast::<Declined>()?),
    }
    Ok(())
}
