//! Checks how interceptors observe, retry and refuse calls, and how they are registered.

use std::fmt::Debug;

use async_trait::async_trait;
use container::proxy;
use container::proxy::{AsyncCall, Call, Interceptor};
use futures_executor::block_on;

use crate::prelude::*;
use crate::support::interceptors::{Retry, Spy, panic_of, through};

/// An interceptor that logs the result of `can_refuse`, and then refuses every call.
struct Refuse(Log);

impl Interceptor for Refuse {
    fn intercept<C: Call>(&self, call: C) -> C::Reply {
        self.0.push(call.can_refuse());
        call.refuse(anyhow::anyhow!("not allowed"))
    }

    async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
        self.0.push(call.can_refuse());
        call.refuse(anyhow::anyhow!("not allowed"))
    }
}

/// An argument that is not `Clone`, so a method that takes a `Token` cannot be retried.
struct Token;

/// An error that cannot be created from an `anyhow::Error`, so an interceptor cannot return one.
#[derive(Debug, PartialEq)]
struct Declined;

/// An alias that hides the `Result` from the macro.
type Outcome<T> = anyhow::Result<T>;

/// A trait with sync and async methods, and with several kinds of arguments and errors.
#[proxy]
#[async_trait]
trait Orders: Send + Sync {
    fn add(&self, item: &str, note: String, seen: &mut Vec<String>) -> Outcome<usize>;
    async fn send(&self, item: &str, note: String, seen: &mut Vec<String>) -> Outcome<usize>;
    fn spend(&self, token: Token) -> std::io::Result<usize>;
    async fn burn(&self, token: Token) -> Result<usize, String>;
    fn charge(&self) -> Result<usize, Declined>;
    async fn count(&self) -> usize;
}

/// An `Orders` service that counts its calls, and fails the first two.
struct Flaky(Counter);

impl Flaky {
    /// Returns `error` for the first two calls. After that, returns the number of earlier calls.
    fn call<E>(&self, error: E) -> Result<usize, E> {
        let earlier_calls = self.0.bump();
        if earlier_calls >= 2 { Ok(earlier_calls) } else { Err(error) }
    }
}

#[async_trait]
impl Orders for Flaky {
    fn add(&self, item: &str, note: String, seen: &mut Vec<String>) -> Outcome<usize> {
        seen.push(note + item);
        self.call(anyhow::anyhow!("busy"))
    }

    async fn send(&self, item: &str, note: String, seen: &mut Vec<String>) -> Outcome<usize> {
        pause().await;
        self.add(item, note, seen)
    }

    fn spend(&self, _: Token) -> std::io::Result<usize> {
        self.call(std::io::Error::other("busy"))
    }

    async fn burn(&self, _: Token) -> Result<usize, String> {
        self.call("busy".into())
    }

    fn charge(&self) -> Result<usize, Declined> {
        self.call(Declined)
    }

    async fn count(&self) -> usize {
        self.0.bump()
    }
}

/// Returns a new `Flaky` service behind `interceptor`, and the counter of the calls that reach the service.
fn flaky(interceptor: impl Interceptor) -> (Arc<dyn Orders>, Counter) {
    let calls = Counter::default();
    let orders = through::<dyn Orders, _>(interceptor, Arc::new(Flaky(calls.clone())));
    (orders, calls)
}

#[test]
fn an_interceptor_sees_the_method_name_and_whether_the_call_failed() {
    let log = Log::default();
    let (orders, _) = flaky(Spy::<'>'>(log.clone()));
    assert_eq!(orders.charge(), Err(Declined));
    assert_eq!(block_on(orders.burn(Token)), Err("busy".into()));
    assert_eq!(orders.charge(), Ok(2));
    // The interceptor does not see an async call until the future is polled.
    let unpolled = orders.count();
    assert_eq!(
        log.take(),
        ["> Orders::charge", "failed", "> async Orders::burn", "failed", "> Orders::charge"]
    );
    assert_eq!(block_on(unpolled), 3);
    assert_eq!(log.take(), ["> async Orders::count"]);
}

#[test]
fn references_and_clones_are_passed_to_each_attempt() {
    let mut seen = Vec::new();
    let (orders, _) = flaky(Retry);
    assert_eq!(orders.add("tea", "hot ".into(), &mut seen).unwrap(), 2);
    let (orders, _) = flaky(Retry);
    assert_eq!(block_on(orders.send("tea", "hot ".into(), &mut seen)).unwrap(), 2);
    assert_eq!(seen, ["hot tea"; 6]);
}

#[test]
fn a_method_that_consumes_an_argument_is_called_once() {
    let (orders, calls) = flaky(Retry);
    assert!(orders.spend(Token).is_err());
    assert!(block_on(orders.burn(Token)).is_err());
    assert_eq!(calls.get(), 2);
}

#[test]
fn a_refused_call_never_reaches_the_service() {
    let log = Log::default();
    let (orders, calls) = flaky(Refuse(log.clone()));
    let errors = [
        orders.add("", String::new(), &mut Vec::new()).unwrap_err().to_string(),
        block_on(orders.send("", String::new(), &mut Vec::new())).unwrap_err().to_string(),
        orders.spend(Token).unwrap_err().to_string(),
        block_on(orders.burn(Token)).unwrap_err(),
    ];
    assert_eq!(errors, ["not allowed"; 4]);
    assert_eq!(log.take(), ["true"; 4]);

    // These two methods cannot return the interceptor's error, so refusing them panics.
    says(
        &panic_of(|| orders.charge()),
        &["Orders::charge was refused: not allowed", "From<anyhow::Error>"],
    );
    says(&panic_of(|| block_on(orders.count())), &["Orders::count was refused"]);
    assert_eq!(log.take(), ["false"; 2]);
    assert_eq!(calls.get(), 0);
}

#[test]
fn interceptors_nest_like_decorators_and_appear_in_the_graph() {
    let log = Log::default();
    let app = build(|s| {
        s.instance(Arc::new(log.clone()));
        for name in ["local", "remote"] {
            s.register(|| Flaky(Counter::default())).implements::<dyn Orders>(|it| it).named(name);
        }
        s.register(|log: &Log| Spy::<'1'>(log.clone())).singleton();
        s.register(|log: &Log| Spy::<'2'>(log.clone())).scoped();
        s.intercept::<dyn Orders, Spy<'1'>>();
        s.intercept::<dyn Orders, Spy<'2'>>().when(|target| target.name() == Some("remote"));
    });
    for name in ["local", "remote"] {
        block_on(app.scope().resolve_named::<dyn Orders>(name).unwrap().count());
    }
    assert_eq!(log.take(), ["1", "2", "1"].map(|tag| format!("{tag} async Orders::count")));
    says(&app.graph().to_string(), &["decorated dyn Orders \"remote\"", "Spy<'1'>", "Spy<'2'>"]);
}

#[test]
fn build_reports_a_missing_or_captive_interceptor() {
    let wire = |s: &mut Builder| {
        s.register(|| Flaky(Counter::default())).implements::<dyn Orders>(|it| it).singleton();
        s.intercept::<dyn Orders, Retry>();
    };
    says(&problem(Missing, wire), &["Retry", "decorated dyn Orders", "interceptors.rs"]);
    problem(Captive, |s| {
        wire(s);
        s.register(|| Retry).scoped();
    });
}
