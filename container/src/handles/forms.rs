//! Lets a constructor take an `Option` or a `Vec` of `Lazy`, `Factory` or `ScopeFactory<T>` as a parameter. These three
//! types resolve a service on demand, and share the [`Handle`] trait.

use crate::engine::construction::arguments::Arguments;
use crate::registrations::{Cardinality, Shape};
use crate::typed::dependency;

// There is no blanket impl of `Dependency` for every `Handle`, because the compiler would then mention `Handle` in
// its errors about unrelated parameter types. Each handle type implements `Dependency` separately.
/// A dependency that resolves one particular registration later: a `Lazy`, a `Factory` or a `ScopeFactory<T>`.
///
/// Implementing this trait makes `Option<Self>` and `Vec<Self>` valid constructor parameters.
pub trait Handle: Sized + 'static {
    /// The description of a constructor parameter of this handle type, such as `Lazy<T>`. `build()` uses the
    /// description to find the registration that the parameter refers to, and to report a missing registration.
    const DEPENDENCY: Shape;

    /// Creates a handle, such as a `Lazy`, to pass to a constructor. The handle will resolve the service that
    /// `binding_id` identifies, from the container or scope that is supplying the constructor's `arguments`.
    fn new(arguments: &Arguments<'_>, binding_id: usize) -> Self;
}

dependency!(
    [H: Handle] Option<H>: H::DEPENDENCY.times(Cardinality::OneIfAny),
    |arguments| {
        let handle = match *arguments.handles() {
            [] => None,
            [binding_id, ..] => Some(H::new(arguments, binding_id)),
        };
        Some(handle)
    }
);

dependency!(
    [H: Handle] Vec<H>: H::DEPENDENCY.times(Cardinality::All),
    |arguments| {
        let binding_ids = arguments.handles();
        let mut handles = Self::with_capacity(binding_ids.len());
        for &binding_id in binding_ids {
            handles.push(H::new(arguments, binding_id));
        }
        Some(handles)
    }
);
