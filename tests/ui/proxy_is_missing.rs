use container::proxy;
use container::proxy::Traced;

trait Plain: Send + Sync {}

#[proxy]
trait Derived: Plain {}

fn main() {
    let mut services = container::Container::builder();
    services.intercept::<dyn Plain, Traced>();
    services.stub::<dyn Plain>();
}
