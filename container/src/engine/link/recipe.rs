//! The code of a registration, as the engine sees it.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::declare::Code;
use crate::engine::{Arguments, Erased, Hooks, Link, Producer, Served, View};
use crate::error::Result;
use crate::storage::Instance;

/// A sync constructor, before it is linked.
pub(crate) trait Function: Send + Sync {
    /// Gives the offer of its own type, and the way for the engine to call that.
    fn link(&self, links: &[Link]) -> (Erased, Call);
}

pub(crate) type Call = for<'a> fn(&Code, &'a Producer, &mut Arguments<'a>) -> Result<Instance>;

/// A delegate.
pub(crate) trait Construct: Send + Sync {
    fn construct(&self, arguments: &mut Arguments<'_>) -> Result<Instance>;
}

/// An async constructor. It takes its parameters before its future begins.
pub(crate) trait Start: Send + Sync {
    fn start(
        &self,
        arguments: &mut Arguments<'_>,
    ) -> Result<BoxFuture<'static, anyhow::Result<Instance>>>;
}

/// A decorator.
pub(crate) trait Wrap: Send + Sync {
    fn wrap(&self, inner: Served<'_>, arguments: &mut Arguments<'_>) -> Result<Instance>;
}

/// The function of an `implements`.
pub(crate) trait UserCast: Send + Sync {
    /// Gives its offer, around that of the type that is built.
    fn link(&self, own: Code) -> Erased;

    fn cast(&self, instance: Instance) -> Erased;
}

/// Turns an instance into one of the types that it is offered as.
#[derive(Clone)]
pub(crate) struct Cast {
    /// The offer of the type that is built, unless linking a [`Function`] gives that.
    pub own: Option<Code>,
    pub by_user: Option<Arc<dyn UserCast>>,
}

impl Cast {
    pub fn own(offer: Option<Erased>) -> Self {
        Self { own: offer.map(Code::from), by_user: None }
    }
}

/// Where a producer gets a new instance.
#[derive(Clone)]
pub(crate) enum Build {
    Unlinked(Arc<dyn Function>),
    Function(Code, Call),
    Delegate(Arc<dyn Construct>),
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
    /// For the type that is built.
    pub own_cast: Cast,
    /// How many `Arc`s an instance has around the `Arc` of that type.
    pub nesting: u8,
    /// How many references to the service there are, through any of those `Arc`s.
    pub holders: fn(&Instance) -> usize,
    pub hooks: Hooks,
}

pub(crate) struct DecoratorRecipe {
    pub wrap: Arc<dyn Wrap>,
    pub own_cast: Cast,
}

/// Reads what a declaration has carried from the builder.
pub(crate) fn open<T: 'static>(code: &Code) -> &T {
    code.downcast_ref().expect("the builder put it there")
}
