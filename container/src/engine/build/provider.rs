//! A producer seen as one of the types it is offered as: what dependents and lookups call.

use std::any::Any;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use crate::engine::{Argument, Cast, Context, EraseCast, Producer};
use crate::error::Result;
use crate::lifetime::Lifetime;
use crate::registrations::Code;
use crate::storage::Instance;

/// A value with its type erased. Where it is a service, it is an `Arc<T>`.
pub(crate) type Erased = Box<dyn Any + Send + Sync>;

pub struct Provider {
    pub(crate) view: View,
    pub(crate) producer: Arc<Producer>,
}

/// How a producer's instances become `Arc<T>`s.
pub(crate) struct View {
    /// A copy of the singleton, once it is built. Reading it is the whole warm path.
    warm: OnceCell<Erased>,
    /// It takes the place of `warm` for an instance that has to be checked each time.
    checked: Option<Box<OnceCell<Erased>>>,
    /// Whether the first `Arc<T>` is to be [kept](Self::keep).
    pub is_singleton: bool,
    /// Only the typed shell can open it.
    pub offer: Code,
    by_user: Option<EraseCast>,
}

/// The engine's answer, which `typed::unpack` makes an `Arc<T>`.
pub(crate) enum Served<'a> {
    /// An `Arc<T>` to clone.
    Kept(&'a (dyn Any + Send + Sync)),
    Uncast(&'a View, Instance),
    Cast(Erased),
}

/// A dependency that was got ahead of the constructor that takes it.
pub(crate) enum Supplied {
    Uncast(Instance),
    Cast(Erased),
}

impl View {
    /// One that keeps nothing.
    pub fn new(cast: &Cast) -> Self {
        let Cast { offer, by_user } = cast.clone();
        Self { warm: OnceCell::new(), checked: None, is_singleton: false, offer, by_user }
    }

    /// The singleton, if it has been handed out before.
    pub fn kept(&self) -> Option<&(dyn Any + Send + Sync)> {
        self.cell().get().map(Box::as_ref)
    }

    /// Gives the first of all that it has been offered.
    pub fn keep(&self, singleton: Erased) -> &(dyn Any + Send + Sync) {
        self.cell().try_insert(singleton).unwrap_or_else(|(first, _)| first).as_ref()
    }

    fn cell(&self) -> &OnceCell<Erased> {
        self.checked.as_deref().unwrap_or(&self.warm)
    }
}

impl Provider {
    pub(crate) fn new(producer: Arc<Producer>, cast: &Cast) -> Arc<Self> {
        let checked = producer.is_disposed_elsewhere.as_ref().map(|_| Box::default());
        let is_singleton = producer.lifetime == Lifetime::Singleton;
        Arc::new(Self { view: View { checked, is_singleton, ..View::new(cast) }, producer })
    }

    #[inline]
    pub(crate) fn warm(&self) -> Option<&(dyn Any + Send + Sync)> {
        self.view.warm.get().map(Box::as_ref)
    }

    #[inline]
    pub(crate) fn get(&self, cx: &Context<'_>, argument: Argument<'_>) -> Result<Served<'_>> {
        match self.warm() {
            Some(singleton) => Ok(Served::Kept(singleton)),
            None => Ok(self.offer(self.producer.get(cx, argument)?)),
        }
    }

    /// Runs the user's cast now, as a sync resolve would before it went on to the next dependency.
    pub(crate) fn supply(&self, instance: Instance) -> Option<Supplied> {
        // The constructor can fetch the same again, if it stays cached.
        (!self.producer.lifetime.stays_cached()).then(|| match &self.view.by_user {
            Some(cast) => Supplied::Cast(cast(&self.view.offer, instance)),
            None => Supplied::Uncast(instance),
        })
    }

    #[inline]
    pub(crate) fn offer_supplied(&self, supplied: Supplied) -> Served<'_> {
        match supplied {
            Supplied::Uncast(instance) => self.offer(instance),
            Supplied::Cast(service) => Served::Cast(service),
        }
    }

    /// Serves an instance of its producer.
    #[inline]
    pub(crate) fn offer(&self, instance: Instance) -> Served<'_> {
        match self.view.is_singleton.then(|| self.view.kept()).flatten() {
            Some(singleton) => Served::Kept(singleton),
            None => Served::Uncast(&self.view, instance),
        }
    }
}
