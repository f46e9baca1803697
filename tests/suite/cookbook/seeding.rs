//! An async constructor seeds the database before the server's task starts.

use container::Container;
use std::sync::{Arc, Mutex};
use tests::WithoutAdvice;

type Database = Mutex<Vec<&'static str>>;

/// A marker service that exists only once the database has been seeded.
struct Seeded;

async fn seed(database: Arc<Database>) -> anyhow::Result<Seeded> {
    tokio::task::yield_now().await;
    database.lock().unwrap().push("admin");
    Ok(Seeded)
}

struct Server {
    database: Arc<Database>,
}

#[tokio::test]
async fn the_database_is_seeded_before_the_server_starts() -> anyhow::Result<()> {
    let mut services = Container::builder();
    services.strict();
    services.register(Database::default).singleton();
    services.register_async(seed).singleton();
    // The dependency on `Seeded` makes `start_required()` run the seeding too.
    let server = services.register(|database, _: Arc<Seeded>| Server { database });
    server.singleton().task(|server, _| async move {
        assert_eq!(*server.database.lock().unwrap(), ["admin"]);
        Ok(())
    });
    let signal = tokio::time::sleep(std::time::Duration::from_millis(10));
    let app = services.without_advice().build()?;
    Ok(app.run(signal).await?)
}
