use container::{ScopeFactory, anyhow};

async fn work(scopes: ScopeFactory) -> anyhow::Result<()> {
    scopes.run_async(|_| async { anyhow::Ok(()) }).await?;
    // The fix that the error gives.
    scopes.open()?.run_async(|_| async { anyhow::Ok(()) }).await
}

fn main() {}
