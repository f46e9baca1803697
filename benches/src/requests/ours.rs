use std::sync::Arc;

use container::{Builder, Container};
use futures_util::FutureExt;

use super::*;

pub struct Blocking(pub Container);
pub struct Awaiting(pub Container);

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
    each_number!(register);
    services.register(|user, parts: Small| Handler { user, parts });
    services.register(|user, parts: Medium| Handler { user, parts });
    services.register(|user, parts: Large| Handler { user, parts });
    services
}

pub fn started() -> Awaiting {
    let app = services(true).build().unwrap();
    app.start().now_or_never().unwrap().unwrap();
    Awaiting(app)
}

impl Server for Blocking {
    #[inline(always)]
    async fn serve<P: Parts>(&self) -> Arc<Handler<P>> {
        let scope = self.0.scope();
        scope.provide(Arc::new(User(3))).unwrap();
        let handler = scope.resolve().unwrap();
        scope.close().unwrap();
        handler
    }
}

impl Server for Awaiting {
    #[inline(always)]
    async fn serve<P: Parts>(&self) -> Arc<Handler<P>> {
        let scope = self.0.scope();
        scope.provide(Arc::new(User(3))).unwrap();
        let handler = scope.resolve_async().await.unwrap();
        scope.close_async().await.unwrap();
        handler
    }
}
