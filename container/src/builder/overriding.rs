//! The `Builder` methods that change earlier registrations. `replace` and `remove` are mostly used in tests, for
//! example to swap a service for a mock. `select` chooses the default among several registrations of one type.

use std::panic::Location;
use std::sync::Arc;

use super::{Builder, Registration};
use crate::key::{Service, Type};
use crate::registrations::{Removal, Selection};

/// # Replacing, removing and selecting
///
/// These methods replace or remove a registered service, typically in a test, or choose which of several
/// implementations is the default.
impl Builder {
    /// Replaces the default registration of `T` with an existing value, which is typically a mock in a test.
    ///
    /// Every service that depends on `T` gets the value, and decorators of `T` still wrap it. To replace a named
    /// registration, chain [`named`](Registration::named). If there is nothing to replace, `build` reports
    /// [`Missing`](crate::ErrorKind::Missing). This call is short for `instance(value).replacing()`.
    ///
    /// ```
    /// # use container::{Container, bind};
    /// # use std::sync::Arc;
    /// trait Payments: Send + Sync {
    ///     fn charge(&self, cents: u32) -> bool;
    /// }
    /// # struct Bank;
    /// # impl Payments for Bank {
    /// #     fn charge(&self, _: u32) -> bool { true }
    /// # }
    ///
    /// struct AlwaysDeclined;
    /// impl Payments for AlwaysDeclined {
    ///     fn charge(&self, _: u32) -> bool {
    ///         false
    ///     }
    /// }
    ///
    /// let mut services = Container::builder();
    /// bind!(services, || Bank => dyn Payments);
    /// services.replace::<dyn Payments>(Arc::new(AlwaysDeclined));
    ///
    /// let app = services.build()?;
    /// assert!(!app.resolve::<dyn Payments>()?.charge(500));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// If every registration of `T` is a [factory](Self::register_factory), which is a constructor that takes an
    /// argument at run time, then `replace` replaces factories. The replacement ignores the argument and returns your
    /// value. Chain `named` to replace the factory with that name.
    ///
    /// `T` may have factories for several argument types. For each argument type, a `replace` without `named` replaces
    /// the factory that is used when no name is requested.
    #[track_caller]
    #[doc(alias("with_component_override", "with_provider_override", "override", "mock"))]
    pub fn replace<T: ?Sized + Service>(&mut self, instance: Arc<T>) -> Registration<'_, T> {
        self.instance(instance).replacing()
    }

    /// Removes every earlier registration that builds `T` or can be resolved as `T`, whether or not it has a name.
    ///
    /// A removed service is not built eagerly, and its background tasks do not run. It is not an error if the removal
    /// leaves a decorator with nothing to wrap. If no earlier registration matches, `build` reports
    /// [`Missing`](crate::ErrorKind::Missing).
    ///
    /// ```
    /// # use container::Container;
    /// struct Metrics;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Metrics).singleton().eager();
    /// services.remove::<Metrics>();
    ///
    /// let app = services.build()?;
    /// assert!(!app.contains::<Metrics>());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    #[doc(alias("RemoveAll"))]
    pub fn remove<T: ?Sized + Service>(&mut self) {
        self.add_removal(const { Type::of::<T>() });
    }

    /// Records that `remove` was called for `service`. The record gets the next serial number, so the removal later
    /// affects only the registrations that were made before this call.
    #[track_caller]
    fn add_removal(&mut self, service: Type) {
        let serial = self.registry.next_serial();
        self.registry.removals.push(Removal { serial, site: Location::caller(), service });
    }

    /// Makes the registration of `T` with this name the default. The default is the registration that `resolve` returns
    /// and that an `Arc<T>` parameter receives.
    ///
    /// Use this call to choose an implementation from the configuration. If no registration has the name, `build`
    /// reports that and lists the known names. A fork or child may select a different name.
    ///
    /// ```
    /// # use container::Container;
    /// struct Storage {
    ///     root: &'static str,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Storage { root: "/var/files" }).named("disk");
    /// services.register(|| Storage { root: "s3://files" }).named("cloud");
    /// services.select::<Storage>("cloud");
    ///
    /// let app = services.build()?;
    /// assert_eq!(app.resolve::<Storage>()?.root, "s3://files");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    pub fn select<T: ?Sized + Service>(&mut self, name: impl AsRef<str>) {
        self.registry.selections.push(Selection {
            site: Location::caller(),
            service: Type::of::<T>(),
            name: name.as_ref().into(),
            inherited: false,
        });
    }
}
