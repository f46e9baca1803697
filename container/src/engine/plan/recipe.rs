//! The code of a registration, as the engine sees it.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::engine::{Arguments, Erased, Hooks, Link, Served, View};
use crate::registrations::Code;
use crate::storage::Instance;

/// A sync constructor, as it is registered. Each container makes its own copies.
pub(crate) trait Function: Send + Sync {
    /// A copy with typed links, as far as there are `links`. One method for both its uses is less code.
    fn link(self: Arc<Self>, links: &[Link], as_offer: bool) -> Linked;
}

pub(crate) enum Linked {
    Constructor(Box<dyn Construct>),
    Offer(Erased),
}

impl dyn Function {
    pub fn constructor(self: &Arc<Self>, links: &[Link]) -> Box<dyn Construct> {
        let Linked::Constructor(constructor) = self.clone().link(links, false) else { unasked() };
        constructor
    }

    /// That of the type that it builds.
    pub fn offer(self: &Arc<Self>, links: &[Link]) -> Cast {
        let Linked::Offer(offer) = self.clone().link(links, true) else { unasked() };
        Cast::own(offer)
    }
}

fn unasked() -> ! {
    unreachable!("a function is linked for the use that was asked")
}

/// A linked [`Function`], or a delegate.
pub(crate) trait Construct: Send + Sync {
    fn construct(&self, arguments: &mut Arguments<'_>) -> Option<Instance>;
}

/// An async constructor. It takes its parameters before its future begins.
pub(crate) trait Start: Send + Sync {
    fn start(
        &self,
        arguments: &mut Arguments<'_>,
    ) -> Option<BoxFuture<'static, anyhow::Result<Instance>>>;
}

/// A decorator.
pub(crate) trait Wrap: Send + Sync {
    fn wrap(&self, inner: Served<'_>, arguments: &mut Arguments<'_>) -> Option<Instance>;
}

/// Casts an instance with an offer, and erases the `Arc<T>` that this gives.
pub(crate) type EraseCast = fn(&Code, Instance) -> Erased;

/// Turns an instance into one of the types that it is offered as.
#[derive(Clone)]
pub(crate) struct Cast {
    /// Only the typed shell can open it.
    pub offer: Code,
    /// It is there if the cast runs the function of an `implements`.
    pub by_user: Option<EraseCast>,
}

impl Cast {
    /// To the type that is built.
    pub fn own(offer: impl Into<Code>) -> Self {
        Self { offer: offer.into(), by_user: None }
    }
}

/// Where a producer gets a new instance.
#[derive(Clone)]
pub(crate) enum Build {
    /// Only a recipe has this. Its producer has a `Sync` copy.
    Function(Arc<dyn Function>),
    Sync(Arc<dyn Construct>),
    Async(Arc<dyn Start>),
    Ready(Instance),
    /// `provide` fills the scope's slot directly, so this is for a scope that was not given the
    /// value, and looks in the scopes around it.
    Input,
    /// Innermost first, with the view of what each of them gives.
    Decorators(Arc<(Vec<Arc<dyn Wrap>>, View)>),
}

pub(crate) struct Recipe {
    pub build: Build,
    /// For the type that is built, unless a [`Function`] makes that offer.
    pub own_cast: Option<Cast>,
    /// How many `Arc`s an instance has around the `Arc` of that type.
    pub nesting: u8,
    /// How many references to the service there are, through any of those `Arc`s.
    pub holders: fn(&Instance) -> usize,
    pub hooks: Hooks,
}

impl Recipe {
    /// To the type that is built, for a producer that has these links.
    pub fn own_cast(&self, links: &[Link]) -> Cast {
        match (&self.own_cast, &self.build) {
            (Some(cast), _) => cast.clone(),
            (None, Build::Function(function)) => function.offer(links),
            (None, _) => unreachable!("only a function makes its own offer"),
        }
    }
}

pub(crate) struct DecoratorRecipe {
    pub wrap: Arc<dyn Wrap>,
    pub own_cast: Cast,
}

/// Reads what a declaration has carried from the builder.
pub(crate) fn open<T: 'static>(code: &Code) -> &T {
    code.downcast_ref().expect("the builder put it there")
}
