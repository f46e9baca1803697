//! A child container reloads the configuration.

use container::Container;
use std::sync::Arc;
use tests::WithoutAdvice;

struct Config {
    limit: u32,
}

struct Pool;

struct Throttle {
    config: Arc<Config>,
    pool: Arc<Pool>,
}

#[test]
fn a_reload_rebuilds_only_the_dependents_of_the_configuration() -> anyhow::Result<()> {
    let mut services = Container::builder();
    services.strict();
    services.instance(Arc::new(Config { limit: 10 }));
    services.register(|| Pool).singleton();
    services.register(|config, pool| Throttle { config, pool }).singleton();
    let base = services.without_advice().build()?;
    let old = base.resolve::<Throttle>()?;

    let mut services = base.child();
    services.replace(Arc::new(Config { limit: 50 }));
    let current = services.without_advice().build()?;
    let new = current.resolve::<Throttle>()?;

    assert_eq!(old.config.limit, 10);
    assert_eq!(new.config.limit, 50);
    assert!(Arc::ptr_eq(&old.pool, &new.pool));
    Ok(())
}
