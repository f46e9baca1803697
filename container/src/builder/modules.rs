//! Defines `Builder::include`, which calls a module once, however often the module is included. In this sense, a module
//! is a function that registers a group of services.

use std::any::TypeId;

use super::Builder;

/// # Modules
///
/// A module is a function that registers a group of services. The method in this section calls each module only once,
/// however often the module is included.
impl Builder {
    /// Calls a module, which is a function that registers services, unless that module has already been included.
    ///
    /// Each module can therefore include the modules that it depends on, and nothing is registered twice. A fork or
    /// child also skips the modules that its original container included.
    ///
    /// ```
    /// # use container::{Builder, Container};
    /// struct Clock;
    ///
    /// fn time(services: &mut Builder) {
    ///     services.register(|| Clock);
    /// }
    ///
    /// fn billing(services: &mut Builder) {
    ///     services.include(time);
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.include(billing);
    /// services.include(time);
    ///
    /// let app = services.build()?;
    /// assert_eq!(app.resolve_all::<Clock>()?.len(), 1);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// `include` recognizes a module by its type, so the module must be a named function or a closure that captures
    /// nothing. A function pointer or a capturing closure is a compile error, because different modules could then have
    /// the same type. Call such a module directly, and do not pass it to `include` as these examples do:
    ///
    /// ```compile_fail,E0080
    /// # use container::{Builder, Container};
    /// let pointer: fn(&mut Builder) = |_| {};
    /// Container::builder().include(pointer);
    /// ```
    ///
    /// ```compile_fail,E0080
    /// # use container::Container;
    /// # struct Server(u16);
    /// let port = 80;
    /// Container::builder().include(move |services| {
    ///     services.register(move || Server(port));
    /// });
    /// ```
    #[doc(alias("module", "submodule"))]
    pub fn include<F: FnOnce(&mut Self) + 'static>(&mut self, module: F) {
        const {
            assert!(
                size_of::<F>() == 0,
                "`include` takes a function by its name. A pointer, or a closure that captures, cannot be told from others of its type: call it yourself"
            );
        }
        if self.registry.included.insert(TypeId::of::<F>()) {
            module(self);
        }
    }
}
