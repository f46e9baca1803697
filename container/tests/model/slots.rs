//! Checks that a cached service is built once, and that every caller that waits for it is woken.

use super::*;

#[test]
fn racing_resolves_build_once() {
    explore(|| {
        let mut services = Container::builder();
        services.register(Counter::default).singleton();
        services.register(|counter: Arc<Counter>| counter.increment()).scoped();
        let scope = services.build().unwrap().scope();

        let values = race::<3, _, _>(&scope, |scope, _| *scope.resolve::<usize>().unwrap());

        assert_eq!(values, [0; 3]);
        assert_eq!(scope.resolve::<Counter>().unwrap().get(), 1);
    });
}

#[test]
fn after_a_failure_one_waiter_tries_again() {
    explore(|| {
        let mut services = Container::builder();
        services.instance(Arc::new(Counter::default()));
        let fail_the_first_time = |attempts: Arc<Counter>| match attempts.increment() {
            0 => Err(std::fmt::Error),
            attempt => Ok(attempt),
        };
        services.try_register(fail_the_first_time).singleton();
        let app = services.build().unwrap();

        let mut values =
            race::<3, _, _>(&app, |app, _| app.resolve::<usize>().ok().map(|value| *value));

        values.sort();
        assert_eq!(values, [None, Some(1), Some(1)]);
    });
}

#[test]
fn a_cancelled_builder_leaves_no_waiter_stuck() {
    explore(|| {
        let mut services = Container::builder();
        services.instance(Arc::new(Counter::default()));
        let build_after_yielding =
            |counter: Arc<Counter>| yield_now().map(move |()| anyhow::Ok(counter.increment()));
        services.register_async(build_after_yielding).singleton();
        let app = services.build().unwrap();

        let values = race::<3, _, _>(&app, |app, index| match index {
            // This thread polls its resolve once and then drops it, perhaps while it has the claim.
            0 => app.resolve_async::<usize>().now_or_never().map_or(0, |value| *value.unwrap()),
            _ => *block_on(app.resolve_async::<usize>()).unwrap(),
        });

        assert_eq!(values, [0; 3]);
        assert_eq!(app.resolve::<Counter>().unwrap().get(), 1);
    });
}

#[test]
fn a_sync_caller_waits_for_an_async_caller_that_has_nothing_left_to_await() {
    explore(|| {
        let mut services = Container::builder();
        services.register_async(|| async { anyhow::Ok(A) }).singleton();
        services.register_async(|| async { anyhow::Ok(Counter::default()) }).scoped();
        services.register(|_: Arc<A>, counter: Arc<Counter>| counter.increment()).scoped();
        let scope = services.build().unwrap().scope();
        block_on(scope.resolve_async::<A>()).unwrap();
        block_on(scope.resolve_async::<Counter>()).unwrap();

        let values = race::<2, _, _>(&scope, |scope, index| match index {
            0 => *block_on(scope.resolve_async::<usize>()).unwrap(),
            _ => *scope.resolve::<usize>().unwrap(),
        });

        assert_eq!(values, [0; 2]);
    });
}

#[test]
fn a_lazy_is_built_once() {
    explore(|| {
        let counter = Counter::default();
        let mut services = Container::builder();
        services.register(move || counter.increment());
        let app = services.build().unwrap();
        let lazy = app.get::<Lazy<usize>>().unwrap();

        let values = race::<3, _, _>(&lazy, |lazy, _| *lazy.get().unwrap());

        assert_eq!(values, [0; 3]);
    });
}

#[test]
fn a_cycle_entered_from_both_ends_is_an_error() {
    explore(|| {
        let mut services = Container::builder();
        services.delegate(|resolver| Ok(resolver.resolve::<B>().map(|_| Arc::new(A))?)).singleton();
        services.delegate(|resolver| Ok(resolver.resolve::<A>().map(|_| Arc::new(B))?)).singleton();
        let app = services.build().unwrap();

        let errors = race::<2, _, _>(&app, |app, index| match index {
            0 => error_kind(&app.resolve::<A>()),
            _ => error_kind(&app.resolve::<B>()),
        });

        assert_eq!(errors, [Some(ErrorKind::Cycle); 2]);
    });
}

#[test]
fn services_that_claim_their_slots_after_awaiting_are_built_once() {
    explore(|| {
        let mut services = Container::builder();
        let build_after_yielding = || yield_now().map(|()| anyhow::Ok(Counter::default()));
        services.register_async(build_after_yielding).scoped();
        services.register(|counter: Arc<Counter>| counter.increment()).scoped();
        services
            .register(|first: Arc<usize>, counter: Arc<Counter>| [*first, counter.increment()])
            .scoped();
        let scope = services.build().unwrap().scope();

        let values = race::<3, _, _>(&scope, |scope, _| {
            *block_on(scope.resolve_async::<[usize; 2]>()).unwrap()
        });

        assert_eq!(values, [[0, 1]; 3]);
        assert_eq!(scope.resolve::<Counter>().unwrap().get(), 2);
    });
}

#[test]
fn a_claim_finds_its_slot_after_the_table_was_rebuilt() {
    explore(|| {
        let mut services = Container::builder();
        services.instance(Arc::new(Counter::default()));
        services.try_register(|| Err::<A, _>(std::fmt::Error)).scoped();
        services.register(|counter: Arc<Counter>| counter.increment()).scoped();
        // Resolving these services makes the scope's table outgrow its first allocation.
        for number in 0..8_u8 {
            services.register(move || number).scoped();
        }
        let scope = services.build().unwrap().scope();
        // The failure leaves a removed slot, which rebuilding the table discards.
        assert_eq!(error_kind(&scope.resolve::<A>()), Some(ErrorKind::Failed));

        let values = race::<2, _, _>(&scope, |scope, index| match index {
            0 => *scope.resolve::<usize>().unwrap(),
            _ => {
                let numbers = scope.resolve_all::<u8>().unwrap();
                numbers.iter().map(|number| usize::from(**number)).sum()
            }
        });

        assert_eq!(values, [0, 28]);
        assert_eq!(*scope.resolve::<usize>().unwrap(), 0);
    });
}

#[test]
fn an_input_has_one_value_when_providing_races_with_using_the_outer_value() {
    explore(|| {
        let mut services = Container::builder();
        services.scope_input::<u8>();
        let outer = services.build().unwrap().scope();
        outer.provide(Arc::new(1_u8)).unwrap();
        let inner = outer.scope();

        let values = race::<2, _, _>(&inner, |inner, index| match index {
            // `provide` fails if the other thread has already used the outer scope's value.
            0 => inner.provide(Arc::new(2_u8)).map_or(1, |()| 2),
            _ => *inner.resolve::<u8>().unwrap(),
        });

        assert_eq!(values, [*inner.resolve::<u8>().unwrap(); 2]);
    });
}
