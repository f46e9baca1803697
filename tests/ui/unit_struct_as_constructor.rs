use container::{Container, bind};

trait Mailer: Send + Sync {}
struct Console;
impl Mailer for Console {}

fn main() {
    let mut services = Container::builder();
    bind!(services, Console => dyn Mailer);
}
