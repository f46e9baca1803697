//! A record loads its related rows on first use.

use container::{Container, Factory, Lazy};
use std::sync::Arc;
use tests::WithoutAdvice;

struct Database;

impl Database {
    fn addresses_of(&self, user: u32) -> Vec<String> {
        vec![format!("{user} High Street")]
    }
}

struct User {
    addresses: Lazy<Vec<String>>,
}

impl User {
    fn new(id: u32, database: Lazy<Database>) -> Self {
        Self { addresses: Lazy::from_fn(move || Ok(Arc::new(database.get()?.addresses_of(id)))) }
    }
}

#[test]
fn a_record_loads_its_rows_once() -> anyhow::Result<()> {
    let mut services = Container::builder();
    services.strict();
    services.register(|| Database).singleton();
    services.register_factory(User::new);
    let app = services.without_advice().build()?;

    let user = app.get::<Factory<User, u32>>()?.create_with(7)?;
    let addresses = user.addresses.get()?;
    assert_eq!(*addresses, ["7 High Street"]);
    assert!(Arc::ptr_eq(&addresses, &user.addresses.get()?));
    Ok(())
}
