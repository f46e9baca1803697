//! The request benchmark, wired with this repository's container.

use std::sync::Arc;

use container::{Builder, Container};
use futures_util::FutureExt;

use super::*;

/// A server that handles each request with `resolve` and `close`.
pub struct SyncServer(pub Container);
/// A server that handles each request with `resolve_async` and `close_async`.
pub struct AsyncServer(pub Container);

/// Returns a builder with a request's services. `is_async` makes the pool, the transaction and its hook async.
pub fn services(is_async: bool) -> Builder {
    let mut services = Container::builder();
    services.register(|| Clock(2)).singleton();
    services.scope_input::<User>();
    if is_async {
        services.register_async(|| async { container::anyhow::Ok(Pool(1)) }).singleton();
        services
            .register_async(|pool| async { container::anyhow::Ok(Transaction::begin(pool)) })
            .scoped()
            .on_dispose_async(|transaction| async move {
                transaction.finish();
                Ok(())
            });
    } else {
        services.register(|| Pool(1)).singleton();
        services.register(Transaction::begin).scoped().on_dispose(|transaction| {
            transaction.finish();
            Ok(())
        });
    }
    macro_rules! register {
        ($($n:literal)*) => {$(
            services.register(|transaction| Repository::<$n> { transaction }).scoped();
            services
                .register(|repository, transaction, clock| UseCase::<$n> { repository, transaction, clock })
                .scoped();
        )*};
    }
    with_service_numbers!(register);
    services.register(|user, parts: Small| Handler { user, parts });
    services.register(|user, parts: Medium| Handler { user, parts });
    services.register(|user, parts: Large| Handler { user, parts });
    services
}

/// Returns an async server whose async singletons are already built.
pub fn started() -> AsyncServer {
    let app = services(true).build().unwrap();
    app.start().now_or_never().unwrap().unwrap();
    AsyncServer(app)
}

impl Server for SyncServer {
    #[inline(always)]
    async fn serve<P: HandlerDependencies>(&self) -> Arc<Handler<P>> {
        let scope = self.0.scope();
        scope.provide(Arc::new(User(3))).unwrap();
        let handler = scope.resolve().unwrap();
        scope.close().unwrap();
        handler
    }
}

impl Server for AsyncServer {
    #[inline(always)]
    async fn serve<P: HandlerDependencies>(&self) -> Arc<Handler<P>> {
        let scope = self.0.scope();
        scope.provide(Arc::new(User(3))).unwrap();
        let handler = scope.resolve_async().await.unwrap();
        scope.close_async().await.unwrap();
        handler
    }
}
