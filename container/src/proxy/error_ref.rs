//! The error of a reply, whatever its type.

use std::error::Error;
use std::fmt;

/// The error that a method returned, from [`Reply::error`](super::Reply::error).
///
/// An `ErrorRef` displays as the error does, or else as its `Debug` does, or else as the name of its type.
#[derive(Clone, Copy)]
pub struct ErrorRef<'a>(pub(super) Seen<'a>);

/// The most that the proxy can know of the type.
#[derive(Clone, Copy)]
pub(super) enum Seen<'a> {
    Anyhow(&'a anyhow::Error),
    Std(&'a (dyn Error + 'static)),
    Display(&'a dyn fmt::Display),
    Debug(&'a dyn fmt::Debug),
    TypeName(&'static str),
}

impl<'a> ErrorRef<'a> {
    /// The error, or the first of its causes, that is an `E`. This works if the method's error is an
    /// `anyhow::Error`, or a `std::error::Error` that borrows nothing, boxed or not.
    pub fn downcast_ref<E: Error + Send + Sync + 'static>(&self) -> Option<&'a E> {
        let in_chain = |error| anyhow::Chain::new(error).find_map(|cause| cause.downcast_ref());
        match self.0 {
            // Only anyhow can find a value that was added as context.
            Seen::Anyhow(error) => error.downcast_ref().or_else(|| in_chain(error.as_ref())),
            Seen::Std(error) => in_chain(error),
            Seen::Display(_) | Seen::Debug(_) | Seen::TypeName(_) => None,
        }
    }
}

impl fmt::Display for ErrorRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Seen::Anyhow(error) => fmt::Display::fmt(error, f),
            Seen::Std(error) => fmt::Display::fmt(error, f),
            Seen::Display(error) => error.fmt(f),
            Seen::Debug(error) => write!(f, "{error:?}"),
            Seen::TypeName(name) => f.write_str(name),
        }
    }
}

impl fmt::Debug for ErrorRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self:#}")
    }
}
