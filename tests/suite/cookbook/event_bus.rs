//! An event bus runs each consumer in a separate scope, with a separate transaction.

use container::{Container, ScopeFactory};
use std::sync::{Arc, Mutex};
use tests::WithoutAdvice;

trait Consumer: Send + Sync {
    fn consume(&self, event: &str) -> anyhow::Result<()>;
}

struct Transaction {
    commits: Arc<Mutex<u32>>,
}

struct Stock {
    _transaction: Arc<Transaction>,
    is_full: bool,
}

impl Consumer for Stock {
    fn consume(&self, event: &str) -> anyhow::Result<()> {
        anyhow::ensure!(!self.is_full, "no room for {event}");
        Ok(())
    }
}

struct Bus {
    consumers: Vec<ScopeFactory<dyn Consumer>>,
}

impl Bus {
    /// Passes the event to every consumer, and returns the errors of the consumers that failed.
    fn publish(&self, event: &str) -> Vec<anyhow::Error> {
        self.consumers
            .iter()
            .filter_map(|scopes| scopes.run(|consumer| consumer.consume(event)).err())
            .collect()
    }
}

#[test]
fn a_failing_consumer_rolls_back_only_its_own_transaction() -> anyhow::Result<()> {
    let commits = Arc::new(Mutex::new(0_u32));

    let mut services = Container::builder();
    services.strict();
    services.instance(commits.clone());
    services.register(|commits| Transaction { commits }).scoped().on_dispose_with(
        |transaction, outcome| {
            *transaction.commits.lock().unwrap() += u32::from(outcome.is_success());
            Ok(())
        },
    );
    for is_full in [true, false] {
        services
            .register(move |_transaction| Stock { _transaction, is_full })
            .implements::<dyn Consumer>(|it| it);
    }
    services.register(|consumers| Bus { consumers }).singleton();
    let app = services.without_advice().build()?;

    assert_eq!(app.resolve::<Bus>()?.publish("a delivery").len(), 1);
    assert_eq!(*commits.lock().unwrap(), 1);
    Ok(())
}
