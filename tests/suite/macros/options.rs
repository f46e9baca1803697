//! Checks that the macros support borrowed parameters, factory arguments, hooks and tasks.
#![warn(clippy::pedantic, unused_qualifications)]

use std::sync::Weak;

use container::{Inject, Stop, injectable};
use futures_executor::block_on;

use crate::prelude::*;

#[test]
fn a_constructor_can_borrow_structs_and_trait_objects() {
    trait Clock: Send + Sync {
        fn hour(&self) -> u8;
    }
    impl Clock for u8 {
        fn hour(&self) -> u8 {
            *self
        }
    }
    struct Greeting(String);
    #[injectable]
    impl Greeting {
        #[expect(clippy::needless_pass_by_value, reason = "an `Arc` among the references")]
        fn new(
            clock: &dyn Clock,
            #[inject(name = "who")] who: &str,
            mark: Arc<char>,
            same: &'_ (dyn Clock + 'static),
        ) -> Self {
            Self(format!("{} {who}{mark} {}", clock.hour(), same.hour()))
        }
    }
    struct Copied<T>(T, u8);
    #[injectable]
    impl<T: Copy> Copied<T> {
        fn new(original: &T, clock: &dyn Clock) -> Self {
            Self(*original, clock.hour())
        }
    }
    let app = build(|s| {
        s.register(|| 9_u8).implements::<dyn Clock>(|it| it);
        s.instance::<str>(Arc::from("nobody")).as_default();
        s.instance::<str>(Arc::from("world")).named("who");
        s.register(|| '!').singleton();
        s.register_type::<Greeting>();
        s.register_type::<Copied<char>>();
    });
    assert_eq!(app.resolve::<Greeting>().unwrap().0, "9 world! 9");
    assert!(matches!(*app.resolve::<Copied<char>>().unwrap(), Copied('!', 9)));
}

#[test]
fn a_constructor_may_return_an_arc() {
    struct Cyclic(Weak<Self>);
    #[injectable(singleton)]
    impl Cyclic {
        fn new() -> Arc<Self> {
            Arc::new_cyclic(|me| Self(me.clone()))
        }
    }
    struct Connected(u8);
    #[injectable]
    impl Connected {
        async fn new(#[inject(argument)] port: u8) -> anyhow::Result<Arc<Self>> {
            anyhow::ensure!(std::future::ready(port).await > 0, "no port");
            Ok(Arc::new(Self(port)))
        }
    }
    let app = build(|s| {
        s.register_type::<Cyclic>();
        s.register_type::<Connected>();
    });
    let cyclic = app.resolve::<Cyclic>().unwrap();
    assert!(Arc::ptr_eq(&cyclic, &cyclic.0.upgrade().unwrap()));
    let connect = app.get::<Factory<Connected, u8>>().unwrap();
    assert_eq!(block_on(connect.create_with_async(8)).unwrap().0, 8);
    fails(Failed, block_on(connect.create_with_async(0)));
}

#[test]
fn several_argument_fields_become_one_tuple_argument_of_the_factory() {
    #[derive(Inject)]
    struct Report<T> {
        #[inject(argument)]
        year: u16,
        #[inject(cloned, name = "second")]
        pages: u8,
        #[inject(argument)]
        title: T,
    }
    let app = build(|s| {
        s.instance(Arc::new(1_u8));
        s.instance(Arc::new(2_u8)).named("second");
        s.register_type::<Report<&str>>();
    });
    let reports = app.get::<Factory<Report<&str>, (u16, &str)>>().unwrap();
    let report = reports.create_with((2026, "sales")).unwrap();
    assert_eq!(report.year, 2026);
    assert_eq!(report.pages, 2);
    assert_eq!(report.title, "sales");
}

#[test]
fn attributes_can_set_eager_hooks_and_tasks() {
    #[derive(Inject)]
    #[inject(singleton, eager, on_create = |cache| cache.log.push_ok("created"))]
    #[inject(on_dispose_with = |cache, outcome| cache.log.push_ok(format!("{outcome:?}")))]
    struct Cache {
        log: Arc<Log>,
    }
    struct Worker(Arc<Log>);
    #[injectable(singleton, task = Self::work, task = Self::work, on_dispose_async = Self::flush)]
    impl Worker {
        fn new(log: Arc<Log>, _: &Cache) -> Self {
            Self(log)
        }
        async fn work(self: Arc<Self>, stop: Stop) -> anyhow::Result<()> {
            self.0.push("working");
            stop.requested().await;
            Ok(())
        }
        async fn flush(self: Arc<Self>) -> anyhow::Result<()> {
            std::future::ready(self.0.push_ok("flushed")).await
        }
    }
    let log = Arc::new(Log::default());
    let app = build(|s| {
        s.instance(log.clone());
        s.register_type::<Cache>();
        s.register_type::<Worker>();
    });
    assert_eq!(log.take(), ["created"]);
    block_on(app.run(async {
        // Yield a few times, so that both tasks start before the application stops.
        for _ in 0..3 {
            pause().await;
        }
    }))
    .unwrap();
    assert_eq!(log.take(), ["working", "working", "flushed", "Success"]);
}
