//! `bind!`: the constructors and targets that the macro accepts, and the types that it infers.

use container::bind;
use futures_executor::block_on;

use crate::prelude::*;

trait Mailer: Send + Sync {}
trait Health {}
type Checked = dyn Health + Send + Sync;
type DynMailer = Arc<dyn Mailer>;
impl Mailer for A {}
impl Health for A {}

#[test]
fn bind_accepts_each_kind_of_constructor_and_target() {
    let forms: [fn(&mut Builder); 3] = [
        |s| _ = bind!(s, || A => DynMailer, Checked).singleton(),
        |s| _ = bind!(s, try || anyhow::Ok(A) => dyn Mailer, Arc<Checked>,).singleton(),
        |s| {
            bind!(s, async || async { anyhow::Ok(A) } => DynMailer, dyn Health + Send + Sync)
                .singleton();
        },
    ];
    for form in forms {
        let app = build(form);
        let mailer = block_on(app.resolve_async::<dyn Mailer>()).unwrap();
        let health = app.resolve::<Checked>().unwrap();
        assert!(std::ptr::addr_eq(Arc::as_ptr(&mailer), Arc::as_ptr(&health)));
        assert!(!app.contains::<A>());
    }
}

#[test]
fn bind_takes_an_owned_builder_and_reports_its_own_line() {
    let mut services = Container::builder();
    let line = line!() + 1;
    bind!(services, |_: Arc<B>| A);
    let report = services.build().unwrap_err().to_string();
    says(&report, &["missing: B", &format!("A ({}:{line})", file!())]);
}

#[test]
fn a_target_may_leave_out_the_lifetime_of_its_trait() {
    trait Parser<'a>: Send + Sync {
        fn first_word(&self, text: &'a str) -> &'a str;
    }
    impl<'a> Parser<'a> for A {
        fn first_word(&self, text: &'a str) -> &'a str {
            text.split(' ').next().unwrap()
        }
    }
    let app = build(|services| _ = bind!(services, || A => dyn Parser));
    assert_eq!(app.resolve::<dyn Parser>().unwrap().first_word("two words"), "two");
}

#[test]
fn a_target_may_be_a_trait_with_a_where_clause() {
    trait Describe {}
    trait Plugin: Send + Sync
    where
        Arc<Self>: Describe,
    {
    }
    impl Describe for Arc<A> {}
    impl Describe for Arc<dyn Plugin> {}
    impl Plugin for A {}
    let app = build(|services| _ = bind!(services, || A => dyn Plugin));
    app.resolve::<dyn Plugin>().unwrap();
}

/// A service that counts the calls of its `flush` method.
#[derive(Default)]
struct Cache(Counter);

impl Cache {
    fn flush(&self) -> anyhow::Result<()> {
        self.0.bump();
        Ok(())
    }
}

impl Mailer for Cache {}

#[test]
fn a_sized_target_tells_the_compiler_what_the_constructor_returns() {
    type SharedCache = Arc<Cache>;
    let app = build(|services| {
        bind!(services, Default::default => Cache).on_dispose(|cache| cache.flush());
        bind!(services, Default::default => SharedCache).on_dispose(|cache| cache.flush());
        bind!(services, try || anyhow::Ok(Default::default()) => Cache)
            .on_dispose(|cache| cache.flush());
    });
    let scope = app.scope();
    let caches = scope.resolve_all::<Cache>().unwrap();
    scope.close().unwrap();
    assert_eq!(caches.iter().map(|cache| cache.0.get()).collect::<Vec<_>>(), [1, 1, 1]);
}

#[test]
fn a_later_option_may_say_what_the_constructor_of_an_unsized_target_returns() {
    use std::sync::Mutex;
    let app = build(|services| {
        bind!(services, Default::default => dyn Mailer).on_create(Cache::flush);
        bind!(services, Default::default, => Mutex<dyn Mailer>)
            .on_create(|_: &Mutex<Cache>| Ok(()));
    });
    app.resolve::<dyn Mailer>().unwrap();
    app.resolve::<Mutex<dyn Mailer>>().unwrap();
}
