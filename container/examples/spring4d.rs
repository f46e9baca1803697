//! Names, delegating factories and `Lazy`, each beside its Spring4D call:
//! `cargo run -p container --example spring4d`.

use std::sync::Arc;

use container::{Container, Factory, Lazy, bind};

trait Payment: Send + Sync {
    fn method(&self) -> &'static str;
}

struct Card;
struct Invoice;

impl Payment for Card {
    fn method(&self) -> &'static str {
        "card"
    }
}

impl Payment for Invoice {
    fn method(&self) -> &'static str {
        "invoice"
    }
}

struct Order {
    item: String,
    payment: Arc<dyn Payment>,
}

struct Printer;

impl Printer {
    fn warm_up() -> Self {
        println!("the printer is warming up");
        Self
    }

    fn print(&self, order: &Order) {
        println!("receipt: {}, paid by {}", order.item, order.payment.method());
    }
}

struct Till {
    orders: Factory<Order, String>, // TFunc<string, IOrder>
    printer: Lazy<Printer>,         // Lazy<IPrinter>
}

fn main() -> anyhow::Result<()> {
    let mut services = Container::builder();

    // RegisterType<TCard>.Implements<IPayment>('card').AsDefault
    bind!(services, || Card => dyn Payment).named("card").as_default();
    bind!(services, || Invoice => dyn Payment).named("invoice");

    // RegisterType<IPayment>('preferred').DelegateTo(function: IPayment ...)
    let is_business = true;
    services
        .delegate::<dyn Payment>(move |resolver| {
            Ok(resolver.resolve_named(if is_business { "invoice" } else { "card" })?)
        })
        .named("preferred");

    // RegisterFactory<TOrderFactory>. The first parameter is given at run time, and the others are resolved.
    services
        .register_factory(|item: String, payment| Order { item, payment })
        .using::<dyn Payment>("preferred");

    services.register(Printer::warm_up).singleton();
    services.register(|orders, printer| Till { orders, printer });
    let app = services.build()?;

    // Resolve<IPayment>, and Resolve<IPayment>('invoice')
    assert_eq!(app.resolve::<dyn Payment>()?.method(), "card");
    assert_eq!(app.resolve_named::<dyn Payment>("invoice")?.method(), "invoice");

    let till = app.resolve::<Till>()?;
    let order = till.orders.create_with("an atlas".into())?;
    assert_eq!(order.payment.method(), "invoice");
    println!("the order is made, and no printer has been built yet");
    till.printer.get()?.print(&order);
    Ok(())
}
