//! The `Builder` methods for checking an application's registrations. `require` and `strict` make `build` report more
//! mistakes, and `start_required` chooses which singletons are built at start-up. `graph` returns the dependency graph
//! without building a container.

use std::panic::Location;

use super::Builder;
use crate::graph::Graph;
use crate::key::{Service, Type};
use crate::registrations::{Required, Requirement};
use crate::wiring::Wiring;

/// # Checking the wiring
///
/// These methods declare which services the application needs, make `build` stricter, and let you inspect the
/// dependencies before you build the container.
impl Builder {
    /// Declares that application code resolves the default `T`, so that `build` fails if there is no such service.
    ///
    /// `build` checks the parameters of constructors, but it cannot see a call of `resolve` or of the locator. With
    /// this declaration, `build` checks `T` as it would check a parameter `Arc<T>`. Forks and children inherit the
    /// requirement.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// trait Reports: Send + Sync {}
    ///
    /// let mut services = Container::builder();
    /// services.require::<dyn Reports>();
    ///
    /// let report = services.build().unwrap_err();
    /// assert_eq!(report.problems()[0].kind(), ErrorKind::Missing);
    /// ```
    ///
    /// A required service counts as used, both for [`start_required`](Self::start_required) and for the
    /// [advice](Graph::advice) on unused services.
    #[track_caller]
    pub fn require<T: ?Sized + Service>(&mut self) {
        self.add_requirement(const { Required::Type(Type::of::<T>()) });
    }

    /// Declares that application code resolves the `T` with this name, so that `build` fails if there is no such
    /// service.
    ///
    /// `build` checks the parameters of constructors, but it cannot see a call of `resolve_named`. With this
    /// declaration, `build` reports an unknown name as [`Missing`](crate::ErrorKind::Missing), and lists the known
    /// names. Forks and children inherit the requirement.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// struct Pool;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Pool).named("primary");
    /// services.require_named::<Pool>("replica");
    ///
    /// let report = services.build().unwrap_err();
    /// assert_eq!(report.problems()[0].kind(), ErrorKind::Missing);
    /// assert!(report.to_string().contains(r#"known names: "primary""#));
    /// ```
    ///
    /// A required service counts as used, both for [`start_required`](Self::start_required) and for the
    /// [advice](Graph::advice) on unused services.
    #[track_caller]
    pub fn require_named<T: ?Sized + Service>(&mut self, name: impl AsRef<str>) {
        self.add_named_requirement(const { Type::of::<T>() }, name.as_ref());
    }

    /// Records that application code resolves the default registration of `service`, so that `build` checks that
    /// dependency as it checks a constructor's parameter.
    #[track_caller]
    pub(crate) fn add_requirement(&mut self, service: Required) {
        let requirement = Requirement { site: Location::caller(), service, name: None };
        self.registry.requirements.push(requirement);
    }

    /// Records that application code resolves the registration of `service` that is called `name`, so that `build`
    /// fails if there is no such registration.
    #[track_caller]
    fn add_named_requirement(&mut self, service: Type, name: &str) {
        self.registry.requirements.push(Requirement {
            site: Location::caller(),
            service: Required::Type(service),
            name: Some(name.into()),
        });
    }

    /// Makes [`start`](crate::Container::start) and [`run`](crate::Container::run) build the singletons that the
    /// application uses, whether they are sync or async.
    ///
    /// By default, `start` and `run` build every async singleton and every eager singleton. With this setting, they
    /// begin with the services that are eager, have a background task, or were passed to [`require`](Self::require).
    /// They build the singletons among those services and their dependencies, except for sync dependencies that are
    /// resolved on demand (see below). The setting has two effects:
    ///
    /// - If a sync singleton cannot be built, the error appears at start-up instead of on the first request.
    /// - An async singleton that nothing uses is not built. A test that mocks the only user of a connection pool
    ///   therefore needs no database.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// struct Certificate;
    ///
    /// fn load_certificate() -> std::io::Result<Certificate> {
    ///     Err(std::io::ErrorKind::NotFound.into())
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.try_register(load_certificate).singleton();
    /// services.require::<Certificate>();
    /// services.start_required();
    ///
    /// let app = services.build()?;
    /// assert!(app.start().await.is_err());
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// The async singletons are built first, and then the sync singletons. The async singletons that are skipped are
    /// logged at `INFO`. Forks and children inherit the setting.
    ///
    /// A `Lazy`, `Factory` or `Named` parameter resolves its service on demand. A sync singleton that is reached only
    /// through such parameters is built on first use, and not at start-up.
    ///
    /// If the application uses a closure registered with [`delegate`](Self::delegate), every async singleton is built,
    /// because the container cannot tell which services that closure will resolve.
    pub fn start_required(&mut self) {
        self.registry.starts_required = true;
    }

    /// Makes `build` fail on the likely mistakes that it would otherwise only log as [warnings](Graph::warnings).
    ///
    /// Later releases will add no new kinds of warning, so an upgrade cannot make a strict `build` start to fail. Forks
    /// and children of the container inherit the setting.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// async fn migrate() {}
    ///
    /// let mut services = Container::builder();
    /// services.strict();
    /// // `register` would store the future without awaiting it.
    /// services.register(migrate).singleton().eager();
    ///
    /// let report = services.build().unwrap_err();
    /// assert_eq!(report.problems()[0].kind(), ErrorKind::Suspicious);
    /// ```
    pub fn strict(&mut self) {
        self.registry.is_strict = true;
    }

    /// Checks the registrations so far, and returns their dependency graph with its problems, warnings and advice.
    ///
    /// No constructor runs, and the builder can still be used afterwards. The [`Graph`] can be inspected as data,
    /// printed or drawn, even if the wiring has mistakes.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Pool;
    /// struct Orders(Arc<Pool>);
    ///
    /// let mut services = Container::builder();
    /// services.register(Orders);
    /// assert_eq!(services.graph().problems().len(), 1);
    ///
    /// services.register(|| Pool);
    /// assert!(services.graph().problems().is_empty());
    /// ```
    pub fn graph(&self) -> Graph {
        let (wiring, findings) = Wiring::check(self.registry.clone());
        Graph::new(&wiring, findings)
    }
}
