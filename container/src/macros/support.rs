//! What generated code refers to besides the public API. Not public API: the two crates are
//! released in lockstep.

#[cfg(feature = "auto")]
pub use {crate::register::AutoRegistration, inventory};

use crate::link::Dependency;

/// Names a field's type, or fails to, with one error at that type and none where it is used.
pub trait Checked {
    type Itself;
}

impl<D: Dependency> Checked for D {
    type Itself = D;
}

/// Tells a plain constructor from a fallible one by its type, however that is spelled.
#[diagnostic::on_unimplemented(
    message = "a constructor of `{T}` cannot return `{Self}`",
    label = "expected `Self` or `Result<Self, E>`",
    note = "`E` must convert into `anyhow::Error`; for a future, write `async fn`"
)]
pub trait Constructed<T> {
    fn into_result(self) -> anyhow::Result<T>;
}

#[diagnostic::do_not_recommend]
impl<T> Constructed<T> for T {
    #[inline]
    fn into_result(self) -> anyhow::Result<T> {
        Ok(self)
    }
}

#[diagnostic::do_not_recommend]
impl<T, E: Into<anyhow::Error>> Constructed<T> for Result<T, E> {
    #[inline]
    fn into_result(self) -> anyhow::Result<T> {
        self.map_err(Into::into)
    }
}
