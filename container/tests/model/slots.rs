//! Building once, and waiting for whoever builds.

use super::*;

#[test]
fn racing_resolves_build_once() {
    explore(|| {
        let mut services = Container::builder();
        services.register(Count::default).singleton();
        services.register(|count: Arc<Count>| count.bump()).scoped();
        let scope = services.build().unwrap().scope();
        let got = race::<3, _, _>(&scope, |it, _| *it.resolve::<usize>().unwrap());
        assert_eq!((got, scope.resolve::<Count>().unwrap().get()), ([0; 3], 1));
    });
}

#[test]
fn after_a_failure_one_waiter_tries_again() {
    explore(|| {
        let mut services = Container::builder();
        services.instance(Arc::new(Count::default()));
        let second_try =
            |count: Arc<Count>| Some(count.bump()).filter(|&n| n > 0).ok_or(std::fmt::Error);
        services.try_register(second_try).singleton();
        let app = services.build().unwrap();
        let mut got = race::<3, _, _>(&app, |it, _| it.resolve::<usize>().ok().map(|it| *it));
        got.sort();
        assert_eq!(got, [None, Some(1), Some(1)]);
    });
}

#[test]
fn a_cancelled_builder_leaves_no_waiter_stuck() {
    explore(|| {
        let mut services = Container::builder();
        services.instance(Arc::new(Count::default()));
        let slowly = |count: Arc<Count>| yield_now().map(move |()| anyhow::Ok(count.bump()));
        services.register_async(slowly).singleton();
        let app = services.build().unwrap();
        let got = race::<3, _, _>(&app, |it, number| match number {
            0 => it.resolve_async::<usize>().now_or_never().map_or(0, |it| *it.unwrap()),
            _ => *block_on(it.resolve_async::<usize>()).unwrap(),
        });
        assert_eq!((got, app.resolve::<Count>().unwrap().get()), ([0; 3], 1));
    });
}

#[test]
fn a_sync_caller_waits_for_an_async_one_that_has_nothing_left_to_await() {
    explore(|| {
        let mut services = Container::builder();
        services.register_async(|| async { anyhow::Ok(A) }).singleton();
        services.register_async(|| async { anyhow::Ok(Count::default()) }).scoped();
        services.register(|_: Arc<A>, count: Arc<Count>| count.bump()).scoped();
        let scope = services.build().unwrap().scope();
        block_on(scope.resolve_async::<A>()).and(block_on(scope.resolve_async::<Count>())).unwrap();
        let got = race::<2, _, _>(&scope, |it, number| match number {
            0 => *block_on(it.resolve_async::<usize>()).unwrap(),
            _ => *it.resolve::<usize>().unwrap(),
        });
        assert_eq!(got, [0; 2]);
    });
}

#[test]
fn a_lazy_is_built_once() {
    explore(|| {
        let count = Count::default();
        let mut services = Container::builder();
        services.register(move || count.bump());
        let app = services.build().unwrap();
        let lazy = app.get::<Lazy<usize>>().unwrap();
        assert_eq!(race::<3, _, _>(&lazy, |it, _| *it.get().unwrap()), [0; 3]);
    });
}

#[test]
fn a_cycle_entered_from_both_ends_is_an_error() {
    explore(|| {
        let mut services = Container::builder();
        services.delegate(|it| Ok(it.resolve::<B>().map(|_| Arc::new(A))?)).singleton();
        services.delegate(|it| Ok(it.resolve::<A>().map(|_| Arc::new(B))?)).singleton();
        let got = race::<2, _, _>(&services.build().unwrap(), |it, number| match number {
            0 => kind(&it.resolve::<A>()),
            _ => kind(&it.resolve::<B>()),
        });
        assert_eq!(got, [Some(ErrorKind::Cycle); 2]);
    });
}

#[test]
fn services_that_claim_their_slots_after_awaiting_are_built_once() {
    explore(|| {
        let mut services = Container::builder();
        let slowly = || yield_now().map(|()| anyhow::Ok(Count::default()));
        services.register_async(slowly).scoped();
        services.register(|count: Arc<Count>| count.bump()).scoped();
        services.register(|below: Arc<usize>, count: Arc<Count>| [*below, count.bump()]).scoped();
        let scope = services.build().unwrap().scope();
        let got =
            race::<3, _, _>(&scope, |it, _| *block_on(it.resolve_async::<[usize; 2]>()).unwrap());
        assert_eq!((got, scope.resolve::<Count>().unwrap().get()), ([[0, 1]; 3], 2));
    });
}

#[test]
fn a_claim_finds_its_slot_after_the_table_was_rebuilt() {
    explore(|| {
        let mut services = Container::builder();
        services.instance(Arc::new(Count::default()));
        services.try_register(|| Err::<A, _>(std::fmt::Error)).scoped();
        services.register(|count: Arc<Count>| count.bump()).scoped();
        (0..8_u8).for_each(|n| _ = services.register(move || n).scoped());
        let scope = services.build().unwrap().scope();
        // This leaves a removed slot, so that rebuilding the table moves all the others.
        assert_eq!(kind(&scope.resolve::<A>()), Some(ErrorKind::Failed));
        let got = race::<2, _, _>(&scope, |it, number| match number {
            0 => *it.resolve::<usize>().unwrap(),
            _ => it.resolve_all::<u8>().unwrap().iter().map(|n| usize::from(**n)).sum(),
        });
        assert_eq!((got, *scope.resolve::<usize>().unwrap()), ([0, 28], 0));
    });
}

#[test]
fn an_input_has_one_value_when_providing_races_with_using_the_outer_one() {
    explore(|| {
        let mut services = Container::builder();
        services.scope_input::<u8>();
        let outer = services.build().unwrap().scope();
        outer.provide(Arc::new(1_u8)).unwrap();
        let inner = outer.scope();
        let got = race::<2, _, _>(&inner, |it, number| match number {
            0 => it.provide(Arc::new(2_u8)).map_or(1, |()| 2),
            _ => *it.resolve::<u8>().unwrap(),
        });
        assert_eq!(got, [*inner.resolve::<u8>().unwrap(); 2]);
    });
}
