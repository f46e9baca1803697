use std::rc::Rc;
use std::sync::Mutex;

use container::proxy;
use futures_util::future::BoxFuture;

#[proxy]
trait NotClone: Send + Sync {
    fn count(&self, total: &Mutex<u8>) -> BoxFuture<'_, ()>;
}

#[proxy]
trait NotSend: Send + Sync {
    fn get(&self) -> BoxFuture<'_, Rc<u8>>;
}

fn main() {}
