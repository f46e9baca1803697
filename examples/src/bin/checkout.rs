//! Places three orders and prints what happened. Usage: `checkout [CONFIG]`.

use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Result;
use container::Container;
use shop::checkout::Checkout;
use shop::config::Config;
use shop::ports::{Cents, Customer, Declined, Orders};

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    shop::exit(run().await)
}

async fn run() -> Result<()> {
    let app = shop::wiring::services(Config::load(std::env::args_os().nth(1))?).build()?;
    app.start().await?;

    buy(&app, None, "a notebook", Cents(450)).await?;
    buy(&app, Some("guest@example.com"), "an atlas", Cents(3_900)).await?;
    buy(&app, Some("guest@example.com"), "a first edition", Cents(120_000)).await?;

    let scope = app.scope();
    println!("{} orders are stored", scope.resolve_async::<dyn Orders>().await?.all()?.len());
    scope.close()?;
    Ok(app.close_async().await?)
}

/// One unit of work. Leaving without `close` rolls it back.
async fn buy(app: &Container, email: Option<&str>, item: &str, price: Cents) -> Result<()> {
    println!("buying {item}");
    let scope = app.scope();
    scope.provide(Arc::new(Customer { name: "guest".into(), email: email.map(Into::into) }))?;
    match scope.resolve_async::<Checkout>().await?.buy(item, price) {
        Ok(receipt) => {
            scope.close()?;
            println!("  {receipt}");
        }
        Err(error) => println!("  {}; rolled back", error.downcast::<Declined>()?),
    }
    Ok(())
}
