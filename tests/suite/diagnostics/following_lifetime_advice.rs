//! Follows the advice on a forgotten lifetime exactly as it is written, and checks that the service
//! is then shared.

use crate::prelude::*;
use crate::support::advice::check_advice;
use crate::support::hints::Wire;

/// Returns whether two resolves of `T` in the same scope return the same instance.
fn is_shared<T: ?Sized + container::Service>(app: &Container) -> bool {
    let scope = app.scope();
    Arc::ptr_eq(&scope.resolve::<T>().unwrap(), &scope.resolve::<T>().unwrap())
}

#[test]
fn advice_gives_a_replacement_the_lifetime_of_the_replaced_service() {
    type WordRegistration<'a> = container::Registration<'a, String>;
    type SetLifetime = fn(WordRegistration<'_>) -> WordRegistration<'_>;
    /// Registers a real service with the given lifetime, and a replacement without a lifetime.
    fn fake(s: &mut Builder, set_real_lifetime: SetLifetime) -> WordRegistration<'_> {
        set_real_lifetime(word(s, "real"));
        word(s, "fake").replacing()
    }
    check_advice(
        |s| _ = fake(s, |real| real.singleton()),
        &[("add .singleton()", |s| _ = fake(s, |real| real.singleton()).singleton())],
        is_shared::<dyn Word>,
    );
    check_advice(
        |s| _ = fake(s, |real| real.scoped()),
        &[("add .scoped()", |s| _ = fake(s, |real| real.scoped()).scoped())],
        is_shared::<dyn Word>,
    );
    let intended: [Wire; 2] =
        [|s| _ = fake(s, |real| real.singleton()).transient(), |s| _ = fake(s, |real| real)];
    for wire in intended {
        assert!(wired(wire).graph().advice().is_empty());
    }
}

#[test]
fn advice_gives_a_lifetime_to_a_transaction_or_connection_with_several_dependents() {
    /// Registers `A` with a hook that receives the outcome, and two services that depend on `A`.
    fn transaction(s: &mut Builder) -> container::Registration<'_, A> {
        s.register(|_: Arc<A>| B);
        s.register(|_: Lazy<A>| C).scoped();
        s.register(|| A).on_dispose_with(|_, _| Ok(()))
    }
    /// Registers `A` with an async constructor that takes `D`. Only the transient `B` depends on
    /// `A` directly, but two services depend on `B`.
    fn connection<D: container::Dependency + Send>(
        s: &mut Builder,
    ) -> container::Registration<'_, A> {
        s.register(|| 1_u8).scoped();
        s.register(|_: Arc<A>| B);
        s.register(|_: Arc<B>| C);
        s.register(|_: Arc<B>| 'c');
        s.register_async(|_: D| async { anyhow::Ok(A) })
    }
    let is_shared = |app: &Container| {
        let scope = app.scope();
        let first = futures_executor::block_on(scope.resolve_async::<A>()).unwrap();
        let second = futures_executor::block_on(scope.resolve_async::<A>()).unwrap();
        Arc::ptr_eq(&first, &second)
    };
    check_advice(
        |s| _ = transaction(s),
        &[("add .scoped()", |s| _ = transaction(s).scoped())],
        is_shared,
    );
    type NoScopedDependency = Vec<Arc<u16>>;
    check_advice(
        |s| _ = connection::<NoScopedDependency>(s),
        &[("add .singleton()", |s| _ = connection::<NoScopedDependency>(s).singleton())],
        is_shared,
    );
    check_advice(
        |s| _ = connection::<Arc<u8>>(s),
        &[("add .scoped()", |s| _ = connection::<Arc<u8>>(s).scoped())],
        is_shared,
    );

    let intended: [Wire; 3] = [
        |s| _ = transaction(s).transient(),
        |s| {
            s.register(|| A).on_dispose(|_| Ok(()));
            s.register(|_: Arc<A>, _: Arc<A>| B);
        },
        |s| {
            s.register(|| A).on_dispose_with(|_, _| Ok(()));
            s.register(|_: Arc<A>| B);
        },
    ];
    for wire in intended {
        assert_eq!(wired(wire).graph().advice(), []);
    }
}
