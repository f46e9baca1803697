use container::{Container, bind};

trait Users: Send + Sync {}
struct PgUsers;
impl Users for PgUsers {}

fn main() {
    let mut services = Container::builder();
    bind!(services, || PgUsers => Users);
}
