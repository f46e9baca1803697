//! The code of a registration, as the engine sees it.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::declare::Code;
use crate::engine::{Arguments, Erased, Hooks, Producer, Served, View};
use crate::error::Result;
use crate::storage::Instance;

/// Calls a sync constructor, which is the offer of its own type.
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
