use container::{ScopeFactory, anyhow};

async fn work(scopes: ScopeFactory) -> anyhow::Result<()> {
    scopes.run_async(|_| async { anyhow::Ok(()) }).await?;
    // The code below applies the fix that the error suggests, and must compile.
    scopes.open()?.run_async(|_| async { anyhow::Ok(()) }).await
}

fn main() {}
