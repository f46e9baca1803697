//! A handle as a parameter: alone, in an `Option` or in a `Vec`.

use crate::engine::Arguments;
use crate::registrations::{Quantity, Shape};
use crate::typed::dependency;

/// A handle to one registration.
pub trait Handle: Sized + 'static {
    const NEED: Shape;

    fn new(arguments: &Arguments<'_>, offer_id: usize) -> Self;
}

/// Makes a [`Handle`] a dependency. A blanket impl would have the compiler name `Handle` in its errors
/// about any other type.
macro_rules! handle {
    ([$($generics:tt)*] $handle:ty) => {
        $crate::typed::dependency!(
            [$($generics)*] $handle: <Self as $crate::handles::Handle>::NEED,
            |arguments| {
                let offer_id = arguments.handles()[0];
                Some($crate::handles::Handle::new(arguments, offer_id))
            }
        );
    };
}

pub(crate) use handle;

dependency!(
    [H: Handle] Option<H>: H::NEED.times(Quantity::OneIfAny),
    |arguments| Some(match *arguments.handles() {
        [] => None,
        [offer_id, ..] => Some(H::new(arguments, offer_id)),
    })
);

dependency!(
    [H: Handle] Vec<H>: H::NEED.times(Quantity::All),
    |arguments| {
        let offers = arguments.handles();
        let mut all = Self::with_capacity(offers.len());
        for &offer_id in offers {
            all.push(H::new(arguments, offer_id));
        }
        Some(all)
    }
);
