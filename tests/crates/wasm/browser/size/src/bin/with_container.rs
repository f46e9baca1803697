//! Builds and closes the services with the container.

use anyhow::Result;
use container::Container;
use size::{Config, Connection, Session, block_on};

fn main() -> Result<()> {
    block_on(async {
        let mut services = Container::builder();
        services.register(|| Config(80)).singleton();
        services.register_async(Connection::open).singleton().on_dispose_async(Connection::close);
        services.register(Session).scoped();
        let app = services.build()?;
        app.start().await?;

        let scope = app.scope();
        assert_eq!(scope.resolve::<Session>()?.port(), 80);
        scope.close()?;
        Ok(app.close_async().await?)
    })
}
