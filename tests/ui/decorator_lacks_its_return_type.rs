use container::Container;
use std::sync::Arc;

trait Store: Send + Sync {}
struct Cached(Arc<dyn Store>);
impl Store for Cached {}

fn main() {
    Container::builder().decorate(|inner: Arc<dyn Store>| Arc::new(Cached(inner)));
}
