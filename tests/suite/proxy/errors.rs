//! Checks how an interceptor reads errors, detects `&mut` arguments and refuses a call after `proceed`,
//! and the advice that it gets for generic traits.

use std::borrow::Cow;
use std::error::Error as StdError;
use std::{fmt, io};

use async_trait::async_trait;
use container::proxy::{AsyncCall, Call, Interceptable, Interceptor, Refuser, Reply, Traced};
use container::{Service, proxy};
use futures_executor::block_on;
use futures_util::FutureExt;

use crate::prelude::*;
use crate::support::interceptors::Retry;

/// A `'static` error, which an interceptor can downcast.
#[derive(Debug, Default)]
struct Busy;

/// An error that borrows, which an interceptor can display but not downcast.
#[derive(Debug)]
struct Unexpected<'a>(&'a str);

/// An error that implements `Debug` but not `Display`.
#[derive(Debug)]
struct OnlyDebug;

/// A type that implements no traits, not even `Debug` or `Clone`.
struct Opaque;

impl fmt::Display for Busy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("busy")
    }
}

impl fmt::Display for Unexpected<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "unexpected {}", self.0)
    }
}

impl StdError for Busy {}
impl StdError for Unexpected<'_> {}

/// An interceptor that logs `fine` for a success, and the error's text for a failure. It appends `!` if
/// the error can be downcast to `Busy`.
struct LogErrors(Log);

impl LogErrors {
    fn log<R: Reply>(&self, reply: R) -> R {
        assert_eq!(reply.is_err(), reply.error().is_some());
        match reply.error() {
            Some(error) if error.downcast_ref::<Busy>().is_some() => {
                self.0.push(format!("{error:#}!"))
            }
            Some(error) => self.0.push(format!("{error:#}")),
            None => self.0.push("fine"),
        }
        reply
    }
}

impl Interceptor for LogErrors {
    fn intercept<C: Call>(&self, call: C) -> C::Reply {
        self.log(call.proceed())
    }

    async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
        self.log(call.proceed().await)
    }
}

/// Returns a builder in which `service` is registered, and is intercepted by `interceptor`.
fn wired_with<T, I>(service: Arc<T>, interceptor: I) -> Builder
where
    T: ?Sized + Service + Interceptable<I>,
    I: Interceptor,
{
    wired(|s| {
        s.instance(service);
        s.instance(Arc::new(interceptor));
        s.intercept::<T, I>();
    })
}

/// Returns `service` wrapped in a proxy that passes each call through `interceptor`.
fn through<T, I>(service: Arc<T>, interceptor: I) -> Arc<T>
where
    T: ?Sized + Service + Interceptable<I>,
    I: Interceptor,
{
    wired_with(service, interceptor).build().unwrap().resolve().unwrap()
}

/// A module with its own `Result` alias, in the style of `std::io`.
mod own {
    pub type Result<T> = std::result::Result<T, super::Busy>;
}

/// An alias that hides both the `Result` and its borrowing error from the macro.
type Parsed<'a, T> = Result<T, Unexpected<'a>>;

#[test]
#[allow(mismatched_lifetime_syntaxes, reason = "a hidden lifetime is one of the cases")]
fn every_error_can_be_displayed_and_static_errors_can_be_downcast() {
    #[proxy]
    #[async_trait]
    trait Fails: Send + Sync {
        fn plain(&self) {}
        fn ok(&self) -> anyhow::Result<()> {
            Ok(())
        }
        fn wrapped(&self) -> anyhow::Result<&str> {
            Err(anyhow::Error::new(Busy).context("saving"))
        }
        fn context(&self) -> anyhow::Result<()> {
            Err(anyhow::anyhow!("full").context(Busy))
        }
        fn own(&self) -> Result<Cow<str>, Busy> {
            Err(Busy)
        }
        fn alias<'a>(&self, _: &'a str) -> own::Result<&'a str> {
            Err(Busy)
        }
        fn boxed(&self) -> Result<(), Box<dyn StdError + Send + Sync>> {
            Err(Busy.into())
        }
        fn local(&self) -> Result<(), Box<dyn StdError>> {
            Err(Busy.into())
        }
        async fn later(&self, _: &str) -> own::Result<u8> {
            Err(Busy)
        }
        fn text(&self) -> Result<(), String> {
            Err("text".into())
        }
        fn debug(&self) -> Result<(), OnlyDebug> {
            Err(OnlyDebug)
        }
        fn opaque(&self) -> Result<(), Opaque> {
            Err(Opaque)
        }
        fn named<'a>(&self, word: &'a str) -> Result<(), Unexpected<'a>> {
            Err(Unexpected(word))
        }
        fn elided(&self) -> Parsed<'_, ()> {
            Err(Unexpected("elided"))
        }
        fn hidden(&self) -> Result<(), Unexpected> {
            Err(Unexpected("hidden"))
        }
        fn lent(&self) -> Result<(), Box<dyn StdError + '_>> {
            Err(Busy.into())
        }
        fn by_reference(&self) -> Result<(), &Busy> {
            Err(&Busy)
        }
    }
    impl Fails for A {}
    let log = Log::default();
    let fails = through::<dyn Fails, _>(Arc::new(A), LogErrors(log.clone()));

    fails.plain();
    _ = fails.ok();
    _ = fails.wrapped();
    _ = fails.context();
    _ = fails.own();
    _ = fails.alias("");
    assert_eq!(log.take(), ["fine", "fine", "saving: busy!", "busy: full!", "busy!", "busy!"]);

    _ = fails.boxed();
    _ = fails.local();
    _ = block_on(fails.later(""));
    _ = fails.text();
    _ = fails.debug();
    _ = fails.opaque();
    let opaque = std::any::type_name::<Opaque>();
    assert_eq!(log.take(), ["busy!", "busy!", "busy!", "text", "OnlyDebug", opaque]);

    // These errors borrow, so none of them can be downcast.
    _ = fails.named(&String::from("word"));
    _ = fails.elided();
    _ = fails.hidden();
    _ = fails.lent();
    _ = fails.by_reference();
    assert_eq!(
        log.take(),
        ["unexpected word", "unexpected elided", "unexpected hidden", "busy", "busy"]
    );
}

#[test]
fn a_generic_error_can_be_downcast_only_with_a_static_bound() {
    #[proxy]
    trait Jobs<Lasting: StdError + Default + 'static, Any: StdError + Default, Item>:
        Send + Sync
    {
        fn lasting(&self) -> Result<Item, Lasting> {
            Err(Lasting::default())
        }
        fn any(&self) -> Result<Item, Any> {
            Err(Any::default())
        }
    }
    impl Jobs<Busy, Busy, u8> for A {}
    let log = Log::default();
    let jobs = through::<dyn Jobs<Busy, Busy, u8>, _>(Arc::new(A), LogErrors(log.clone()));
    _ = jobs.lasting();
    _ = jobs.any();
    assert_eq!(log.take(), ["busy!", "busy"]);
}

#[test]
fn a_retry_can_skip_calls_that_have_a_mutable_argument() {
    /// An interceptor that retries only the methods without a `&mut` argument.
    struct Careful;
    impl Interceptor for Careful {
        fn intercept<C: Call>(&self, call: C) -> C::Reply {
            if call.has_mutable_argument() { call.proceed() } else { Retry.intercept(call) }
        }
        async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
            if call.has_mutable_argument() {
                call.proceed().await
            } else {
                Retry.intercept_async(call).await
            }
        }
    }
    #[proxy]
    #[async_trait]
    trait Files: Send + Sync {
        fn upload(&self, from: &mut dyn io::Read) -> io::Result<u64> {
            // The first call drains the reader and fails. A retry would read nothing, and wrongly succeed.
            match io::copy(from, &mut io::sink())? {
                0 => Ok(0),
                _ => Err(io::ErrorKind::TimedOut.into()),
            }
        }
        async fn list(&self, into: &mut Vec<u8>) -> Result<(), Busy> {
            into.push(1);
            Err(Busy)
        }
        fn ping(&self, calls: &Counter) -> Result<(), Busy> {
            calls.bump();
            Err(Busy)
        }
    }
    impl Files for A {}
    let files = through::<dyn Files, _>(Arc::new(A), Careful);
    assert_eq!(files.upload(&mut &b"12345"[..]).unwrap_err().kind(), io::ErrorKind::TimedOut);

    let mut list = Vec::new();
    assert!(block_on(files.list(&mut list)).is_err());
    assert_eq!(list, [1]);

    let calls = Counter::default();
    assert!(files.ping(&calls).is_err());
    assert_eq!(calls.get(), 3);
}

#[test]
fn a_refuser_can_return_an_error_after_proceed() {
    /// An interceptor that starts each call, and then replaces the result with `Busy` where it can.
    struct NoWaiting;
    impl Interceptor for NoWaiting {
        fn intercept<C: Call>(&self, call: C) -> C::Reply {
            let refuser = call.refuser();
            let reply = call.proceed();
            match refuser {
                Some(refuser) => refuser.refuse(Busy),
                None => reply,
            }
        }
        async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
            let refuser = call.refuser().unwrap();
            let reply = call.proceed().now_or_never().unwrap_or_else(|| refuser.refuse(Busy));
            assert!(reply.error().is_some_and(|error| error.downcast_ref::<Busy>().is_some()));
            reply
        }
    }
    #[proxy]
    #[async_trait]
    trait Sink: Send + Sync {
        async fn send(&self, _: Opaque) -> anyhow::Result<()> {
            std::future::pending().await
        }
        fn store(&self, _: Opaque) -> Result<(), String> {
            Ok(())
        }
        fn count(&self) -> u8 {
            7
        }
    }
    impl Sink for A {}
    let sink = through::<dyn Sink, _>(Arc::new(A), NoWaiting);
    assert!(block_on(sink.send(Opaque)).unwrap_err().is::<Busy>());
    assert_eq!(sink.store(Opaque), Err("busy".into()));
    assert_eq!(sink.count(), 7);
}

#[test]
fn a_generic_trait_that_hides_a_result_or_a_clone_gets_advice() {
    #[proxy]
    trait Handler<Output>: Send + Sync {
        fn handle(&self) -> Output {
            panic!("the test never calls this method")
        }
    }
    #[proxy]
    trait Store<Item, Error>: Send + Sync {
        fn put(&self, _: Item) -> Result<(), Error> {
            Ok(())
        }
        fn has(&self, _: &Item, _: Arc<Item>) {}
    }
    #[proxy]
    trait Bounded<Item: Clone>: Send + Sync {
        fn put(&self, _: Vec<Item>) {}
    }
    impl<T> Handler<T> for A {}
    impl Store<u8, Busy> for A {}
    impl Bounded<u8> for A {}
    let advice = |services: Builder| -> Vec<_> {
        services.graph().advice().iter().map(ToString::to_string).collect()
    };

    let [hidden] = &advice(wired_with::<dyn Handler<io::Result<()>>, _>(Arc::new(A), Retry))[..]
    else {
        panic!("expected exactly one piece of advice")
    };
    says(hidden, &["errors.rs:", "Handler::handle", "Err for a success", "Result<Output>"]);
    let [once] = &advice(wired_with::<dyn Store<u8, Busy>, _>(Arc::new(A), Retry))[..] else {
        panic!("expected exactly one piece of advice")
    };
    says(once, &["cannot repeat Store::put", "Item", "`Clone` bound"]);
    assert_eq!(advice(wired_with::<dyn Handler<u8>, _>(Arc::new(A), Retry)), [""; 0]);
    assert_eq!(advice(wired_with::<dyn Bounded<u8>, _>(Arc::new(A), Retry)), [""; 0]);
    // `Traced` never retries, so an argument that cannot be cloned is no problem.
    assert_eq!(
        advice(wired_with::<dyn Store<u8, Busy>, _>(Arc::new(A), Traced::default())),
        [""; 0]
    );
}

#[test]
fn a_generic_trait_that_follows_the_advice_gets_no_more_advice() {
    #[proxy]
    trait Handler<Output>: Send + Sync {
        fn handle(&self) -> anyhow::Result<Output> {
            Err(Busy.into())
        }
    }
    #[proxy]
    trait Store<Item: Clone>: Send + Sync {
        fn put(&self, _: Item) -> Result<(), Busy> {
            Ok(())
        }
        fn put_borrowed(&self, _: &Item) -> Result<(), Busy> {
            Ok(())
        }
    }
    impl Handler<u8> for A {}
    impl Store<u8> for A {}
    assert_eq!(wired_with::<dyn Handler<u8>, _>(Arc::new(A), Retry).graph().advice(), []);
    assert_eq!(wired_with::<dyn Store<u8>, _>(Arc::new(A), Retry).graph().advice(), []);
}
