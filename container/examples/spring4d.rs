//! Shows names, a delegate, a factory, a decorator and `Lazy`, with the matching Spring4D calls in
//! comments. Run it with `cargo run -p container --example spring4d`.

use std::sync::Arc;

use container::{Container, Factory, Lazy, bind, decorate};

trait Payment: Send + Sync {
    fn method(&self) -> String;
}

struct Card;
struct Invoice;

impl Payment for Card {
    fn method(&self) -> String {
        "card".into()
    }
}

impl Payment for Invoice {
    fn method(&self) -> String {
        "invoice".into()
    }
}

/// A decorator that adds a note to the description of another payment method.
struct Insured {
    inner: Arc<dyn Payment>,
}

impl Insured {
    fn new(inner: Arc<dyn Payment>) -> Self {
        Self { inner }
    }
}

impl Payment for Insured {
    fn method(&self) -> String {
        format!("insured {}", self.inner.method())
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

    // RegisterDecorator<IPayment, TInsured>(condition)
    decorate!(services, Insured::new => dyn Payment).when(|target| target.name() == Some("card"));

    // RegisterType<IPayment>('preferred').DelegateTo(function: IPayment ...)
    let is_business = true;
    services
        .delegate::<dyn Payment>(move |resolver| {
            Ok(resolver.resolve_named(if is_business { "invoice" } else { "card" })?)
        })
        .named("preferred");

    // RegisterFactory<TOrderFactory>
    // The caller passes the first parameter at run time, and the container resolves the others.
    services
        .register_factory(|item: String, payment| Order { item, payment })
        .using::<dyn Payment>("preferred");

    services.register(Printer::warm_up).singleton();
    services.register(|orders, printer| Till { orders, printer });

    // These calls make `build` check the services that `main` resolves below.
    services.require::<Till>();
    services.require::<dyn Payment>();
    services.require_named::<dyn Payment>("invoice");
    let app = services.build()?;

    // Resolve<IPayment>, and Resolve<IPayment>('invoice')
    assert_eq!(app.resolve::<dyn Payment>()?.method(), "insured card");
    assert_eq!(app.resolve_named::<dyn Payment>("invoice")?.method(), "invoice");

    let till = app.resolve::<Till>()?;
    let order = till.orders.create_with("an atlas".into())?;
    assert_eq!(order.payment.method(), "invoice");
    println!("the order exists, and the printer has not been built yet");
    till.printer.get()?.print(&order);
    Ok(())
}
