//! A background task shuts down the whole application.

use container::{Container, Stop};
use std::sync::Arc;
use tests::WithoutAdvice;

struct Import {
    done: Arc<Stop>,
}

#[tokio::test]
async fn run_returns_when_a_task_requests_the_shared_stop() -> anyhow::Result<()> {
    let done = Arc::new(Stop::new());
    let mut services = Container::builder();
    services.strict();
    services.instance(done.clone());
    services.register(|done| Import { done }).singleton().task(|import, _| async move {
        import.done.request();
        Ok(())
    });
    let app = services.without_advice().build()?;
    Ok(app.run(done.requested()).await?)
}
