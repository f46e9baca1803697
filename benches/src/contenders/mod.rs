//! The four basic workloads, implemented for each container library in the way that its documentation recommends.

mod closures;
mod dill;
mod ferrous_di;
mod froodi;
mod hand;
mod more_di;
pub mod ours;
mod shaku;

use crate::services::Size;
use crate::stopwatch::{Stopwatch, consume};

/// The names of the four basic workloads, which are the methods of [`Contender`].
pub const WORKLOADS: [&str; 4] = ["singleton", "transient", "graph", "scope"];
/// The names of the other libraries that, like this container, wire services at run time.
pub const PEERS: [&str; 4] = ["froodi", "dill", "ferrous-di", "more-di"];

/// Adds a case for each workload and each library, with a name such as `graph/froodi`.
pub fn add_all(watch: &mut Stopwatch) {
    add(watch, "hand", hand::wire);
    add(watch, "container", || ours::services().build().unwrap());
    add(watch, "froodi", froodi::wire);
    add(watch, "dill", dill::wire);
    add(watch, "ferrous-di", ferrous_di::wire);
    add(watch, "more-di", more_di::wire);
    add(watch, "shaku", shaku::wire);
    add(watch, "closures", closures::wire);
}

/// A smart pointer to a resolved service. Depending on the library, the pointer is an `Arc` or a `Box`.
pub trait ServicePointer {
    /// Returns the number of services in the service's dependency tree, including the service itself.
    fn service_count(&self) -> usize;
    /// Returns the service's address, which shows whether two pointers refer to the same instance.
    fn address(&self) -> *const ();
}

macro_rules! impl_service_pointer {
    ($($Pointer:ty),*) => {$(
        impl<T: ?Sized + Size> ServicePointer for $Pointer {
            fn service_count(&self) -> usize {
                T::size(self)
            }

            fn address(&self) -> *const () {
                std::ptr::from_ref::<T>(self).cast()
            }
        }
    )*};
}

impl_service_pointer!(std::sync::Arc<T>, Box<T>);

impl<T: ?Sized + Size> Size for Box<T> {
    fn size(&self) -> usize {
        T::size(self)
    }
}

/// A container library, or a baseline such as wiring by hand, that can run the four basic workloads.
pub trait Contender: 'static {
    /// Resolves a singleton.
    fn singleton(&self) -> impl ServicePointer;
    /// Resolves a transient that has no dependencies.
    fn transient(&self) -> impl ServicePointer;
    /// Resolves a transient that depends on three singletons and three other transients.
    fn graph(&self) -> impl ServicePointer;
    /// Opens a scope, resolves a scoped service, and drops the scope. Returns `None` if the library has no scopes.
    fn scope(&self) -> Option<impl ServicePointer>;
}

/// Checks that one library builds the expected services with the expected lifetimes, and adds its cases.
fn add<C: Contender>(watch: &mut Stopwatch, name: &str, wire: fn() -> C) {
    let contender = wire();
    assert_eq!(contender.singleton().service_count(), 1);
    assert_eq!(contender.transient().service_count(), 1);
    assert_eq!(contender.graph().service_count(), 10, "{name} builds another graph");
    assert_eq!(
        contender.singleton().address(),
        contender.singleton().address(),
        "{name} repeats a singleton"
    );
    assert_ne!(
        contender.graph().address(),
        contender.graph().address(),
        "{name} keeps a transient"
    );
    watch.add_on(format!("singleton/{name}"), wire(), |contender| consume(contender.singleton()));
    watch.add_on(format!("transient/{name}"), wire(), |contender| consume(contender.transient()));
    watch.add_on(format!("graph/{name}"), wire(), |contender| consume(contender.graph()));
    if let Some(one) = contender.scope() {
        let other = contender.scope().unwrap();
        assert!(
            one.service_count() == 3 && one.address() != other.address(),
            "{name} shares a scope"
        );
        watch.add_on(format!("scope/{name}"), wire(), |contender| consume(contender.scope()));
    }
}
