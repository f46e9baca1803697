//! Benchmarks of `resolve_async`, `resolve_all`, optional services and factories, against the same work by hand.

use std::sync::Arc;

use container::{Container, Factory};
use di::{ServiceCollection, singleton};
use froodi::DefaultScope::App;
use froodi::{Inject, async_impl, registry};
use futures_util::FutureExt;

use crate::stopwatch::{Stopwatch, consume};

/// The rows of this module's table. Each row has the group name of its cases, and a title.
pub const CALLS: [(&str, &str); 4] = [
    ("started", "`resolve_async` of a transient on a started async singleton"),
    ("all", "`resolve_all` of five singletons"),
    ("optional", "`get::<Option<Arc<T>>>()` of a singleton"),
    ("factory", "`Factory::create_with`"),
];

trait Plugin: Send + Sync {}

/// Declares structs that implement `Plugin`, with the attributes that dill needs.
macro_rules! declare_plugins {
    ($($name:ident)*) => {$(
        #[dill::component]
        #[dill::interface(dyn Plugin)]
        #[dill::scope(dill::scopes::Singleton)]
        struct $name {}

        impl Plugin for $name {}
    )*};
}

declare_plugins!(Csv Html Json Pdf Xml);

/// A singleton that stands for a connection pool.
pub struct Pool(pub u64);

/// A transient that depends on the [`Pool`].
pub struct Query {
    pub pool: Arc<Pool>,
}

/// A service that a factory builds from a run-time argument and the [`Pool`].
pub struct Report {
    pub year: u32,
    pub pool: Arc<Pool>,
}

pub fn add_all(watch: &mut Stopwatch) {
    add_by_hand(watch);
    add_ours(watch);
    add_peers(watch);
    add_parameter_forms(watch);
}

/// Adds the cases that compare a `&T` parameter with an `Arc<T>` parameter, for a transient that only reads a
/// singleton. The cases with two threads show the cost of contention on the `Arc`'s reference count.
fn add_parameter_forms(watch: &mut Stopwatch) {
    let mut services = Container::builder();
    services.register(|| Pool(1)).singleton();
    services.register(|pool: &Pool| pool.0);
    services.register(|pool: Arc<Pool>| pool.0 as i64);
    let app = services.build().unwrap();
    for threads in [1, 2] {
        watch.add_on_threads(
            format!("parameter/borrowed-{threads}"),
            threads,
            app.clone(),
            |app| {
                consume(app.resolve::<u64>().unwrap());
            },
        );
        watch.add_on_threads(format!("parameter/shared-{threads}"), threads, app.clone(), |app| {
            consume(app.resolve::<i64>().unwrap());
        });
    }
}

fn plugins() -> Vec<Arc<dyn Plugin>> {
    (0..5).map(|_| Arc::new(Csv {}) as _).collect()
}

fn add_by_hand(watch: &mut Stopwatch) {
    watch.add_on("started/hand", Arc::new(Pool(1)), |pool| {
        consume(async { Arc::new(Query { pool: pool.clone() }) }.now_or_never().unwrap());
    });
    watch.add_on("all/hand", plugins(), |all| consume(all.clone()));
    watch.add_on("optional/hand", Some(Arc::new(Pool(1))), |pool| consume(pool.clone()));
    watch.add_on("factory/hand", Arc::new(Pool(1)), |pool| {
        consume(Arc::new(Report { year: 2026, pool: pool.clone() }));
    });
}

fn add_ours(watch: &mut Stopwatch) {
    let mut services = Container::builder();
    services.register_async(|| async { container::anyhow::Ok(Pool(1)) }).singleton();
    services.register(|pool| Query { pool });
    services.register_factory(|year, pool| Report { year, pool });
    for _ in 0..5 {
        services.register(|| Csv {}).implements::<dyn Plugin>(|it| it).singleton();
    }
    let app = services.build().unwrap();
    app.start().now_or_never().unwrap().unwrap();
    assert_eq!(app.resolve_all::<dyn Plugin>().unwrap().len(), 5);

    watch.add_on("started/container", app.clone(), |app| {
        consume(app.resolve_async::<Query>().now_or_never().unwrap().unwrap());
    });
    watch.add_on("all/container", app.clone(), |app| {
        consume(app.resolve_all::<dyn Plugin>().unwrap());
    });
    watch.add_on("optional/container", app.clone(), |app| {
        consume(app.get::<Option<Arc<Pool>>>().unwrap());
    });
    let reports = app.get::<Factory<Report, u32>>().unwrap();
    watch.add_on("factory/container", (reports, app), |(reports, _)| {
        consume(reports.create_with(2026).unwrap());
    });
}

/// Adds the cases for the other container libraries, where a library has an equivalent call.
fn add_peers(watch: &mut Stopwatch) {
    let froodi = async_impl::Container::new(registry! {
        scope(App) [
            provide(async || Ok(Pool(1))),
            provide(async |Inject(pool)| Ok(Arc::new(Query { pool }))),
        ],
    });
    watch.add_on("started/froodi", froodi, |peer| {
        consume(peer.get_transient::<Arc<Query>>().now_or_never().unwrap().unwrap());
    });

    let mut more_di = ServiceCollection::new();
    let mut dill = dill::Catalog::builder();
    more_di.add(singleton::<Pool, Pool>().from(|_| Arc::new(Pool(1))));
    dill.add_value(Pool(1));
    macro_rules! plugins {
        ($($name:ident)*) => {$(
            more_di.add(singleton::<dyn Plugin, $name>().from(|_| Arc::new($name {})));
            dill.add::<$name>();
        )*};
    }
    plugins!(Csv Html Json Pdf Xml);
    let more_di = more_di.build_provider().unwrap();
    let dill = dill.build();
    let all_of_more_di =
        |peer: &di::ServiceProvider| peer.get_all::<dyn Plugin>().collect::<Vec<_>>();
    let all_of_dill = |peer: &dill::Catalog| peer.get::<dill::AllOf<dyn Plugin>>().unwrap();
    assert_eq!(all_of_more_di(&more_di).len(), 5);
    assert_eq!(all_of_dill(&dill).len(), 5);
    watch.add_on("all/more-di", more_di.clone(), move |peer| consume(all_of_more_di(peer)));
    watch.add_on("all/dill", dill.clone(), move |peer| consume(all_of_dill(peer)));
    watch.add_on("optional/more-di", more_di, |peer| consume(peer.get::<Pool>().unwrap()));
    watch.add_on("optional/dill", dill, |peer| {
        consume(peer.get::<dill::Maybe<dill::OneOf<Pool>>>().unwrap().unwrap());
    });
}
