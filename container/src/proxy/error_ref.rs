//! The error of a reply, whatever its type.

use std::error::Error;
use std::fmt;

/// The error that a method returned, from [`Reply::error`](super::Reply::error).
///
/// An `ErrorRef` displays as the error does, or else as its `Debug` does, or else as the name of its type.
#[derive(Clone, Copy)]
pub struct ErrorRef<'a>(pub(super) ErrorView<'a>);

/// The most that the proxy can know of the type.
#[derive(Clone, Copy)]
pub(super) enum ErrorView<'a> {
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
            ErrorView::Anyhow(error) => error.downcast_ref().or_else(|| in_chain(error.as_ref())),
            ErrorView::Std(error) => in_chain(error),
            ErrorView::Display(_) | ErrorView::Debug(_) | ErrorView::TypeName(_) => None,
        }
    }
}

impl fmt::Display for ErrorRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            ErrorView::Anyhow(error) => fmt::Display::fmt(error, f),
            ErrorView::Std(error) => fmt::Display::fmt(error, f),
            ErrorView::Display(error) => error.fmt(f),
            ErrorView::Debug(error) => write!(f, "{error:?}"),
            ErrorView::TypeName(name) => f.write_str(name),
        }
    }
}

impl fmt::Debug for ErrorRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self:#}")
    }
}
