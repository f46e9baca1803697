//! Self-registration, which collects the types marked `#[inject(auto)]` from every crate of the program.

use crate::builder::Builder;

/// Describes one type that is marked `#[inject(auto)]`, so that `Builder::register_auto` can register the type. The
/// `inventory` crate collects these records from the whole program. This struct is not public API.
pub struct AutoRegistration {
    /// The type's module path and name.
    pub path: (&'static str, &'static str),
    /// The file, line and column of the type's definition. Types that are declared inside functions can share a module
    /// path and a name, so this position breaks the tie when the registrations are sorted.
    pub position: (&'static str, u32, u32),
    /// The function that registers the type.
    pub register: fn(&mut Builder),
}

inventory::collect!(AutoRegistration);

/// # Self-registration
///
/// A type that is marked `#[inject(auto)]` needs no registering call of its own. The method in this section registers
/// all such types at once.
impl Builder {
    /// Registers every type that is marked `#[inject(auto)]` or `#[injectable(auto)]`, in every crate of the program.
    /// This method needs the feature `auto`.
    ///
    /// The types are registered in the order of their module paths and then their names, so the order does not depend
    /// on the linker. A second call adds nothing, even on a fork or child.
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
    ///
    /// let app = services.build()?;
    /// assert!(app.contains::<Metrics>());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// The linker drops a crate that nothing refers to, together with its types. Keep such a crate with
    /// `use that_crate as _;`. The types of a crate that was built against another version of `container` are not
    /// found either, because each version has its own list.
    ///
    /// In WebAssembly, `use that_crate as _;` is not enough: the linker can still drop the types of other crates, and no
    /// error tells you. Set `lto = true` in each Cargo profile that you build for WebAssembly, or register those types
    /// with [`register_type`](Self::register_type).
    pub fn register_auto(&mut self) {
        if std::mem::replace(&mut self.registry.has_auto, true) {
            return;
        }
        let mut found: Vec<_> = inventory::iter::<AutoRegistration>().collect();
        found.sort_by_key(|marked| (marked.path, marked.position));
        let first = self.registry.descriptors.len();
        for marked in found {
            (marked.register)(self);
        }
        for descriptor in &mut self.registry.descriptors[first..] {
            descriptor.is_auto = true;
        }
    }
}
