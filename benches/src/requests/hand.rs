use std::sync::Arc;

use super::{Clock, Handler, Parts, Pool, Server, Transaction, User};

pub struct Hand {
    pool: Arc<Pool>,
    clock: Arc<Clock>,
}

pub struct Awaiting(pub Hand);

pub fn wire() -> Hand {
    Hand { pool: Arc::new(Pool(1)), clock: Arc::new(Clock(2)) }
}

impl Server for Hand {
    #[inline(always)]
    async fn serve<P: Parts>(&self) -> Arc<Handler<P>> {
        let user = Arc::new(User(3));
        let transaction = Arc::new(Transaction::begin(self.pool.clone()));
        let handler = Arc::new(Handler { user, parts: P::by_hand(&transaction, &self.clock) });
        transaction.finish();
        handler
    }
}

impl Server for Awaiting {
    #[inline(always)]
    async fn serve<P: Parts>(&self) -> Arc<Handler<P>> {
        let user = Arc::new(User(3));
        let transaction = Arc::new(async { Transaction::begin(self.0.pool.clone()) }.await);
        let handler = Arc::new(Handler { user, parts: P::by_hand(&transaction, &self.0.clock) });
        async { transaction.finish() }.await;
        handler
    }
}
