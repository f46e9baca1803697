//! A request as services wire one: open a scope, provide a user, resolve a transient handler on
//! scoped services that share one scoped transaction with a dispose hook, and close.

mod froodi;
mod hand;
pub mod ours;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::FutureExt;

use crate::stopwatch::{Stopwatch, consume};

/// How many scoped services a request builds, the transaction included.
pub const SIZES: [usize; 3] = [2, 15, 100];

pub struct Pool(pub u64);
pub struct Clock(pub u64);
pub struct User(pub u64);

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

pub struct Repository<const N: usize> {
    pub transaction: Arc<Transaction>,
}

pub struct UseCase<const N: usize> {
    pub repository: Arc<Repository<N>>,
    pub transaction: Arc<Transaction>,
    pub clock: Arc<Clock>,
}

pub struct Handler<P> {
    pub user: Arc<User>,
    pub parts: P,
}

macro_rules! use_cases {
    ($(($($n:literal)*))*) => { ($(($(Arc<UseCase<$n>>,)*),)*) };
}

pub type Small = Arc<Repository<0>>;
pub type Medium = use_cases!((1 2 3 4 5 6 7));
pub type Large = (
    Small,
    use_cases!((1 2 3 4 5 6 7) (8 9 10 11 12 13 14) (15 16 17 18 19 20 21) (22 23 24 25 26 27 28)
        (29 30 31 32 33 34 35) (36 37 38 39 40 41 42) (43 44 45 46 47 48 49)),
);

/// Calls a macro with the number of each repository and use case.
macro_rules! each_number {
    ($callback:ident) => {
        $callback!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29
            30 31 32 33 34 35 36 37 38 39 40 41 42 43 44 45 46 47 48 49)
    };
}

use each_number;

/// The scoped services that a handler takes.
pub trait Parts: container::Parameters + Send + Sync {
    fn by_hand(transaction: &Arc<Transaction>, clock: &Arc<Clock>) -> Self;

    /// Lists the transaction of each service, to check what a contender has built.
    fn transactions(&self, into: &mut Vec<Arc<Transaction>>);
}

impl<const N: usize> Parts for Arc<Repository<N>> {
    #[inline(always)]
    fn by_hand(transaction: &Arc<Transaction>, _: &Arc<Clock>) -> Self {
        Arc::new(Repository { transaction: transaction.clone() })
    }

    fn transactions(&self, into: &mut Vec<Arc<Transaction>>) {
        into.push(self.transaction.clone());
    }
}

impl<const N: usize> Parts for Arc<UseCase<N>> {
    #[inline(always)]
    fn by_hand(transaction: &Arc<Transaction>, clock: &Arc<Clock>) -> Self {
        let repository = Parts::by_hand(transaction, clock);
        Arc::new(UseCase { repository, transaction: transaction.clone(), clock: clock.clone() })
    }

    fn transactions(&self, into: &mut Vec<Arc<Transaction>>) {
        into.push(self.transaction.clone());
        self.repository.transactions(into);
    }
}

macro_rules! tuple {
    ($($P:ident $index:tt)*) => {
        impl<$($P: Parts),*> Parts for ($($P,)*) {
            #[inline(always)]
            fn by_hand(transaction: &Arc<Transaction>, clock: &Arc<Clock>) -> Self {
                ($($P::by_hand(transaction, clock),)*)
            }

            fn transactions(&self, into: &mut Vec<Arc<Transaction>>) {
                $(self.$index.transactions(into);)*
            }
        }
    };
}

tuple!(A 0);
tuple!(A 0 B 1);
tuple!(A 0 B 1 C 2 D 3 E 4 F 5 G 6);

/// Serves one request, and gives back its handler once the scope has closed.
pub trait Server: Sync + 'static {
    fn serve<P: Parts>(&self) -> impl Future<Output = Arc<Handler<P>>>;
}

/// Adds `request-15/hand`, `async-request-15-threads/container` and so on.
pub fn add_all(watch: &mut Stopwatch) {
    add(watch, "request", "hand", hand::wire);
    add(watch, "request", "container", || ours::Blocking(ours::services(false).build().unwrap()));
    add(watch, "request", "froodi", froodi::wire);
    add(watch, "async-request", "hand", || hand::Awaiting(hand::wire()));
    add(watch, "async-request", "container", ours::started);
    add(watch, "async-request", "froodi", froodi::wire_async);
}

fn add<S: Server>(watch: &mut Stopwatch, workload: &str, contender: &str, wire: fn() -> S) {
    let adders = [add_size::<S, Small>, add_size::<S, Medium>, add_size::<S, Large>];
    for (add_size, size) in adders.into_iter().zip(SIZES) {
        add_size(watch, &format!("{workload}-{size}"), contender, wire, size);
    }
}

fn add_size<S: Server, P: Parts>(
    watch: &mut Stopwatch,
    group: &str,
    contender: &str,
    wire: fn() -> S,
    size: usize,
) {
    let (server, mut seen) = (wire(), Vec::new());
    serve::<S, P>(&server).parts.transactions(&mut seen);
    assert_eq!(seen.len() + 1, size, "{contender} builds another graph");
    assert!(seen.iter().all(|it| Arc::ptr_eq(it, &seen[0])), "{contender} repeats a transaction");
    assert!(seen[0].is_finished.load(Ordering::Relaxed), "{contender} skips the hook");
    serve::<S, P>(&server).parts.transactions(&mut seen);
    assert!(!Arc::ptr_eq(&seen[0], &seen[size - 1]), "{contender} shares a scope");

    let work = |server: &S| consume(serve::<S, P>(server));
    watch.add_on(format!("{group}/{contender}"), wire(), work);
    watch.add_on_threads(format!("{group}-threads/{contender}"), 2, server, work);
}

/// The work never waits, so one poll nearly always ends it. On two threads, a peer may wait for a lock.
#[inline(always)]
pub fn serve<S: Server, P: Parts>(server: &S) -> Arc<Handler<P>> {
    let mut request = std::pin::pin!(server.serve());
    loop {
        if let Some(handler) = request.as_mut().now_or_never() {
            return handler;
        }
    }
}
