//! The same four workloads, wired by each contender as its own documentation advises.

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

pub const WORKLOADS: [&str; 4] = ["singleton", "transient", "graph", "scope"];
pub const PEERS: [&str; 4] = ["froodi", "dill", "ferrous-di", "more-di"];

/// Adds each contender's workloads, as `workload/contender`.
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

/// A pointer to a service, of whichever sort the contender hands out.
pub trait Handle {
    fn services(&self) -> usize;
    fn address(&self) -> *const ();
}

macro_rules! handles {
    ($($Pointer:ty),*) => {$(
        impl<T: ?Sized + Size> Handle for $Pointer {
            fn services(&self) -> usize {
                T::size(self)
            }

            fn address(&self) -> *const () {
                std::ptr::from_ref::<T>(self).cast()
            }
        }
    )*};
}

handles!(std::sync::Arc<T>, Box<T>);

impl<T: ?Sized + Size> Size for Box<T> {
    fn size(&self) -> usize {
        T::size(self)
    }
}

pub trait Contender: 'static {
    fn singleton(&self) -> impl Handle;
    fn transient(&self) -> impl Handle;
    fn graph(&self) -> impl Handle;
    /// Opens a scope, resolves from it, and drops it. `None` if there are no scopes.
    fn scope(&self) -> Option<impl Handle>;
}

fn add<C: Contender>(watch: &mut Stopwatch, name: &str, wire: fn() -> C) {
    let it = wire();
    assert_eq!([it.singleton().services(), it.transient().services()], [1, 1]);
    assert_eq!(it.graph().services(), 10, "{name} builds another graph");
    assert_eq!(it.singleton().address(), it.singleton().address(), "{name} repeats a singleton");
    assert_ne!(it.graph().address(), it.graph().address(), "{name} keeps a transient");
    watch.add_on(format!("singleton/{name}"), wire(), |it| consume(it.singleton()));
    watch.add_on(format!("transient/{name}"), wire(), |it| consume(it.transient()));
    watch.add_on(format!("graph/{name}"), wire(), |it| consume(it.graph()));
    if let (Some(one), Some(other)) = (it.scope(), it.scope()) {
        assert!(one.services() == 3 && one.address() != other.address(), "{name} shares a scope");
        watch.add_on(format!("scope/{name}"), wire(), |it| consume(it.scope()));
    }
}
