//! The calls that make `build` check more, or that inspect the wiring without building it.

use std::panic::Location;

use super::Builder;
use crate::graph::Graph;
use crate::key::{Service, Type};
use crate::registrations::{Required, Requirement};
use crate::wiring::Wiring;

/// # Checking the wiring
impl Builder {
    /// Says that application code resolves the default `T`, by hand or through the locator. `build` then
    /// checks that there is one, as it does for a parameter `Arc<T>`, here and in forks and children.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// trait Reports: Send + Sync {}
    ///
    /// let mut services = Container::builder();
    /// services.require::<dyn Reports>();
    /// assert_eq!(services.build().unwrap_err().problems()[0].kind(), ErrorKind::Missing);
    /// ```
    #[track_caller]
    pub fn require<T: ?Sized + Service>(&mut self) {
        self.add_requirement(const { Required::Type(Type::of::<T>()) });
    }

    /// Declares that application code resolves the `T` with this name, so that `build` checks that it is registered.
    #[track_caller]
    pub fn require_named<T: ?Sized + Service>(&mut self, name: impl AsRef<str>) {
        self.add_named_requirement(const { Type::of::<T>() }, name.as_ref());
    }

    /// Records that application code resolves the default registration of `service`.
    #[track_caller]
    pub(crate) fn add_requirement(&mut self, service: Required) {
        let requirement = Requirement { site: Location::caller(), service, name: None };
        self.declared.requirements.push(requirement);
    }

    /// Records that application code resolves the registration of `service` that is called `name`.
    #[track_caller]
    fn add_named_requirement(&mut self, service: Type, name: &str) {
        self.declared.requirements.push(Requirement {
            site: Location::caller(),
            service: Required::Type(service),
            name: Some(name.into()),
        });
    }

    /// Has [`start`](Container::start) and [`run`](Container::run) build the singletons that the
    /// [requirements](Self::require), tasks and eager services reach, here and in forks and children.
    ///
    /// A sync singleton that cannot be built then stops the start, unless it lies behind a `Lazy`, `Factory`
    /// or `Named`. An async one that nothing reaches is not built, so a test that mocks the pool's only user
    /// needs no database. A delegate's needs are unseen, so one that is reached has all async singletons built.
    ///
    /// The async singletons are built first, and then the sync ones. Those left out are logged at `INFO`.
    ///
    /// ```
    /// # use container::Container;
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.try_register(|| "eighty".parse::<u16>()).singleton();
    /// services.require::<u16>();
    /// services.start_required();
    /// let app = services.build()?;
    /// assert!(app.start().await.is_err());
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    pub fn start_required(&mut self) {
        self.declared.starts_required = true;
    }

    /// Makes `build` refuse what would otherwise be [warnings](Graph::warnings), here and in forks and
    /// children. The list is closed: no later release adds to it.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// async fn migrate() {}
    ///
    /// let mut services = Container::builder();
    /// services.strict();
    /// services.register(migrate).singleton().eager(); // its future would never be awaited
    /// assert_eq!(services.build().unwrap_err().problems()[0].kind(), ErrorKind::Suspicious);
    /// ```
    pub fn strict(&mut self) {
        self.declared.is_strict = true;
    }

    /// The wiring so far, with its problems, as data and as drawings. Builds nothing.
    pub fn graph(&self) -> Graph {
        let (wiring, findings) = Wiring::check(self.declared.clone());
        Graph::new(&wiring, findings)
    }
}
