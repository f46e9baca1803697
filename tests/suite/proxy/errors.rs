//! What an interceptor can learn of errors and arguments, and its answer after `proceed`.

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

#[derive(Debug, Default)]
struct Busy;
#[derive(Debug)]
struct Unexpected<'a>(&'a str);
#[derive(Debug)]
struct OnlyDebug;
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

/// Logs each error, with a `!` if it is a `Busy`.
struct Reads(Log);

impl Reads {
    fn read<R: Reply>(&self, reply: R) -> R {
        assert_eq!(reply.is_err(), reply.error().is_some());
        self.0.push(reply.error().map_or("fine".into(), |error| {
            format!("{error:#}{}", error.downcast_ref::<Busy>().map_or("", |_| "!"))
        }));
        reply
    }
}

impl Interceptor for Reads {
    fn intercept<C: Call>(&self, call: C) -> C::Reply {
        self.read(call.proceed())
    }

    async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
        self.read(call.proceed().await)
    }
}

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

fn through<T: ?Sized + Service + Interceptable<I>, I: Interceptor>(it: Arc<T>, by: I) -> Arc<T> {
    wired_with(it, by).build().unwrap().resolve().unwrap()
}

mod own {
    pub type Result<T> = std::result::Result<T, super::Busy>;
}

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
    let it = through::<dyn Fails, _>(Arc::new(A), Reads(log.clone()));

    _ = (it.plain(), it.ok(), it.wrapped(), it.context(), it.own(), it.alias(""));
    assert_eq!(log.take(), ["fine", "fine", "saving: busy!", "busy: full!", "busy!", "busy!"]);
    _ = (it.boxed(), it.local(), block_on(it.later("")), it.text(), it.debug(), it.opaque());
    let opaque = std::any::type_name::<Opaque>();
    assert_eq!(log.take(), ["busy!", "busy!", "busy!", "text", "OnlyDebug", opaque]);
    _ = (it.named(&String::from("word")), it.elided(), it.hidden(), it.lent(), it.by_reference());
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
    let it = through::<dyn Jobs<Busy, Busy, u8>, _>(Arc::new(A), Reads(log.clone()));
    _ = (it.lasting(), it.any());
    assert_eq!(log.take(), ["busy!", "busy"]);
}

#[test]
fn a_retry_can_skip_calls_that_have_a_mutable_argument() {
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
    let (files, calls, mut list) =
        (through::<dyn Files, _>(Arc::new(A), Careful), Counter::default(), Vec::new());
    assert_eq!(files.upload(&mut &b"12345"[..]).unwrap_err().kind(), io::ErrorKind::TimedOut);
    assert!(block_on(files.list(&mut list)).is_err() && files.ping(&calls).is_err());
    assert_eq!((list, calls.get()), (vec![1], 3));
}

#[test]
fn a_refuser_can_return_an_error_after_proceed() {
    struct NoWaiting;
    impl Interceptor for NoWaiting {
        fn intercept<C: Call>(&self, call: C) -> C::Reply {
            let (refuser, reply) = (call.refuser(), call.proceed());
            refuser.map_or(reply, |it| it.refuse(Busy))
        }
        async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
            let refuser = call.refuser().unwrap();
            let reply = call.proceed().now_or_never().unwrap_or_else(|| refuser.refuse(Busy));
            assert!(reply.error().is_some_and(|it| it.downcast_ref::<Busy>().is_some()));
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
    assert_eq!((sink.store(Opaque), sink.count()), (Err("busy".into()), 7));
}

#[test]
fn a_generic_trait_that_hides_a_result_or_a_clone_gets_advice() {
    #[proxy]
    trait Handler<Output>: Send + Sync {
        fn handle(&self) -> Output {
            panic!("it is never called")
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
        panic!()
    };
    says(hidden, &["errors.rs:", "Handler::handle", "Err for a success", "Result<Output>"]);
    let [once] = &advice(wired_with::<dyn Store<u8, Busy>, _>(Arc::new(A), Retry))[..] else {
        panic!()
    };
    says(once, &["cannot repeat Store::put", "Item", "`Clone` bound"]);
    assert_eq!(advice(wired_with::<dyn Handler<u8>, _>(Arc::new(A), Retry)), [""; 0]);
    assert_eq!(advice(wired_with::<dyn Bounded<u8>, _>(Arc::new(A), Retry)), [""; 0]);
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
