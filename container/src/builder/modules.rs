//! Modules, which are functions that register a group of services.

use std::any::TypeId;

use super::Builder;

/// # Modules
impl Builder {
    /// Calls a module's function, unless it has been included already: here, or in the container that this
    /// builder was forked from or is a child of. So several modules can each include what they need.
    ///
    /// ```
    /// # use container::{Builder, Container};
    /// fn clock(services: &mut Builder) {
    ///     services.register(std::time::Instant::now);
    /// }
    ///
    /// fn billing(services: &mut Builder) {
    ///     services.include(clock);
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.include(billing);
    /// services.include(clock);
    /// let app = services.build()?;
    /// assert_eq!(app.resolve_all::<std::time::Instant>()?.len(), 1);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// A function is known by its type. Pointers to different functions share one type, and so do the
    /// closures of one line that capture different values. Neither compiles:
    ///
    /// ```compile_fail,E0080
    /// # use container::{Builder, Container};
    /// let pointer: fn(&mut Builder) = |_| {};
    /// Container::builder().include(pointer);
    /// ```
    ///
    /// ```compile_fail,E0080
    /// # use container::Container;
    /// let port = 80_u16;
    /// Container::builder().include(move |services| _ = services.register(move || port));
    /// ```
    #[doc(alias("module", "submodule"))]
    pub fn include<F: FnOnce(&mut Self) + 'static>(&mut self, module: F) {
        const {
            assert!(
                size_of::<F>() == 0,
                "`include` takes a function by its name. A pointer, or a closure that captures, cannot be told from others of its type: call it yourself"
            );
        }
        if self.declared.included.insert(TypeId::of::<F>()) {
            module(self);
        }
    }
}
