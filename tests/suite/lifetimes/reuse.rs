//! Tests when per-thread, per-resolve and pooled instances are reused, and when they are disposed.

use std::sync::mpsc::channel;

use crate::prelude::*;

#[test]
fn a_per_thread_instance_is_disposed_when_its_thread_exits() {
    let log = Log::default();
    let app = build(|s| {
        s.register(|| A).on_dispose(log.hook("held"));
        s.register(|_: Arc<A>| B).per_thread().on_dispose_with(log.outcome());
        s.register(Holds::<Arc<B>>).per_thread().on_dispose(log.hook("dependent"));
    });
    let mine = app.resolve::<B>().unwrap();
    assert!(Arc::ptr_eq(&mine, &app.scope().resolve::<B>().unwrap()));
    let other = app.clone();
    let theirs = watchdog(move || Arc::downgrade(&other.resolve::<Holds<Arc<B>>>().unwrap().0));
    assert_eq!(theirs.strong_count(), 0);
    assert_eq!(log.take(), ["dependent", "Success", "held"]);
    assert!(Arc::ptr_eq(&mine, &app.resolve::<B>().unwrap()));
    drop(app);
    assert_eq!(log.take(), ["Dropped", "held"]);
    assert_eq!(Arc::strong_count(&mine), 1);
}

#[test]
fn a_per_thread_instance_is_disposed_with_its_container_while_the_thread_lives() {
    watchdog(|| {
        let log = Log::default();
        let app = build(|s| _ = s.register(|| A).per_thread().on_dispose(log.hook("A")));
        let (send, instance) = channel();
        // The thread stays alive until the test drops `release`.
        let (release, released) = channel::<()>();
        let thread = std::thread::spawn(move || {
            let weak = Arc::downgrade(&app.resolve::<A>().unwrap());
            send.send((weak, app)).unwrap();
            released.recv().unwrap_err();
        });
        let (weak, app) = instance.recv().unwrap();
        drop(app);
        assert_eq!(weak.strong_count(), 0);
        assert_eq!(log.take().len(), 1);
        drop(release);
        thread.join().unwrap();
        assert!(log.take().is_empty());
    });
}

#[test]
fn a_thread_keeps_its_instance_in_each_of_many_containers() {
    let apps: Vec<_> = (0..40).map(|_| build(|s| _ = s.register(|| A).per_thread())).collect();
    let instances: Vec<_> = apps.iter().map(|app| app.resolve::<A>().unwrap()).collect();
    for (app, instance) in apps.iter().zip(&instances) {
        assert!(Arc::ptr_eq(instance, &app.resolve().unwrap()));
    }
}

#[test]
fn a_singleton_may_depend_on_a_per_thread_service_only_through_a_handle() {
    let text = problem(Captive, |s| {
        s.register(|| A).per_thread();
        s.register(|_: Arc<A>| B);
        s.register(|_: Arc<B>| C).singleton();
    });
    says(&text, &["singleton C would keep per-thread A", "Factory"]);

    let app = build(|s| {
        s.register(Counter::default().numbers()).per_thread();
        s.register(Holds::<Arc<usize>>);
        s.register(|a: Lazy<usize>, b: Factory<usize>, c: Lazy<Holds<Arc<usize>>>| (a, b, c))
            .singleton();
    });
    let handles = app.resolve::<(Lazy<usize>, Factory<usize>, Lazy<Holds<Arc<usize>>>)>().unwrap();
    let read = move || {
        [*handles.0.get().unwrap(), *handles.1.create().unwrap(), *handles.2.get().unwrap().0]
    };
    assert_eq!(read(), [0, 0, 0]);
    // On another thread, the two direct handles return that thread's instance. The third handle has
    // cached a transient, which keeps the first thread's instance.
    assert_eq!(watchdog(read.clone()), [1, 1, 0]);
    assert_eq!(read(), [0, 0, 0]);
}

#[test]
fn a_per_resolve_instance_is_shared_within_a_single_top_level_resolve() {
    type N = Arc<usize>;
    let app = build(|s| {
        s.register(Counter::default().numbers()).per_resolve();
        s.delegate::<Holds<N>>(|resolver| Ok(Arc::new(Holds(resolver.resolve()?))));
        s.register(|n: N| *n as u8).singleton();
        s.try_register(|a: N, b: Arc<Holds<N>>, kept: Arc<u8>, c: N, later: Factory<usize>| {
            later.create().map(|later| [*a, *b.0, *c, usize::from(*kept), *later])
        });
    });
    assert_eq!(*app.resolve::<[usize; 5]>().unwrap(), [0, 0, 0, 1, 2]);
    assert_eq!(*app.scope().resolve::<[usize; 5]>().unwrap(), [3, 3, 3, 1, 4]);
}

#[test]
fn a_per_resolve_instance_is_released_when_the_resolve_ends() {
    let app = build(|s| _ = s.register(|| A).per_resolve());
    assert_eq!(Arc::strong_count(&app.resolve::<A>().unwrap()), 1);
}

#[test]
fn a_pool_reuses_free_instances_keeps_at_most_its_maximum_and_never_blocks() {
    let log = Log::default();
    let app = build(|s| {
        _ = s.register(Counter::default().numbers()).pooled(2).on_recycle(log.hook("recycled"))
    });
    let take = |count| (0..count).map(|_| app.resolve::<usize>().unwrap()).collect::<Vec<_>>();
    let weak: Vec<_> = take(3).iter().map(Arc::downgrade).collect();
    assert_eq!(weak.iter().map(|instance| instance.strong_count()).collect::<Vec<_>>(), [1, 1, 0]);
    assert!(log.take().is_empty());

    let mut again: Vec<_> = take(3).iter().map(|number| **number).collect();
    again.sort();
    assert_eq!(again, [0, 1, 3]);
    assert_eq!(log.take().len(), 2);
}

#[test]
fn an_instance_that_cannot_be_recycled_is_disposed_and_replaced() {
    let log = Log::default();
    let app = build(|s| {
        s.register(Counter::default().numbers())
            .pooled(1)
            .on_recycle(|n| if *n == 0 { anyhow::bail!("broken") } else { Ok(()) })
            .on_dispose_with(log.outcome());
    });
    assert_eq!([0; 3].map(|_| *app.resolve::<usize>().unwrap()), [0, 1, 1]);
    assert_eq!(log.take(), ["Failed"]);
    app.close().unwrap();
    assert_eq!(log.take(), ["Success"]);
}

#[test]
fn free_surplus_instances_are_disposed_with_their_transients() {
    let log = Log::default();
    let app = build(|s| {
        s.register(|| A).on_dispose(log.hook("held"));
        s.register(Holds::<Lazy<A>>).pooled(1);
    });
    let take = || {
        let holder = app.resolve::<Holds<Lazy<A>>>().unwrap();
        holder.0.get().unwrap();
        holder
    };
    let burst = [take(), take(), take()];
    assert!(log.take().is_empty());
    drop(burst);
    take();
    assert_eq!(log.take(), ["held", "held"]);
    app.close().unwrap();
    assert_eq!(log.take(), ["held"]);
}

#[test]
fn surplus_with_sync_hooks_is_disposed_even_if_another_service_has_an_async_hook() {
    let log = Log::default();
    let app = build(|s| {
        s.register(|| A).singleton().eager().on_dispose_async(log.async_hook("A"));
        s.register(|| B).pooled(1).on_dispose(log.hook("B"));
    });
    drop([0; 3].map(|_| app.resolve::<B>().unwrap()));
    app.resolve::<B>().unwrap();
    assert_eq!(log.take(), ["B", "B"]);
}

#[test]
fn surplus_with_async_hooks_is_reused_until_the_close() {
    let log = Log::default();
    let built = Counter::default();
    let app = build(|s| {
        _ = s.register(built.numbers()).pooled(1).on_dispose_async(log.async_hook("closed"))
    });
    for _ in 0..5 {
        drop([0; 3].map(|_| app.resolve::<usize>().unwrap()));
    }
    futures_executor::block_on(app.close_async()).unwrap();
    assert_eq!(built.get(), 3);
    assert_eq!(log.take().len(), 3);
}
