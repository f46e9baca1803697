//! Swapping in a mock: `cargo run -p container --example mocking`.

use std::sync::{Arc, Mutex};

use container::{Builder, Container, bind};

trait Mailer: Send + Sync {
    fn send(&self, text: &str);
}

struct ConsoleMailer;

impl Mailer for ConsoleMailer {
    fn send(&self, text: &str) {
        println!("the real mailer sent: {text}");
    }
}

struct Checkout {
    mailer: Arc<dyn Mailer>,
}

impl Checkout {
    fn buy(&self, item: &str) {
        self.mailer.send(&format!("thank you for buying {item}"));
    }
}

/// The application's wiring, which its tests start from too.
fn wiring() -> Builder {
    let mut services = Container::builder();
    bind!(services, || ConsoleMailer => dyn Mailer).singleton();
    services.register(|mailer| Checkout { mailer });
    services
}

#[derive(Default)]
struct MockMailer {
    sent: Mutex<Vec<String>>,
}

impl Mailer for MockMailer {
    fn send(&self, text: &str) {
        self.sent.lock().unwrap().push(text.into());
    }
}

fn main() -> anyhow::Result<()> {
    wiring().build()?.resolve::<Checkout>()?.buy("an atlas");

    // A test replaces one service, and keeps the rest of the wiring.
    let mock = Arc::new(MockMailer::default());
    let mut services = wiring();
    services.replace::<dyn Mailer>(mock.clone());
    services.build()?.resolve::<Checkout>()?.buy("a pen");

    let sent = mock.sent.lock().unwrap();
    assert_eq!(*sent, ["thank you for buying a pen"]);
    println!("the mock recorded: {}", sent[0]);
    Ok(())
}
