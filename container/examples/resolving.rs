//! Registering and resolving: `cargo run -p container --example resolving`.

use std::sync::Arc;

use container::{Container, bind};

struct Config {
    greeting: &'static str,
}

trait Greeter: Send + Sync {
    fn greet(&self, name: &str) -> String;
}

struct PlainGreeter {
    greeting: &'static str,
}

impl PlainGreeter {
    // A constructor is a plain function, and its parameters are its dependencies.
    fn new(config: &Config) -> Self {
        Self { greeting: config.greeting }
    }
}

impl Greeter for PlainGreeter {
    fn greet(&self, name: &str) -> String {
        format!("{}, {name}!", self.greeting)
    }
}

struct Reception {
    greeter: Arc<dyn Greeter>,
}

fn main() -> anyhow::Result<()> {
    let mut services = Container::builder();
    services.instance(Arc::new(Config { greeting: "Hello" }));
    bind!(services, PlainGreeter::new => dyn Greeter).singleton();
    services.register(|greeter| Reception { greeter });

    // This reports every mistake in the wiring. Delete one of the first two registrations to see it.
    let app = services.build()?;

    let (one, other) = (app.resolve::<Reception>()?, app.resolve::<Reception>()?);
    println!("{}", one.greeter.greet("world"));

    // A service is transient unless it is given a lifetime, so there are two receptions and one greeter.
    assert!(!Arc::ptr_eq(&one, &other) && Arc::ptr_eq(&one.greeter, &other.greeter));
    print!("\n{}", app.graph());
    Ok(())
}
