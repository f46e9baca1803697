//! The request benchmark, wired by hand. This is the baseline that the containers are compared with.

use std::sync::Arc;

use super::{Clock, Handler, HandlerDependencies, Pool, Server, Transaction, User};

/// A server that holds the singletons, and builds the services of each request by hand.
pub struct Hand {
    pool: Arc<Pool>,
    clock: Arc<Clock>,
}

/// A hand-wired server that awaits the beginning and the end of each request's transaction.
pub struct AsyncServer(pub Hand);

pub fn wire() -> Hand {
    Hand { pool: Arc::new(Pool(1)), clock: Arc::new(Clock(2)) }
}

impl Server for Hand {
    #[inline(always)]
    async fn serve<P: HandlerDependencies>(&self) -> Arc<Handler<P>> {
        let user = Arc::new(User(3));
        let transaction = Arc::new(Transaction::begin(self.pool.clone()));
        let handler = Arc::new(Handler { user, parts: P::by_hand(&transaction, &self.clock) });
        transaction.finish();
        handler
    }
}

impl Server for AsyncServer {
    #[inline(always)]
    async fn serve<P: HandlerDependencies>(&self) -> Arc<Handler<P>> {
        let user = Arc::new(User(3));
        let transaction = Arc::new(async { Transaction::begin(self.0.pool.clone()) }.await);
        let handler = Arc::new(Handler { user, parts: P::by_hand(&transaction, &self.0.clock) });
        async { transaction.finish() }.await;
        handler
    }
}
