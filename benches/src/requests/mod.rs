//! Benchmarks a typical web request, which opens a scope, provides a user, resolves a transient handler, and
//! closes the scope. The handler depends on scoped services that share one transaction with a dispose hook.

mod froodi;
mod hand;
pub mod ours;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::FutureExt;

use crate::stopwatch::{Stopwatch, consume};

/// The number of scoped services, including the transaction, that a small, a medium and a large request build.
pub const SIZES: [usize; 3] = [2, 15, 100];

/// A singleton that stands for a connection pool.
pub struct Pool(pub u64);
/// A singleton that every use case depends on.
pub struct Clock(pub u64);
/// The input that each request provides to its scope.
pub struct User(pub u64);

/// The scoped service that all of a request's repositories and use cases share. Its dispose hook is `finish`.
pub struct Transaction {
    pub pool: Arc<Pool>,
    is_finished: AtomicBool,
}

impl Transaction {
    fn begin(pool: Arc<Pool>) -> Self {
        Self { pool, is_finished: AtomicBool::new(false) }
    }

    fn finish(&self) {
        self.is_finished.store(true, Ordering::Relaxed);
    }
}

/// A scoped service that depends on the transaction. Each value of `N` is a different service type.
pub struct Repository<const N: usize> {
    pub transaction: Arc<Transaction>,
}

/// A scoped service that depends on the repository with the same `N`, the transaction and the clock.
pub struct UseCase<const N: usize> {
    pub repository: Arc<Repository<N>>,
    pub transaction: Arc<Transaction>,
    pub clock: Arc<Clock>,
}

/// The transient that a request resolves. `P` is [`Small`], [`Medium`] or [`Large`].
pub struct Handler<P> {
    pub user: Arc<User>,
    pub parts: P,
}

/// Expands to a tuple of tuples of `Arc<UseCase<N>>`, with one element for each given number.
macro_rules! use_cases {
    ($(($($n:literal)*))*) => { ($(($(Arc<UseCase<$n>>,)*),)*) };
}

/// The handler's dependencies in a request with 2 scoped services.
pub type Small = Arc<Repository<0>>;
/// The handler's dependencies in a request with 15 scoped services.
pub type Medium = use_cases!((1 2 3 4 5 6 7));
/// The handler's dependencies in a request with 100 scoped services.
pub type Large = (
    Small,
    use_cases!((1 2 3 4 5 6 7) (8 9 10 11 12 13 14) (15 16 17 18 19 20 21) (22 23 24 25 26 27 28)
        (29 30 31 32 33 34 35) (36 37 38 39 40 41 42) (43 44 45 46 47 48 49)),
);

/// Calls the macro `$callback` with the numbers 0 to 49, which are all the values of `N`
/// for repositories and use cases.
macro_rules! with_service_numbers {
    ($callback:ident) => {
        $callback!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29
            30 31 32 33 34 35 36 37 38 39 40 41 42 43 44 45 46 47 48 49)
    };
}

use with_service_numbers;

/// The scoped services that a [`Handler`] depends on: one service, or a tuple of services.
pub trait HandlerDependencies: container::Parameters + Send + Sync {
    /// Builds the services without a container.
    fn by_hand(transaction: &Arc<Transaction>, clock: &Arc<Clock>) -> Self;

    /// Appends the transaction of every service to `into`, so that a check can count the services
    /// and compare their transactions.
    fn collect_transactions(&self, into: &mut Vec<Arc<Transaction>>);
}

impl<const N: usize> HandlerDependencies for Arc<Repository<N>> {
    #[inline(always)]
    fn by_hand(transaction: &Arc<Transaction>, _: &Arc<Clock>) -> Self {
        Arc::new(Repository { transaction: transaction.clone() })
    }

    fn collect_transactions(&self, into: &mut Vec<Arc<Transaction>>) {
        into.push(self.transaction.clone());
    }
}

impl<const N: usize> HandlerDependencies for Arc<UseCase<N>> {
    #[inline(always)]
    fn by_hand(transaction: &Arc<Transaction>, clock: &Arc<Clock>) -> Self {
        let repository = HandlerDependencies::by_hand(transaction, clock);
        Arc::new(UseCase { repository, transaction: transaction.clone(), clock: clock.clone() })
    }

    fn collect_transactions(&self, into: &mut Vec<Arc<Transaction>>) {
        into.push(self.transaction.clone());
        self.repository.collect_transactions(into);
    }
}

macro_rules! tuple {
    ($($P:ident $index:tt)*) => {
        impl<$($P: HandlerDependencies),*> HandlerDependencies for ($($P,)*) {
            #[inline(always)]
            fn by_hand(transaction: &Arc<Transaction>, clock: &Arc<Clock>) -> Self {
                ($($P::by_hand(transaction, clock),)*)
            }

            fn collect_transactions(&self, into: &mut Vec<Arc<Transaction>>) {
                $(self.$index.collect_transactions(into);)*
            }
        }
    };
}

tuple!(A 0);
tuple!(A 0 B 1);
tuple!(A 0 B 1 C 2 D 3 E 4 F 5 G 6);

/// An implementation of the request benchmark, with a container library or by hand.
pub trait Server: Sync + 'static {
    /// Serves one request, and returns the request's handler after the scope has closed.
    fn serve<P: HandlerDependencies>(&self) -> impl Future<Output = Arc<Handler<P>>>;
}

/// Adds every request case, with names such as `request-15/hand` and `async-request-15-threads/container`.
pub fn add_all(watch: &mut Stopwatch) {
    add(watch, "request", "hand", hand::wire);
    add(watch, "request", "container", || ours::SyncServer(ours::services(false).build().unwrap()));
    add(watch, "request", "froodi", froodi::wire);
    add(watch, "async-request", "hand", || hand::AsyncServer(hand::wire()));
    add(watch, "async-request", "container", ours::started);
    add(watch, "async-request", "froodi", froodi::wire_async);
}

fn add<S: Server>(watch: &mut Stopwatch, workload: &str, contender: &str, wire: fn() -> S) {
    let adders = [add_size::<S, Small>, add_size::<S, Medium>, add_size::<S, Large>];
    for (add_size, size) in adders.into_iter().zip(SIZES) {
        add_size(watch, &format!("{workload}-{size}"), contender, wire, size);
    }
}

/// Checks that a server builds the expected services for one size of request,
/// and adds its cases for one and two threads.
fn add_size<S: Server, P: HandlerDependencies>(
    watch: &mut Stopwatch,
    group: &str,
    contender: &str,
    wire: fn() -> S,
    size: usize,
) {
    let server = wire();
    let mut seen = Vec::new();
    serve::<S, P>(&server).parts.collect_transactions(&mut seen);
    assert_eq!(seen.len() + 1, size, "{contender} builds another graph");
    assert!(
        seen.iter().all(|transaction| Arc::ptr_eq(transaction, &seen[0])),
        "{contender} repeats a transaction"
    );
    assert!(seen[0].is_finished.load(Ordering::Relaxed), "{contender} skips the hook");
    serve::<S, P>(&server).parts.collect_transactions(&mut seen);
    assert!(!Arc::ptr_eq(&seen[0], &seen[size - 1]), "{contender} shares a scope");

    let work = |server: &S| consume(serve::<S, P>(server));
    watch.add_on(format!("{group}/{contender}"), wire(), work);
    watch.add_on_threads(format!("{group}-threads/{contender}"), 2, server, work);
}

/// Serves one request by polling it in a loop. One poll nearly always suffices, but with two threads another
/// library may have to wait for a lock.
#[inline(always)]
pub fn serve<S: Server, P: HandlerDependencies>(server: &S) -> Arc<Handler<P>> {
    let mut request = std::pin::pin!(server.serve());
    loop {
        if let Some(handler) = request.as_mut().now_or_never() {
            return handler;
        }
    }
}
