//! Defines [`Container::builder`], the starting point for creating a container. The module also makes the compiler
//! suggest that method to users who try `Container::new()`.
//!
//! To create a builder from an existing container, see the module `forking`.

use super::Builder;
use crate::resolve::Container;

/// Defines a private function `new` on each listed type, only to improve a compiler error.
///
/// Many users first try `Container::new()` or `Builder::new()`. The error about a private function quotes the line that
/// defines the function, and a comment on that line says what to call instead.
macro_rules! private_new_with_hint {
    ($($type:ty),*) => {$(
        #[expect(dead_code, clippy::new_ret_no_self, reason = "only the compiler's error shows it")]
        impl $type {
            fn new() {} // Start with `Container::builder()`, and call `build()` on the result.
        }
    )*};
}

private_new_with_hint!(Container, Builder);

/// # Creating a container
///
/// The method in this section returns the builder with which you create a container.
impl Container {
    /// Returns an empty [`Builder`]. Register your services on the builder, and then call [`build`](Builder::build) to
    /// get the container.
    ///
    /// ```
    /// # use container::Container;
    /// struct Clock;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Clock).singleton();
    ///
    /// let app = services.build()?;
    /// assert!(app.resolve::<Clock>().is_ok());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[doc(alias("new", "Create", "ServiceCollection"))]
    pub fn builder() -> Builder {
        Builder::default()
    }
}
