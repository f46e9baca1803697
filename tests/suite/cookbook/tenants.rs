//! Each tenant has a child container, and so its own singletons.

use container::Container;
use std::collections::HashMap;
use std::sync::Arc;
use tests::WithoutAdvice;

struct Tenant {
    name: &'static str,
}

struct Database {
    tenant: Arc<Tenant>,
}

#[test]
fn closing_one_tenant_leaves_the_other_tenant_open() -> anyhow::Result<()> {
    let mut services = Container::builder();
    services.strict();
    services.instance(Arc::new(Tenant { name: "template" }));
    services.register(|tenant| Database { tenant }).singleton().on_dispose(|database| {
        println!("closing the database of {}", database.tenant.name);
        Ok(())
    });
    let base = services.without_advice().build()?;

    let mut tenants = HashMap::new();
    for name in ["north", "south"] {
        let mut services = base.child();
        services.replace(Arc::new(Tenant { name }));
        tenants.insert(name, services.without_advice().build()?);
    }
    assert_eq!(tenants["north"].resolve::<Database>()?.tenant.name, "north");

    tenants["north"].close()?;
    assert_eq!(tenants["south"].resolve::<Database>()?.tenant.name, "south");
    Ok(())
}
