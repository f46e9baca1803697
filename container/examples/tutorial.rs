//! The finished program of the tutorial. Run it with `cargo run -p container --example tutorial`.

use container::anyhow::Result;
use container::{Builder, Container, bind};
use std::sync::Arc;

trait Mailer: Send + Sync {
    fn send(&self, text: &str);
}

struct ConsoleMailer;

impl Mailer for ConsoleMailer {
    fn send(&self, text: &str) {
        println!("mail: {text}");
    }
}

struct Checkout {
    mailer: Arc<dyn Mailer>,
}

impl Checkout {
    fn new(mailer: Arc<dyn Mailer>) -> Self {
        Self { mailer }
    }

    fn buy(&self, item: &str) {
        self.mailer.send(&format!("you bought {item}"));
    }
}

fn wiring() -> Builder {
    let mut services = Container::builder();
    bind!(services, || ConsoleMailer => dyn Mailer);
    services.register(Checkout::new);

    services.register(OrderNumbers::default).singleton();
    services.register(Basket::new);

    let shop = String::from("Maps & More");
    services.register(move |mailer| Newsletter::new(mailer, shop.clone()));

    services.instance(Arc::new(Config { opens_at: 9 }));
    services.register(|config: &Config| DoorSign { text: format!("open at {}", config.opens_at) });

    services.register_type::<Refunds>();

    bind!(services, || Card => dyn Payment).named("card").as_default();
    bind!(services, || Invoice => dyn Payment).named("invoice");
    services.register(|payments| Till { payments });

    services.delegate::<dyn Shipping>(|resolver| match resolver.resolve::<dyn Payment>()?.fee() {
        0 => Ok(Arc::new(ByWeight)),
        _ => Ok(Arc::new(Free)),
    });

    services.register_factory(Label::new);
    services.register(|labels| Packer { labels });

    services.register(Catalog::load).singleton();
    services.register(|catalog| Search { catalog });

    services.require::<dyn Mailer>();

    services
}

fn main() -> Result<()> {
    let app = wiring().build()?;
    app.resolve::<Checkout>()?.buy("an atlas");

    assert_eq!(app.resolve::<Basket>()?.number, 1);
    assert_eq!(app.resolve::<Basket>()?.number, 2);

    app.resolve::<Newsletter>()?.publish();

    assert_eq!(app.resolve::<DoorSign>()?.text, "open at 9");

    assert_eq!(app.resolve::<Refunds>()?.refund("an atlas"), 1);
    assert_eq!(app.resolve::<Refunds>()?.refund("a globe"), 2);

    assert_eq!(app.resolve::<Till>()?.payments.get("invoice")?.fee(), 0);
    assert_eq!(app.resolve::<dyn Payment>()?.fee(), 30);

    assert_eq!(app.resolve::<dyn Shipping>()?.cents(900), 0);

    let label = app.resolve::<Packer>()?.labels.create_with(("Ghent".into(), 900))?;
    assert_eq!(label.text, "to Ghent, 0 cents");

    let search = app.resolve::<Search>()?;
    println!("nothing is loaded yet");
    assert_eq!(search.catalog.get()?.items.len(), 2);

    locator::install(app.clone())?;
    on_closing_time()?;
    Ok(())
}

use std::sync::atomic::{AtomicU32, Ordering};

#[derive(Default)]
struct OrderNumbers(AtomicU32);

struct Basket {
    number: u32,
}

impl Basket {
    fn new(numbers: Arc<OrderNumbers>) -> Self {
        Self { number: numbers.0.fetch_add(1, Ordering::Relaxed) + 1 }
    }
}

struct Newsletter {
    mailer: Arc<dyn Mailer>,
    shop: String,
}

impl Newsletter {
    fn new(mailer: Arc<dyn Mailer>, shop: String) -> Self {
        Self { mailer, shop }
    }

    fn publish(&self) {
        self.mailer.send(&format!("news from {}", self.shop));
    }
}

struct Config {
    opens_at: u32,
}

struct DoorSign {
    text: String,
}

use container::Inject;

#[derive(Inject)]
#[inject(singleton)]
struct Refunds {
    mailer: Arc<dyn Mailer>,
    #[inject(default)]
    count: AtomicU32,
}

impl Refunds {
    fn refund(&self, item: &str) -> u32 {
        self.mailer.send(&format!("we refunded {item}"));
        self.count.fetch_add(1, Ordering::Relaxed) + 1
    }
}

use container::Named;

trait Payment: Send + Sync {
    fn fee(&self) -> u32;
}

struct Card;
struct Invoice;

impl Payment for Card {
    fn fee(&self) -> u32 {
        30
    }
}

impl Payment for Invoice {
    fn fee(&self) -> u32 {
        0
    }
}

struct Till {
    payments: Named<dyn Payment>,
}

trait Shipping: Send + Sync {
    fn cents(&self, grams: u32) -> u32;
}

struct Free;
struct ByWeight;

impl Shipping for Free {
    fn cents(&self, _grams: u32) -> u32 {
        0
    }
}

impl Shipping for ByWeight {
    fn cents(&self, grams: u32) -> u32 {
        grams / 10
    }
}

use container::Factory;

struct Label {
    text: String,
}

impl Label {
    fn new((town, grams): (String, u32), shipping: Arc<dyn Shipping>) -> Self {
        Self { text: format!("to {town}, {} cents", shipping.cents(grams)) }
    }
}

struct Packer {
    labels: Factory<Label, (String, u32)>,
}

use container::Lazy;

struct Catalog {
    items: Vec<&'static str>,
}

impl Catalog {
    fn load() -> Self {
        println!("loading the catalog");
        Self { items: vec!["an atlas", "a globe"] }
    }
}

struct Search {
    catalog: Lazy<Catalog>,
}

use container::locator;

fn on_closing_time() -> Result<()> {
    locator::resolve::<dyn Mailer>()?.send("the shop is closed");
    Ok(())
}

#[test]
fn customers_get_mail() -> Result<()> {
    use std::sync::Mutex;

    #[derive(Default)]
    struct MockMailer(Mutex<Vec<String>>);

    impl Mailer for MockMailer {
        fn send(&self, text: &str) {
            self.0.lock().unwrap().push(text.into());
        }
    }

    let mock = Arc::new(MockMailer::default());
    let mut services = wiring();
    services.replace::<dyn Mailer>(mock.clone());
    let app = services.build()?;

    app.resolve::<Checkout>()?.buy("a globe");
    locator::with(&app, on_closing_time)?;
    assert_eq!(*mock.0.lock().unwrap(), ["you bought a globe", "the shop is closed"]);
    Ok(())
}

#[test]
fn the_wiring_is_sound() -> Result<()> {
    let mut services = wiring();
    services.strict();
    assert_eq!(services.graph().advice(), []);
    let app = services.build()?;
    Ok(app.verify()?)
}
