//! Copies a `&T` argument of an async method whose future may outlive the reference.
//!
//! In `fn get(&self, key: &str) -> BoxFuture<'_, Value>`, the caller may drop `key` before polling the
//! future. A proxy calls the real method only when the future is polled, so it needs its own `key`.

use std::borrow::Borrow;

/// A type that a proxy can copy into a future, so that the future does not borrow the caller's value.
#[diagnostic::on_unimplemented(
    message = "a proxy cannot keep `&{Self}` until the future is polled",
    label = "the future may outlive this reference, and what it refers to is not `Clone`",
    note = "give the future the reference's lifetime, as in `fn get<'a>(&'a self, key: &'a Key) -> BoxFuture<'a, T>`"
)]
pub trait CopyArgument<'a> {
    /// Returns an owned copy of the value, made with `ToOwned`.
    fn copy(&self) -> CopiedArgument<'a, Self>;
}

#[diagnostic::do_not_recommend]
impl<'a, T: ?Sized + ToOwned<Owned: Send + Sync + 'a>> CopyArgument<'a> for T {
    fn copy(&self) -> CopiedArgument<'a, T> {
        CopiedArgument(Box::new(self.to_owned()))
    }
}

/// An owned copy of the value behind a `&T` argument. A proxy stores the copy in the future of an async
/// method, because the future may outlive the caller's reference.
// The copy is boxed as a trait object, so that this type is valid even if `T` is not `ToOwned`. For
// such a `T` the user gets one compile error where the copy is made, and not one for each use of the
// copy.
pub struct CopiedArgument<'a, T: ?Sized>(Box<dyn Borrow<T> + Send + Sync + 'a>);

/// Returns an owned copy of a `&T` argument, for a future that may outlive the reference.
pub fn copy_argument<'a, T: ?Sized + CopyArgument<'a>>(argument: &T) -> CopiedArgument<'a, T> {
    argument.copy()
}

impl<T: ?Sized> CopiedArgument<'_, T> {
    /// Returns a reference to the copy, which the proxy passes to the real method in place of the
    /// caller's reference.
    pub fn as_argument(&self) -> &T {
        Borrow::borrow(&*self.0)
    }
}
