//! What every form of registering comes down to: an entry with its recipe.

use std::any::TypeId;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::Arc;

use super::{Builder, Registration};
use crate::engine::{Arguments, Build, Cast, Construct, Delegate, Erased, Function, Recipe, Start};
use crate::key::{Key, Service};
use crate::lifetime::Lifetime;
use crate::registrations::{Entry, Kind, Shape};
use crate::resolve::Resolver;
use crate::storage::Instance;
use crate::sync::serials;
use crate::typed::{Erasure, Given, LentParameters, Restore, answer, own_offer};

/// What the types of a registration say about it. It is a constant, so it costs no code.
pub(crate) struct Product<T: ?Sized> {
    facts: Facts,
    restore: Restore<T>,
}

struct Facts {
    key: Key,
    kind: Kind,
    stateless: Option<fn() -> TypeId>,
    parameters: &'static Shape,
    nesting: u8,
    holders: fn(&Instance) -> usize,
}

impl<T: Service> Product<T> {
    /// That of a sync constructor.
    pub const fn of<F: 'static, P: LentParameters, G: Given>() -> Self {
        let kind = if G::IS_ARGUMENT { Kind::Factory } else { Kind::Function };
        Self::new::<P, G>(kind, Erasure::SIZED).made_by::<F>()
    }

    pub const fn awaited<F: 'static, P: LentParameters, G: Given>() -> Self {
        Self::new::<P, G>(Kind::Async, Erasure::SIZED).made_by::<F>()
    }

    const fn made_by<F: 'static>(mut self) -> Self {
        if size_of::<F>() == 0 {
            self.facts.stateless = Some(TypeId::of::<F>);
        }
        self
    }
}

impl<T: ?Sized + Service> Product<T> {
    /// For the kinds that have no parameters, and are given an `Arc<T>`.
    pub const fn nested(kind: Kind) -> Self {
        Self::new::<(), ()>(kind, Erasure::NESTED)
    }

    const fn new<P: LentParameters, G: Given>(kind: Kind, erasure: Erasure<T>) -> Self {
        let (Erasure { restore, holders, nesting }, key) = (erasure, Key::of::<T, G::Argument>());
        let parameters = const { &P::SHAPE };
        Self { facts: Facts { key, kind, stateless: None, parameters, nesting, holders }, restore }
    }
}

/// The code of a new registration. It is put in `Arc`s here, where that is compiled once.
pub(crate) enum Source {
    Function(Box<dyn Function>),
    Delegate(Box<dyn Construct>),
    Async(Box<dyn Start>),
    Ready(Instance),
    Input,
}

impl Builder {
    #[track_caller]
    pub(crate) fn add_function<T: Service>(
        &mut self,
        product: Product<T>,
        function: Box<dyn Function>,
    ) -> Registration<'_, T> {
        let entry = self.add_entry(product.facts, Source::Function(function), None);
        Registration { entry, restore: product.restore, product: PhantomData }
    }

    #[track_caller]
    pub(crate) fn add<T: ?Sized + Service>(
        &mut self,
        product: Product<T>,
        source: Source,
    ) -> Registration<'_, T> {
        let entry = self.add_entry(product.facts, source, Some(own_offer(product.restore)));
        Registration { entry, restore: product.restore, product: PhantomData }
    }

    #[track_caller]
    fn add_entry(&mut self, facts: Facts, source: Source, own_offer: Option<Erased>) -> &mut Entry {
        let own_cast = own_offer.map(Cast::own);
        let build = match source {
            Source::Function(function) => Build::Function(function.into()),
            Source::Delegate(delegate) => Build::Sync(delegate.into()),
            Source::Async(constructor) => Build::Async(constructor.into()),
            Source::Ready(instance) => Build::Ready(instance),
            Source::Input => Build::Input,
        };
        let Facts { key, kind, stateless, parameters, nesting, holders } = facts;
        let hooks = Default::default();
        let entries = &mut self.declared.entries;
        entries.push(Entry {
            serial: serials(1),
            site: Location::caller(),
            product: key,
            kind,
            stateless,
            lifetime: match kind {
                Kind::Instance => Lifetime::Singleton,
                Kind::Input => Lifetime::Scoped,
                _ => Lifetime::Transient,
            },
            name: None,
            eager: false,
            is_optional: false,
            is_stand_in: false,
            needs: parameters.needs(),
            offers: Default::default(),
            recipe: Arc::new(Recipe { build, own_cast, nesting, holders, hooks }),
            hooks: Default::default(),
            options: Some(Vec::new()),
            borrowed: false,
            replaced_as: None,
        });
        entries.last_mut().expect("it was just added")
    }
}

/// A delegate, in the shape that the engine calls.
pub(super) struct Delegating<F>(pub F);

impl<T: ?Sized + Service, F> Construct for Delegating<F>
where
    F: Fn(&Resolver<'_>) -> anyhow::Result<Arc<T>> + Send + Sync,
{
    fn construct(&self, arguments: &mut Arguments<'_>) -> Option<Instance> {
        let made = match self.0(&Resolver(Delegate::new(arguments.cx))) {
            Ok(service) => Ok(Arc::new(service)),
            Err(cause) => Err(cause),
        };
        answer(made, arguments)
    }
}
