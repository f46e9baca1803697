//! Self-registration: the types marked `#[inject(auto)]`, collected across crates.

use crate::builder::Builder;

/// What `#[inject(auto)]` submits. Not public API.
pub struct AutoRegistration {
    /// The type's module path and name.
    pub path: (&'static str, &'static str),
    /// The file, line and column, which tell apart types that are local to functions.
    pub position: (&'static str, u32, u32),
    /// Registers it.
    pub register: fn(&mut Builder),
}

inventory::collect!(AutoRegistration);

impl Builder {
    /// Registers every type marked `#[inject(auto)]`, in every crate of the program. Needs the
    /// feature `auto`.
    ///
    /// The order is by module path and then by type name, so it is the same on every run, whatever
    /// the link order. Calling this again, here or on a fork or child, adds nothing.
    ///
    /// The linker drops a crate that nothing refers to, and its types with it. Keep such a crate
    /// with `use that_crate as _;`. A crate that was built against another version of `container` has a list
    /// of its own, so its types are not found either.
    ///
    /// ```
    /// use container::{Container, Inject};
    ///
    /// #[derive(Inject)]
    /// #[inject(auto, singleton)]
    /// struct Metrics;
    ///
    /// let mut services = Container::builder();
    /// services.register_auto();
    /// let app = services.build()?;
    /// assert!(app.contains::<Metrics>());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn register_auto(&mut self) {
        if std::mem::replace(&mut self.declared.has_auto, true) {
            return;
        }
        let mut found: Vec<_> = inventory::iter::<AutoRegistration>().collect();
        found.sort_by_key(|it| (it.path, it.position));
        let first = self.declared.entries.len();
        found.into_iter().for_each(|it| (it.register)(self));
        self.declared.entries[first..].iter_mut().for_each(|entry| entry.is_auto = true);
    }
}
