//! Places three orders and prints what happened. Usage: `checkout [CONFIG]`.

use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Result;
use container::{Container, ScopeFactory};
use shop::config::Config;
use shop::ports::{Cents, Customer, Declined, Orders, Payment};
use shop::receipts::ReceiptSender;
use shop::till::Till;

/// The name of the payment method to suggest when a payment is declined.
const FALLBACK_PAYMENT: &str = "invoice";

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    shop::exit(run().await)
}

async fn run() -> Result<()> {
    let config = Config::load(std::env::args_os().nth(1))?;
    let mut services = shop::wiring::services(config);
    // `buy` resolves this payment method by name, so have `build()` check that the name is registered.
    services.require_named::<dyn Payment>(FALLBACK_PAYMENT);
    let app = services.build()?;
    app.start().await?;

    buy(&app, None, "a notebook", Cents(450)).await?;
    buy(&app, Some("guest@example.com"), "an atlas", Cents(3_900)).await?;
    buy(&app, Some("guest@example.com"), "a first edition", Cents(120_000)).await?;

    println!("sending receipts");
    app.resolve::<ReceiptSender>()?.send_pending().await?;

    let orders = app.get::<ScopeFactory<dyn Orders>>()?;
    let stored = orders.run_async(|orders| async move { orders.all().await }).await?;
    println!("{} orders are stored", stored.len());
    Ok(app.close_async().await?)
}

/// Buys one item as a guest, and prints the receipt. If the payment is declined, prints the reason and
/// suggests the fallback payment method.
async fn buy(app: &Container, email: Option<&str>, item: &str, price: Cents) -> Result<()> {
    println!("buying {item}");
    let customer = Arc::new(Customer { name: "guest".into(), email: email.map(Into::into) });
    match app.resolve::<Till>()?.sell(customer, item, price).await {
        Ok(receipt) => println!("  {receipt}"),
        Err(error) => {
            println!("  {}; rolled back", error.downcast::<Declined>()?);
            let fallback = app.resolve_named::<dyn Payment>(FALLBACK_PAYMENT)?;
            if let Ok(terms) = fallback.approve(price) {
                println!("  also available by {FALLBACK_PAYMENT}: {terms}");
            }
        }
    }
    Ok(())
}
