//! Compares a call through an interceptor that does nothing with a call through a hand-written decorator.

use std::hint::black_box;
use std::sync::Arc;

use container::Container;
use container::proxy::{AsyncCall, Call, Interceptor};

use crate::stopwatch::{Stopwatch, consume};

#[container::proxy]
trait Prices: Send + Sync {
    fn cents(&self, item: &str, count: u32) -> Result<u32, std::fmt::Error>;
}

/// A trivial implementation of `Prices`, which charges one cent for each byte of the item's name.
struct ByLength;

impl Prices for ByLength {
    fn cents(&self, item: &str, count: u32) -> Result<u32, std::fmt::Error> {
        Ok(item.len() as u32 * count)
    }
}

/// A hand-written decorator that only forwards each call.
struct Forwarding(Arc<dyn Prices>);

impl Prices for Forwarding {
    fn cents(&self, item: &str, count: u32) -> Result<u32, std::fmt::Error> {
        self.0.cents(item, count)
    }
}

/// An interceptor that only forwards each call.
struct Proceed;

impl Interceptor for Proceed {
    fn intercept<C: Call>(&self, call: C) -> C::Reply {
        call.proceed()
    }

    async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
        call.proceed().await
    }
}

pub fn add_all(watch: &mut Stopwatch) {
    let mut services = Container::builder();
    services.instance::<dyn Prices>(Arc::new(ByLength));
    services.register(|| Proceed);
    services.intercept::<dyn Prices, Proceed>();
    let intercepted = services.build().unwrap().resolve::<dyn Prices>().unwrap();
    let by_hand: Arc<dyn Prices> = Arc::new(Forwarding(black_box(Arc::new(ByLength))));
    for (case, prices) in [("proxy/intercepted", intercepted), ("proxy/hand", by_hand)] {
        watch.add_on(case, prices, |prices| consume(prices.cents(black_box("tea"), 2)));
    }
}
