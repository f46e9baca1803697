//! Tests starting async singletons that depend on each other only through delegates and handles.

use container::Resolver;
use futures_util::FutureExt;

use crate::prelude::*;

/// An async singleton. Each level but the last depends on the next through a `Delegated`.
struct Level<const N: usize>;
/// The service through which `Level<N>` depends on the next level.
struct Delegated<const N: usize>;

/// Registers the async singleton `Level<N>`, whose constructor logs `N`.
fn add_level<const N: usize>(services: &mut Builder, log: &Log) {
    let log = log.clone();
    let connect = move |_: Option<Arc<Delegated<N>>>| {
        log.push(N);
        pause().map(|()| anyhow::Ok(Level::<N>))
    };
    services.register_async(connect).singleton();
}

/// Builds a `Delegated<N>` after resolving `Level<NEXT>`, a dependency that the graph cannot see.
fn delegate<const N: usize, const NEXT: usize>(
    resolver: &Resolver<'_>,
) -> anyhow::Result<Arc<Delegated<N>>> {
    resolver.resolve::<Level<NEXT>>()?;
    Ok(Arc::new(Delegated))
}

#[test]
fn async_singletons_behind_delegates_start_in_any_order_of_registration() {
    everywhere(|| async {
        let levels = [add_level::<0>, add_level::<1>, add_level::<2>];
        for order in [[0, 1, 2], [2, 1, 0], [1, 0, 2]] {
            for starts_required in [true, false] {
                let log = Log::default();
                let app = build(|s| {
                    for level in order {
                        levels[level](s, &log);
                    }
                    s.delegate(delegate::<0, 1>);
                    s.delegate(delegate::<1, 2>).singleton();
                    s.require::<Level<0>>();
                    if starts_required {
                        s.start_required();
                    }
                });
                app.start().await.unwrap();
                assert_eq!(log.take(), ["2", "1", "0"]);
            }
        }
    });
}

#[test]
fn an_async_singleton_may_depend_on_a_constructor_that_uses_a_handle() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| {
            add_level::<0>(s, &log);
            add_level::<1>(s, &log);
            s.try_register(|next: Lazy<Level<1>>| next.get().map(|_| Delegated::<0>));
            s.require::<Level<0>>();
            s.start_required();
        });
        app.run(pause().then(|()| pause()).then(|()| pause()).then(|()| pause())).await.unwrap();
        assert_eq!(log.take(), ["1", "0"]);
    });
}

#[test]
fn a_delegate_that_needs_an_async_transient_still_fails_the_start() {
    everywhere(|| async {
        let log = Log::default();
        let app = build(|s| {
            add_level::<0>(s, &log);
            add_level::<2>(s, &log);
            s.register_async(|| async { anyhow::Ok(Level::<1>) });
            s.delegate(delegate::<0, 1>);
        });
        says(&fails(AsyncRequired, app.start().await), &["Level<1>", "async constructor"]);
    });
}
