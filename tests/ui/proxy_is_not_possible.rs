use std::pin::Pin;

use async_trait::async_trait;
use container::proxy;
use futures_util::future::BoxFuture;

#[proxy]
struct NotATrait;

#[proxy(mock)]
trait UnknownOption {}

#[proxy]
trait Borrowing<'a>: Send + Sync {
    fn get(&self) -> &'a str;
}

#[proxy]
trait Associated: Send + Sync {
    type Item;
}

#[proxy]
trait Constant: Send + Sync {
    const SIZE: usize;
}

#[proxy]
trait Generic: Send + Sync {
    fn put<T>(&self, item: T);
}

#[proxy]
trait OpaqueArgument: Send + Sync {
    fn put(&self, item: impl Send);
}

#[proxy]
trait OpaqueResult: Send + Sync {
    fn all(&self) -> impl Iterator<Item = u8>;
}

#[proxy]
trait NoReceiver: Send + Sync {
    fn create() -> u8;
}

#[proxy]
trait Mutable: Send + Sync {
    fn bump(&mut self);
}

#[proxy]
trait Boxed: Send + Sync {
    fn finish(self: Box<Self>);
}

#[proxy]
trait NativeAsync: Send + Sync {
    async fn get(&self);
}

#[proxy]
#[async_trait(?Send)]
trait NotSend: Send + Sync {
    async fn get(&self);
}

#[proxy]
trait SyncFuture: Send + Sync {
    fn get(&self) -> Pin<Box<dyn Future<Output = ()> + Send + Sync>>;
}

#[proxy]
trait ShortBorrow: Send + Sync {
    fn fill(&self, buffer: &mut [u8]) -> BoxFuture<'_, ()>;
}

#[proxy]
trait Conditional: Send + Sync {
    fn put(&self, #[cfg(unix)] mode: u32);
}

#[proxy]
trait Unsafe: Send + Sync {
    unsafe fn get(&self);
}

fn main() {}
