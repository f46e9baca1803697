//! The handles `Lazy`, `Factory` and `Named`, both injected by a container and created by hand.

use crate::prelude::*;
use crate::support::hints::Wire;

#[test]
fn a_lazy_builds_on_first_use_and_its_clones_share_the_instance() {
    let built = Counter::default();
    let app = build(|s| _ = s.register(built.numbers()));
    let lazy = app.get::<Lazy<usize>>().unwrap();
    let other = app.get::<Lazy<usize>>().unwrap();
    let clone = lazy.clone();
    assert_eq!(built.get(), 0);
    assert_eq!([&lazy, &other, &clone, &lazy].map(|lazy| *lazy.get().unwrap()), [0, 1, 0, 0]);

    let instance = Arc::downgrade(&lazy.get().unwrap());
    drop(lazy);
    assert_eq!(instance.strong_count(), 1);
    drop(clone);
    assert_eq!(instance.strong_count(), 0, "the container keeps no transient");
}

#[test]
fn a_lazy_tries_again_after_a_failure() {
    let attempt = Counter::default().numbers();
    let flaky = move || match attempt() {
        0 => Err(std::fmt::Error),
        n => Ok(n),
    };
    let app = build(|s| _ = s.try_register(flaky));
    let lazy = app.get::<Lazy<usize>>().unwrap();
    fails(Failed, lazy.get());
    assert_eq!([*lazy.get().unwrap(), *lazy.get().unwrap()], [1, 1]);
}

#[test]
fn a_factory_follows_the_targets_lifetime_and_passes_arguments() {
    let app = build(|s| {
        s.register(Counter::default().numbers());
        s.register(|| A).singleton();
        s.register_factory(|(word, times): (&'static str, usize), n: Arc<usize>| {
            format!("{}{n}", word.repeat(times))
        });
        s.try_register_factory(|text: String| text.parse::<u8>());
        s.register_factory(|(): ()| 'x');
    });
    let numbers = app.get::<Factory<usize>>().unwrap();
    let same = app.get::<Factory<A>>().unwrap();
    assert_eq!([*numbers.create().unwrap(), *numbers.clone().create().unwrap()], [0, 1]);
    assert!(Arc::ptr_eq(&same.create().unwrap(), &same.create().unwrap()));
    assert_eq!(
        *app.get::<Factory<String, (&str, usize)>>().unwrap().create_with(("ab", 2)).unwrap(),
        "abab2"
    );
    fails(Failed, app.get::<Factory<u8, String>>().unwrap().create_with("x".into()));
    assert_eq!(*app.resolve::<char>().unwrap(), 'x');
    assert!(!app.contains::<String>());
}

#[test]
fn named_builds_only_the_requested_service() {
    let built = Counter::default();
    let app = build(|s| {
        s.register(built.numbers()).named("b");
        s.register(built.numbers());
        s.register(built.numbers()).named("a");
    });
    let named = app.get::<Named<usize>>().unwrap().clone();
    assert_eq!(named.names().collect::<Vec<_>>(), ["b", "a"]);
    assert!(named.contains("a") && !named.contains("c"));
    assert_eq!(*named.get("a").unwrap(), 0);
    assert_eq!(built.get(), 1);
    says(&fails(Missing, named.get("zebra")), &["known names: \"b\", \"a\""]);
    assert_eq!(app.get::<Named<A>>().unwrap().names().len(), 0);
}

#[test]
fn handles_return_closed_once_their_owner_is_gone_and_instances_stay_valid() {
    let app = build(|s| _ = word(s, "x").named("x").singleton());
    let scope = app.scope();
    let closed = app.scope();
    let from_closed = closed.get::<Factory<dyn Word>>().unwrap();
    closed.close().unwrap();
    fails(Closed, from_closed.create());

    let lazy = app.get::<Lazy<dyn Word>>().unwrap();
    let named = app.get::<Named<dyn Word>>().unwrap();
    let factory = scope.get::<Factory<dyn Word>>().unwrap();
    let instance = lazy.get().unwrap();
    drop(app);
    drop(scope);
    drop(closed);
    for result in [lazy.get(), factory.create(), named.get("x")] {
        says(&fails(Closed, result), &["<dyn Word", "keep it alive"]);
    }
    assert_eq!(instance.text(), "x");
    assert_eq!(Arc::strong_count(&instance), 1);
}

#[test]
fn services_that_refer_to_each_other_are_dropped_whatever_their_lifetimes() {
    struct Parent(Lazy<Child>);
    struct Child(Arc<Parent>);

    let parents: [Wire; 3] = [
        |s| _ = s.register(Parent).singleton(),
        |s| _ = s.register(Parent).scoped(),
        |s| _ = s.register(Parent).per_thread(),
    ];
    for parent in parents {
        let scope = build(|s| {
            parent(s);
            s.register(Child);
        })
        .scope();
        let parent = scope.resolve::<Parent>().unwrap();
        let child = parent.0.get().unwrap();
        assert!(Arc::ptr_eq(&child.0, &parent));
        let weak_parent = Arc::downgrade(&parent);
        let weak_child = Arc::downgrade(&child);
        drop(parent);
        drop(child);
        drop(scope);
        assert_eq!(weak_parent.strong_count(), 0);
        assert_eq!(weak_child.strong_count(), 0);
    }

    let app = build(|s| {
        s.register(Parent).per_thread();
        s.register(Child);
    });
    let in_thread = app.clone();
    let child =
        watchdog(move || Arc::downgrade(&in_thread.resolve::<Parent>().unwrap().0.get().unwrap()));
    assert_eq!(child.strong_count(), 0, "the end of the thread breaks the loop");
}

#[test]
fn handles_can_be_made_without_a_container() {
    let numbers = || {
        let next = Counter::default().numbers();
        move || Ok(Arc::new(next()))
    };
    let lazy = Lazy::from_fn(numbers());
    let factory = Factory::from_fn(numbers());
    assert_eq!(
        [lazy.get(), lazy.get(), factory.create(), factory.clone().create()]
            .map(|result| *result.unwrap()),
        [0, 0, 0, 1]
    );
    assert_eq!(*Lazy::from_value(Arc::new(1)).get().unwrap(), 1);
    assert_eq!(*Factory::<u8>::from_value(Arc::new(2)).create().unwrap(), 2);
    assert_eq!(*Factory::from_fn_with(|n: u8| Ok(Arc::new(n + 1))).create_with(2).unwrap(), 3);
    fails(Failed, Lazy::<u8>::from_fn(|| anyhow::bail!("no")).get());

    let named = Named::from_values([("a", Arc::new(1)), ("b", Arc::new(2))]);
    assert_eq!(*named.clone().get("b").unwrap(), 2);
    says(&fails(Missing, named.get("c")), &["\"a\", \"b\""]);
    assert_eq!(
        *Named::from_fn(["one", "three"], |name| Ok(Arc::new(name.len()))).get("three").unwrap(),
        5
    );

    let awaited = futures_executor::block_on(async {
        [
            *lazy.get_async().await.unwrap(),
            *factory.create_async().await.unwrap(),
            *named.get_async("a").await.unwrap(),
        ]
    });
    assert_eq!(awaited, [0, 2, 1]);
}

#[test]
#[should_panic(expected = "\"a\" is given twice")]
fn a_named_made_by_hand_refuses_a_repeated_name() {
    Named::from_values([("a", Arc::new(1)), ("a", Arc::new(2))]);
}

#[test]
fn a_lazy_made_by_hand_that_resolves_itself_gets_a_cycle() {
    watchdog(|| {
        let this = Arc::new(std::sync::OnceLock::<Lazy<u8>>::new());
        let inner = Arc::downgrade(&this);
        let lazy = this.get_or_init(|| {
            Lazy::from_fn(move || Ok(inner.upgrade().unwrap().get().unwrap().get()?))
        });
        fails(Cycle, lazy.get());
    });
}

#[test]
fn a_vec_has_a_handle_for_each_registration_and_builds_only_what_is_used() {
    let built = Counter::default();
    let app = build(|s| {
        s.register(built.numbers()).named("first");
        s.register(built.numbers());
        s.register_factory(|n: u8| u16::from(n) + 1);
        s.register_factory(|n: u8| u16::from(n) * 2).named("double");
    });
    let lazies = app.get::<Vec<Lazy<usize>>>().unwrap();
    assert_eq!(lazies.len(), 2);
    assert_eq!(built.get(), 0);
    assert_eq!([&lazies[1], &lazies[1], &lazies[0]].map(|lazy| *lazy.get().unwrap()), [0, 0, 1]);
    let factories = app.get::<Vec<Factory<u16, u8>>>().unwrap();
    assert!(factories.iter().map(|factory| *factory.create_with(5).unwrap()).eq([6, 10]));
    assert!(app.get::<Vec<Factory<A>>>().unwrap().is_empty());
}

#[test]
fn an_optional_handle_is_none_only_if_nothing_is_registered_and_is_checked_by_build() {
    let app = build(|s| {
        s.register(|| 1_u8);
        s.register(|| 2_u8).named("two");
        s.register(|some: Option<Lazy<u8>>, none: Option<Factory<A>>| Holds((some, none)))
            .using::<u8>("two");
    });
    let holder = app.resolve::<Holds<(Option<Lazy<u8>>, Option<Factory<A>>)>>().unwrap();
    let (some, none) = &holder.0;
    assert_eq!(*some.as_ref().unwrap().get().unwrap(), 2);
    assert!(none.is_none());
    problem(Captive, |s| {
        s.register(|| A).scoped();
        s.register(|_: Vec<Lazy<A>>| B).singleton();
    });
    problem(Ambiguous, |s| {
        for _ in 0..2 {
            s.register(|| A);
        }
        s.register(|_: Option<Factory<A>>| B);
    });
}

#[test]
fn an_async_constructor_takes_a_run_time_argument() {
    async fn fetch(page: u8, site: Arc<char>, _: Arc<A>) -> anyhow::Result<String> {
        pause().await;
        anyhow::ensure!(page > 0, "no page 0");
        Ok(format!("{site}/{page}"))
    }
    everywhere(|| async {
        let app = build(|services| {
            services.register_async(|| async { anyhow::Ok('w') });
            services.register(|| A);
            services.register_async_factory(fetch);
            services.decorate(|inner: Arc<String>| Arc::new(format!("<{inner}>")));
        });
        let pages = app.get::<Factory<String, u8>>().unwrap();
        assert_eq!(*pages.create_with_async(7).await.unwrap(), "<w/7>");
        says(&fails(Failed, pages.create_with_async(0).await), &["no page 0"]);
        fails(AsyncRequired, pages.create_with(7));
        says(&app.graph().to_string(), &["async, takes an argument"]);
    });
    let cached = |services: &mut Builder| {
        services.register_async_factory(|n: u8| async move { anyhow::Ok(n) }).singleton();
    };
    says(&problem(InvalidOption, cached), &["takes a run-time argument"]);
}

#[test]
fn a_name_and_an_argument_are_both_chosen_at_run_time() {
    struct Reports(Named<String, u16>);
    everywhere(|| async {
        let app = build(|services| {
            services.register_factory(|year: u16| format!("{year}.csv")).named("csv");
            services
                .register_async_factory(
                    |year: u16| async move { anyhow::Ok(format!("{year}.pdf")) },
                )
                .named("pdf");
            services.register(|| String::from("no argument")).named("plain");
            services.register(Reports).singleton();
        });
        let reports = &app.resolve::<Reports>().unwrap().0;
        assert_eq!(reports.names().collect::<Vec<_>>(), ["csv", "pdf"]);
        assert_eq!(*reports.get_with("csv", 2026).unwrap(), "2026.csv");
        assert_eq!(*reports.get_with_async("pdf", 2025).await.unwrap(), "2025.pdf");
        says(&fails(Missing, reports.get_with("cvs", 2026)), &["did you mean \"csv\""]);
        app.close().unwrap();
        fails(Closed, reports.get_with("csv", 2026));
    });
    let by_hand =
        Named::from_fn_with(["csv"], |name, year: u16| Ok(Arc::new(format!("{year}.{name}"))));
    assert_eq!(*by_hand.get_with("csv", 1999).unwrap(), "1999.csv");
    fails(Missing, by_hand.get_with("pdf", 1999));
}

#[test]
fn a_long_per_thread_chain_of_lazies_is_dropped_as_its_thread_exits() {
    struct Link(Lazy<Link>);
    struct Head(Arc<Link>);
    let app = build(|s| {
        s.register(Link);
        s.register(Head).per_thread();
    });
    let on_thread = app.clone();
    watchdog(move || {
        let mut link = on_thread.resolve::<Head>().unwrap().0.clone();
        for _ in 0..100_000 {
            link = link.0.get().unwrap();
        }
        // Thread-locals are destroyed in the reverse order of their first use. The next line drops
        // a `Lazy`. Any thread-local that this drop uses for the first time is therefore already
        // destroyed when the exiting thread drops the long chain.
        on_thread.resolve::<Link>().unwrap().0.get().unwrap();
    });
    app.close().unwrap();
}
