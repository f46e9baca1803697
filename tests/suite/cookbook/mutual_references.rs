//! Two services refer to each other through a `Lazy`.

use container::{Container, Lazy};
use std::sync::Arc;
use tests::WithoutAdvice;

struct Window {
    toolbar: Arc<Toolbar>,
}

struct Toolbar {
    window: Lazy<Window>,
}

#[test]
fn services_that_refer_to_each_other_do_not_leak() -> anyhow::Result<()> {
    let mut services = Container::builder();
    services.strict();
    services.register(|toolbar| Window { toolbar }).singleton();
    services.register(|window| Toolbar { window });
    let app = services.without_advice().build()?;

    let window = app.resolve::<Window>()?;
    assert!(Arc::ptr_eq(&window.toolbar.window.get()?, &window));

    let weak_toolbar = Arc::downgrade(&window.toolbar);
    drop(window);
    drop(app);
    assert!(weak_toolbar.upgrade().is_none());
    Ok(())
}
