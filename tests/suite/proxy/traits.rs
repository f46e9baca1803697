//! Checks that `#[proxy]` supports the kinds of traits and method signatures that real programs have.
#![warn(clippy::pedantic, unused_qualifications)]

use std::borrow::Cow;
use std::fmt::{Debug, Display};
use std::pin::Pin;
use std::rc::Rc;

use async_trait::async_trait;
use container::proxy;
use futures_executor::block_on;
use futures_util::future::BoxFuture;
use mockall::automock;

use crate::prelude::*;
use crate::support::interceptors::{Retry, Spy, panic_of, through};

/// Wraps a service in the interceptors `Retry` (inner) and `Spy` (outer). Evaluates to the wrapped service
/// and the spy's log.
macro_rules! spied {
    ($object:ty, $service:expr) => {{
        let log = Log::default();
        let retried = through::<$object, _>(Retry, Arc::new($service));
        (through(Spy::<'>'>(log.clone()), retried), log)
    }};
}

/// The real service behind the proxies of these tests. Each test implements its own trait for `Real`.
#[derive(Debug)]
struct Real(&'static str);

impl plugin_host::Format for Real {
    fn name(&self) -> &'static str {
        self.0
    }
}

#[test]
fn a_proxy_forwards_methods_with_borrows_patterns_default_bodies_and_cfg() {
    #[proxy]
    trait Text: Send + Sync {
        fn own(&self) -> &str;
        fn longer<'a>(&self, first: &'a str, second: &'a str) -> &'a str {
            if first.len() > second.len() { first } else { second }
        }
        fn fill<'a>(&self, buffer: &'a mut [u8]) -> &'a [u8] {
            buffer.fill(1);
            buffer
        }
        fn sum(&self, (left, right): (u8, u8), _: Rc<u8>, mut extra: u8) -> Rc<u8> {
            extra += left + right;
            Rc::new(extra)
        }
        fn r#type(&self, visit: &mut dyn FnMut(&str), text: Cow<'_, str>) {
            visit(&text);
        }
        fn overridden(&self) -> bool {
            false
        }
        fn shared(self: Arc<Self>, bytes: &mut [u8]) -> &[u8] {
            bytes
        }
        fn abort(&self) -> ! {
            panic!("{}", self.own())
        }
        #[cfg(any())]
        fn absent(&self, _: NoSuchType);
        fn create<T: Default>(_: T) -> Self
        where
            Self: Sized;
        fn each(&self) -> impl Iterator<Item = char>
        where
            Self: Sized,
        {
            self.own().chars()
        }
    }
    impl Text for Real {
        fn own(&self) -> &str {
            self.0
        }
        fn overridden(&self) -> bool {
            true
        }
        fn create<T: Default>(_: T) -> Self {
            Self("new")
        }
    }
    assert_eq!(Real::create(0).each().count(), 3);
    let (text, log) = spied!(dyn Text, Real("own"));
    let mut seen = String::new();
    text.r#type(&mut |visited| seen.push_str(visited), "visited".into());
    assert_eq!(seen, "visited");
    assert_eq!(text.own(), "own");
    assert_eq!(text.longer("a", "bc"), "bc");
    assert_eq!(text.fill(&mut [0]), [1]);
    assert_eq!(*text.sum((1, 2), Rc::new(0), 3), 6);
    assert!(text.overridden());
    assert_eq!(panic_of::<()>(|| text.abort()), "own");
    assert_eq!(text.shared(&mut [7]), [7]);
    let called = ["type", "own", "longer", "fill", "sum", "overridden", "abort", "shared"];
    assert_eq!(log.take(), called.map(|method| format!("> Text::{method}")));
}

/// Defines a test of an async trait that has the given attributes, in the given order.
macro_rules! async_trait_in_order {
    ($test:ident: $(#[$attribute:meta])*) => {
        #[test]
        fn $test() {
            $(#[$attribute])*
            trait Store: Send + Sync {
                async fn get(&self, key: &str, keys: Option<&[&str]>) -> &str;
                async fn pick<'a>(&self, (first, _): (&'a str, u8), _: &mut u8) -> &'a str {
                    first
                }
                async fn shared(self: Arc<Self>, count: &mut u8) {
                    *count += 1;
                }
                fn len(&self) -> usize {
                    1
                }
            }
            #[async_trait]
            impl Store for Real {
                async fn get(&self, _: &str, _: Option<&[&str]>) -> &str {
                    self.0
                }
            }
            let (store, log) = spied!(dyn Store, Real("value"));
            let mut count = 0;
            assert_eq!(block_on(store.get("key", None)), "value");
            assert_eq!(block_on(store.pick(("first", 0), &mut count)), "first");
            block_on(store.clone().shared(&mut count));
            assert_eq!(count, 1);
            assert_eq!(store.len(), 1);
            let called = ["> async Store::get", "> async Store::pick", "> async Store::shared", "> Store::len"];
            assert_eq!(log.take(), called);
        }
    };
}

async_trait_in_order!(proxy_works_above_async_trait: #[proxy] #[async_trait]);
async_trait_in_order!(proxy_works_below_async_trait: #[async_trait] #[proxy]);

#[test]
fn proxy_works_together_with_automock() {
    #[cfg_attr(test, proxy)]
    #[automock]
    #[async_trait]
    trait Bank: Send + Sync {
        async fn pay(&self, cents: u32) -> u32;
        fn name(&self) -> String;
    }
    let mut mock = MockBank::new();
    mock.expect_pay().once().returning(|cents| cents + 1);
    mock.expect_name().once().return_const("mock");
    let (bank, log) = spied!(dyn Bank, mock);
    assert_eq!(block_on(bank.pay(1)), 2);
    assert_eq!(bank.name(), "mock");
    assert_eq!(log.take(), ["> async Bank::pay", "> Bank::name"]);
}

#[test]
fn methods_that_return_boxed_futures_are_intercepted_as_async() {
    type Fut<'a> = Pin<Box<dyn Future<Output = usize> + Send + 'a>>;
    #[proxy]
    trait Sizes: Send + Sync {
        fn tied<'a>(&'a self, text: &'a str, total: &'a mut usize) -> BoxFuture<'a, &'static str> {
            Box::pin(async move {
                *total += text.len();
                "tied"
            })
        }
        fn elided(&self, text: &str) -> Fut<'_> {
            Box::pin(std::future::ready(text.len()))
        }
        fn detached(&self, bytes: &[u8]) -> Pin<Box<dyn Future<Output = usize> + Send>> {
            Box::pin(std::future::ready(bytes.len()))
        }
    }
    impl Sizes for Real {}
    let (sizes, log) = spied!(dyn Sizes, Real(""));
    let mut total = 0;
    assert_eq!(block_on(sizes.tied("abc", &mut total)), "tied");
    assert_eq!(total, 3);

    // This future outlives its argument.
    let elided = sizes.elided(&String::from("ab"));
    assert_eq!(block_on(elided), 2);

    // This future outlives the proxy too.
    let detached = sizes.detached(&[1]);
    drop(sizes);
    assert_eq!(block_on(detached), 1);
    assert_eq!(
        log.take(),
        ["tied", "elided", "detached"].map(|method| format!("> async Sizes::{method}"))
    );
}

#[test]
fn a_proxy_forwards_the_methods_of_a_generic_trait_and_its_supertraits() {
    #[proxy]
    #[async_trait]
    trait Repo<T, const LIMIT: usize = 1>: plugin_host::Format + Debug
    where
        T: Display,
    {
        async fn save(&self, item: T) -> String;
    }

    #[async_trait]
    impl Repo<u8> for Real {
        async fn save(&self, item: u8) -> String {
            item.to_string()
        }
    }
    let (repo, log) = spied!(dyn Repo<u8>, Real("csv"));
    assert_eq!(block_on(repo.save(7)), "7");
    assert_eq!(repo.name(), "csv");
    assert_eq!(format!("{repo:?}"), "Real(\"csv\")");
    assert_eq!(log.take(), ["> async Repo::save", "> Format::name"]);
}

#[test]
fn a_trait_without_send_and_sync_supertraits_can_be_intercepted_and_stubbed() {
    #[proxy]
    trait Plain {
        fn answer(&self) -> u8 {
            42
        }
    }
    impl Plain for Real {}
    let (plain, log) = spied!(dyn Plain + Send + Sync, Real(""));
    assert_eq!(plain.answer(), 42);
    assert_eq!(log.take(), ["> Plain::answer"]);
    let app = build(|s| {
        s.stub_missing();
        s.register(|_: Arc<dyn Plain + Send + Sync>| A);
    });
    app.resolve::<A>().unwrap();
}
