//! Changing what earlier calls registered: replacing or removing a service, and selecting the default.

use std::panic::Location;
use std::sync::Arc;

use super::{Builder, Registration};
use crate::key::{Service, Type};
use crate::registrations::{Removal, Selection};

/// # Replacing, removing and selecting
impl Builder {
    /// Puts a ready value in the place of the default `T`: short for
    /// `instance(value).replacing()`. See [`Container::fork`] for an example.
    ///
    /// If there is no plain `T` to replace, the value stands in for the [factories](Self::register_factory)
    /// of `T`: the default of each argument type, or the one that is [named](Registration::named). Each
    /// call then gives the value, and drops its argument.
    #[track_caller]
    #[doc(alias("with_component_override", "with_provider_override", "override", "mock"))]
    pub fn replace<T: ?Sized + Service>(&mut self, instance: Arc<T>) -> Registration<'_, T> {
        self.instance(instance).replacing()
    }

    /// Drops the earlier registrations that build or offer `T`, named or not, with their eagerness
    /// and tasks. Their decorators may then wrap nothing. Removing nothing is a
    /// [`Missing`](crate::ErrorKind::Missing) problem.
    ///
    /// ```
    /// # use container::Container;
    /// struct Metrics;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Metrics).singleton().eager();
    /// services.remove::<Metrics>();
    /// let app = services.build()?;
    /// assert!(!app.contains::<Metrics>());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    #[doc(alias("RemoveAll"))]
    pub fn remove<T: ?Sized + Service>(&mut self) {
        self.add_removal(const { Type::of::<T>() });
    }

    /// Records a call of `remove`, which applies to the registrations with lower serial numbers.
    #[track_caller]
    fn add_removal(&mut self, service: Type) {
        let serial = self.declared.next_serial();
        self.declared.removals.push(Removal { serial, site: Location::caller(), service });
    }

    /// Makes the registration of `T` with this name the default. `build` reports an unknown name
    /// and lists the known ones. A fork or child may select another.
    #[track_caller]
    pub fn select<T: ?Sized + Service>(&mut self, name: impl AsRef<str>) {
        self.declared.selections.push(Selection {
            site: Location::caller(),
            service: Type::of::<T>(),
            name: name.as_ref().into(),
            inherited: false,
        });
    }
}
