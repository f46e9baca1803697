//! A handle as a parameter: alone, in an `Option` or in a `Vec`.

use crate::engine::construction::arguments::Arguments;
use crate::registrations::{Cardinality, Shape};
use crate::typed::dependency;

/// A handle to one registration.
pub trait Handle: Sized + 'static {
    const DEPENDENCY: Shape;

    fn new(arguments: &Arguments<'_>, binding_id: usize) -> Self;
}

/// Makes a [`Handle`] a dependency. A blanket impl would have the compiler name `Handle` in its errors
/// about any other type.
macro_rules! handle {
    ([$($generics:tt)*] $handle:ty) => {
        $crate::typed::dependency!(
            [$($generics)*] $handle: <Self as $crate::handles::Handle>::DEPENDENCY,
            |arguments| {
                let binding_id = arguments.handles()[0];
                Some($crate::handles::Handle::new(arguments, binding_id))
            }
        );
    };
}

pub(crate) use handle;

dependency!(
    [H: Handle] Option<H>: H::DEPENDENCY.times(Cardinality::OneIfAny),
    |arguments| Some(match *arguments.handles() {
        [] => None,
        [binding_id, ..] => Some(H::new(arguments, binding_id)),
    })
);

dependency!(
    [H: Handle] Vec<H>: H::DEPENDENCY.times(Cardinality::All),
    |arguments| {
        let bindings = arguments.handles();
        let mut all = Self::with_capacity(bindings.len());
        for &binding_id in bindings {
            all.push(H::new(arguments, binding_id));
        }
        Some(all)
    }
);
