//! The options that choose the types and the name under which a service is found, and which dependencies it gets.

use std::marker::PhantomData;
use std::sync::Arc;

use super::Registration;
use crate::engine::{Cast, NewPlace, OwnCast, Put};
use crate::key::{Service, Type};
use crate::registrations::{Entry, Setting};
use crate::storage::Instance;
use crate::typed::{Erasure, UserCast, new_place};

/// # Traits, names and defaults
impl<T: ?Sized + Service> Registration<'_, T> {
    /// Offers the service as `I`; write the closure as `|it| it`. Repeat it for more traits: all of
    /// them share one instance. `T` itself is then hidden, unless [`as_self`](Self::as_self).
    ///
    /// `I` is the trait object, without its `Arc`. For an alias of `Arc<dyn Trait>`, use [`bind!`](crate::bind).
    pub fn implements<I: ?Sized + Service>(
        self,
        cast: impl Fn(Arc<T>) -> Arc<I> + Send + Sync + 'static,
    ) -> Self {
        let cast = Box::new(UserCast(self.restore, cast));
        self.entry.implement(const { Type::of::<I>() }, cast, new_place::<I>);
        self
    }

    /// Offers `T` itself as well as the traits it [`implements`](Self::implements).
    #[allow(clippy::wrong_self_convention, reason = "an option, not a conversion")]
    pub fn as_self(self) -> Self {
        self.entry.set(Setting::AsSelf);
        self
    }

    /// Names the registration. Names are case-sensitive, and each type has its own.
    #[doc(alias("AddKeyedSingleton", "AddKeyedScoped", "AddKeyedTransient", "keyed"))]
    pub fn named(self, name: impl AsRef<str>) -> Self {
        self.entry.set(Setting::Name(name.as_ref().into()));
        self
    }

    /// Makes this the one to use when there are several and none is
    /// [selected](crate::Builder::select).
    #[allow(clippy::wrong_self_convention, reason = "an option, not a conversion")]
    #[doc(alias("AsDefault"))]
    pub fn as_default(self) -> Self {
        self.entry.set(Setting::Default);
        self
    }

    /// Makes this a fallback, which yields to any other registration of the same type and name,
    /// earlier or later. Of several fallbacks, the first stays.
    #[doc(alias("TryAdd", "TryAddSingleton"))]
    pub fn if_absent(self) -> Self {
        self.entry.set(Setting::Fallback);
        self
    }

    /// Takes the place of the registration with this name or, without a name, of the default one,
    /// including its name and its position in collections. Decorators still apply. Replacing
    /// nothing at all is a [`Missing`](crate::ErrorKind::Missing) problem.
    pub fn replacing(self) -> Self {
        self.entry.set(Setting::Replacing);
        self
    }

    /// Gives this constructor the `D` with this name, wherever it takes one `D`.
    #[doc(alias("InjectConstructor", "FromKeyedServices"))]
    pub fn using<D: ?Sized + Service>(self, name: impl AsRef<str>) -> Self {
        self.entry.set(Setting::Using(Type::of::<D>(), name.as_ref().into()));
        self
    }

    /// Gives one dependency of this constructor the service with this name, and wins over
    /// [`using`](Self::using). Positions count dependencies from 0: a factory's run-time argument
    /// is not counted, and each member of a tuple is.
    pub fn using_at(self, position: usize, name: impl AsRef<str>) -> Self {
        self.entry.set(Setting::UsingAt(position, name.as_ref().into()));
        self
    }
}

impl<'a, I: ?Sized + Service> Registration<'a, Arc<I>> {
    /// Offers the `Arc<I>` that the constructor gives as an `I`. That makes a function which chooses
    /// an implementation a checked registration of the trait. Later options and hooks see the `I`.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::{fmt::Display, sync::Arc};
    /// type Shown = dyn Display + Send + Sync;
    ///
    /// fn pick(in_words: &bool) -> Arc<Shown> {
    ///     if *in_words { Arc::new("one") } else { Arc::new(1) }
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.instance(Arc::new(true));
    /// services.register(pick).flatten().singleton();
    /// let app = services.build()?;
    /// assert_eq!(app.resolve::<Shown>()?.to_string(), "one");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn flatten(self) -> Registration<'a, I> {
        let Erasure { restore, own_cast, holders, nesting } = match self.entry.recipe().nesting {
            0 => Erasure::<I>::NESTED,
            _ => Erasure::TWICE_NESTED,
        };
        self.entry.flatten(const { Type::of::<I>() }, own_cast, holders, nesting);
        Registration { entry: self.entry, restore, product: PhantomData }
    }
}

#[cfg(feature = "proxy")]
impl Registration<'_, ()> {
    /// Has it pass for a `product` that implements `service`. The cast makes the instances itself.
    pub(crate) fn disguise(self, product: Type, service: Type, cast: OwnCast) {
        self.entry.product.service = product;
        self.entry.set(Setting::Implements(service, Arc::new(Cast::Own(cast))));
    }
}

// These methods are not generic, so they are compiled once and not for each of the user's types.
impl Entry {
    fn implement(&mut self, service: Type, function: Box<dyn Put>, new_place: NewPlace) {
        let cast = Cast::ByUser { function: function.into(), new_place };
        self.set(Setting::Implements(service, Arc::new(cast)));
    }

    /// The registration's own type becomes `service`. Hooks and casts from before go on reading it as they did.
    fn flatten(
        &mut self,
        service: Type,
        own_cast: OwnCast,
        holders: fn(&Instance) -> usize,
        nesting: u8,
    ) {
        let recipe = self.recipe();
        if recipe.nesting == nesting {
            return self.set(Setting::FlattenedTooOften);
        }
        (recipe.own_cast, recipe.holders, recipe.nesting) = (own_cast, holders, nesting);
        self.product.service = service;
    }
}
