use container::{Builder, bind};
use std::sync::Arc;

trait Mailer: Send + Sync {}
trait Queue<T>: Send + Sync {}

struct Smtp;
impl Mailer for Smtp {}
impl Queue<u8> for Smtp {}

impl Smtp {
    fn shared() -> Arc<Self> {
        Arc::new(Self)
    }

    async fn open() -> Self {
        Self
    }
}

// Each mistake is followed by the fix that its error suggests.
fn shared(services: &mut Builder) {
    bind!(services, Smtp::shared => dyn Mailer);
    bind!(services, Smtp::shared => dyn Queue<u8>);
    bind!(services, Smtp::shared).flatten().implements::<dyn Mailer>(|it| it);
}

fn awaited(services: &mut Builder) {
    bind!(services, async Smtp::open => dyn Mailer);
    bind!(services, async || async { container::anyhow::Ok(Smtp::open().await) } => dyn Mailer);
}

fn main() {}
