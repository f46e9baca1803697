//! Declaring scope inputs, which are the values that application code gives to each scope.

use super::Builder;
use super::entries::{BoxedBuild, Product};
use crate::key::Service;
use crate::registrations::Kind;

/// # Scope inputs
impl Builder {
    /// Declares a value that each scope is given with [`Scope::provide`](crate::Scope::provide).
    /// Services depend on it like on any scoped service. Several modules may declare the same one.
    #[track_caller]
    pub fn scope_input<T: ?Sized + Service>(&mut self) {
        self.add::<T>(const { &Product::nested(Kind::Input) }, BoxedBuild::Input);
    }

    /// Declares an input that a scope may lack, such as the user who is signed in. In such a scope
    /// `Option<Arc<T>>` is `None`, a `Vec` leaves it out, and `Arc<T>` is
    /// [`NotProvided`](crate::ErrorKind::NotProvided). It wins over [`scope_input`](Self::scope_input).
    #[track_caller]
    pub fn optional_scope_input<T: ?Sized + Service>(&mut self) {
        self.add::<T>(const { &Product::nested(Kind::Input) }, BoxedBuild::Input)
            .entry
            .is_optional = true;
    }
}
