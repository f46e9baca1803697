//! The options that choose how long a service's instances are reused.

use super::Registration;
use crate::key::Service;
use crate::lifetime::Lifetime;
use crate::registrations::{Entry, Setting};

/// # Lifetimes
impl<T: ?Sized + Service> Registration<'_, T> {
    /// One instance for the container, built on first use.
    #[doc(alias("AsSingleton", "AddSingleton"))]
    pub fn singleton(self) -> Self {
        self.entry.set_lifetime(Lifetime::Singleton);
        self
    }

    /// One instance for each [`Scope`](crate::Scope).
    #[doc(alias("AddScoped"))]
    pub fn scoped(self) -> Self {
        self.entry.set_lifetime(Lifetime::Scoped);
        self
    }

    /// A new instance every time. This is the default.
    #[doc(alias("AsTransient", "AddTransient"))]
    pub fn transient(self) -> Self {
        self.entry.set_lifetime(Lifetime::Transient);
        self
    }

    /// Builds this singleton in `build`, or in [`start`](crate::Container::start) if it needs
    /// awaiting, rather than on first use.
    pub fn eager(self) -> Self {
        self.entry.set(Setting::Eager);
        self
    }

    /// One instance for each thread, released when the thread or the container ends.
    #[doc(alias("AsSingletonPerThread"))]
    pub fn per_thread(self) -> Self {
        self.entry.set_lifetime(Lifetime::PerThread);
        self
    }

    /// One instance within one top-level resolve.
    #[doc(alias("PerResolve"))]
    pub fn per_resolve(self) -> Self {
        self.entry.set_lifetime(Lifetime::PerResolve);
        self
    }

    /// An instance is reused once nobody else holds it. Up to `max` are kept; when all are in use
    /// another is built, so a resolve never waits for one.
    #[doc(alias("AsPooled"))]
    pub fn pooled(self, max: usize) -> Self {
        self.entry.set_lifetime(Lifetime::Pooled { max });
        self
    }
}

// These methods are not generic, so they are compiled once and not for each of the user's types.
impl Entry {
    fn set_lifetime(&mut self, lifetime: Lifetime) {
        self.set(Setting::Lifetime(lifetime));
    }
}
