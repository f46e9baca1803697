use container::{Container, bind, cloning};
use std::sync::Arc;

trait Users: Send + Sync {}
type DynUsers = Arc<dyn Users>;

#[derive(Clone)]
struct Pool;
struct Config;
struct PgUsers;
struct Argon;
impl Users for PgUsers {}

impl PgUsers {
    fn new(_: Pool) -> Self {
        Self
    }

    fn configured(_: Config) -> Self {
        Self
    }

    fn connect() -> std::io::Result<Self> {
        Ok(Self)
    }

    async fn open() -> std::io::Result<Self> {
        Ok(Self)
    }
}

fn main() {
    let mut services = Container::builder();
    bind!(services, || Argon => DynUsers); // the trait is not implemented
    bind!(services, PgUsers::new => DynUsers); // `cloning` is missing
    bind!(services, cloning(PgUsers::configured) => DynUsers); // the parameter is not `Clone`
    bind!(services, PgUsers::connect => dyn Users); // `try` is missing
    bind!(services, PgUsers::open => dyn Users); // `async` is missing
}
