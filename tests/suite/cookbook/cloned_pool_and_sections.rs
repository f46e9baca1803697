//! Constructors take a section of the configuration, and a pool by value.

use container::{Container, cloning};
use std::sync::Arc;
use tests::WithoutAdvice;

struct Config {
    database: DatabaseConfig,
}

#[derive(Clone)]
struct DatabaseConfig {
    url: String,
}

#[derive(Clone)]
struct Pool {
    url: String,
}

struct Orders {
    pool: Pool,
}

#[test]
fn a_pool_is_built_from_a_configuration_section_and_cloned() -> anyhow::Result<()> {
    let database = DatabaseConfig { url: "shop.db".into() };

    let mut services = Container::builder();
    services.strict();
    services.instance(Arc::new(Config { database }));
    services.register(|config: &Config| config.database.clone()).singleton();
    services.register(|config: &DatabaseConfig| Pool { url: config.url.clone() }).singleton();
    services.register(cloning(|pool: Pool| Orders { pool }));
    let app = services.without_advice().build()?;
    assert_eq!(app.resolve::<Orders>()?.pool.url, "shop.db");
    Ok(())
}
