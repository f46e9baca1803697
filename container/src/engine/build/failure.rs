//! Errors on the path between constructors.

use crate::error::{Error, Result};
use crate::trail::faults;

/// Where an error waits, while each constructor above it answers `None`.
///
/// An `Option` of a service comes back in registers, and leaves a constructor nothing to pass on. A
/// `Result` would cost each of them time and code.
#[derive(Default)]
pub(crate) struct Failure(Option<Error>);

impl Failure {
    /// Runs work that may leave an error.
    #[inline(always)]
    pub fn around<T>(work: impl FnOnce(&mut Self) -> Option<T>) -> Result<T> {
        let mut failure = Self::default();
        match work(&mut failure) {
            Some(done) => Ok(done),
            None => Err(failure.take()),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn catch<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.set(error)).ok()
    }

    /// Words the error of the constructor that is last on the trail.
    #[cold]
    pub fn blame_constructor(&mut self, cause: anyhow::Error) {
        self.set(faults::constructor_failed(cause));
    }

    #[cold]
    fn set(&mut self, error: Error) {
        self.0 = Some(error);
    }

    #[cold]
    fn take(&mut self) -> Error {
        self.0.take().expect("whoever answers `None` leaves an error")
    }
}
