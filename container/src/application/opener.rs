//! The workings of a `ScopeFactory`, with the types erased.

use std::sync::Arc;

use crate::engine::{Context, Kept, Pass, Place, Resolving, Role, WeakLanes, surroundings};
use crate::error::Result;
use crate::key::Type;
use crate::resolve::{Container, Scope};
use crate::storage::Instance;
use crate::trail::{ServiceId, faults};

pub(crate) struct Opener {
    opens_from: OpensFrom,
    pub(super) offer_id: Option<usize>,
    inputs: Vec<(Type, Instance)>,
    /// The service whose units these are, when no task is the caller: the one whose task made this
    /// copy, or else the one that it was injected into.
    holder: Option<ServiceId>,
}

#[derive(Clone)]
pub(super) enum OpensFrom {
    Linked(Arc<WeakLanes>),
    Given(Container),
    /// A container that was made up for a unit test, and so declares no inputs.
    MadeUp(Container),
}

impl Clone for Opener {
    fn clone(&self) -> Self {
        let holder = surroundings::current_task().or(self.holder);
        Self {
            opens_from: self.opens_from.clone(),
            offer_id: self.offer_id,
            inputs: self.inputs.clone(),
            holder,
        }
    }
}

impl Opener {
    pub(super) fn new(opens_from: OpensFrom, offer_id: Option<usize>) -> Self {
        Self { opens_from, offer_id, inputs: Vec::new(), holder: surroundings::current_task() }
    }

    pub(super) fn linked(context: &Context<'_>, offer_id: Option<usize>) -> Self {
        let mut opener = Self::new(OpensFrom::Linked(WeakLanes::of(context.root)), offer_id);
        opener.holder = context
            .long_lived()
            .map(|it| it.service)
            .or(opener.holder)
            .or(context.scope.and_then(|it| it.opener));
        opener
    }

    pub(super) fn with(&self, service: Type, input: Instance) -> Self {
        let mut copy = self.clone();
        if !matches!(self.opens_from, OpensFrom::MadeUp(_)) {
            copy.inputs.retain(|earlier| earlier.0 != service);
            copy.inputs.push((service, input));
        }
        copy
    }

    pub fn pass(&self) -> Result<Pass> {
        match &self.opens_from {
            OpensFrom::Linked(weak_lanes) => {
                weak_lanes.pass().ok_or_else(|| faults::owner_gone("ScopeFactory"))
            }
            OpensFrom::Given(container) | OpensFrom::MadeUp(container) => {
                Ok(container.lanes.pass())
            }
        }
    }

    /// Opens a scope, which counts as a unit of work from now on.
    pub(super) fn open(&self, role: Role) -> Result<Scope> {
        let scope = Scope::new(self.pass()?, role, surroundings::current_task().or(self.holder));
        scope.state.accept(self.offer_id)?;
        scope.lookup().check_open()?;
        self.inputs
            .iter()
            .try_for_each(|(service, input)| scope.provide_instance(*service, input.clone()))?;
        Ok(scope)
    }

    /// A closed container that was given by hand still has scopes, which refuse every resolve. So
    /// the routes that resolve nothing go on working.
    #[cfg(any(feature = "actix", feature = "axum"))]
    pub fn open_for_request(&self) -> Result<Scope> {
        match &self.opens_from {
            OpensFrom::Given(container) if !container.root.is_open() => Ok(container.scope()),
            _ => self.open(Role::Plain),
        }
    }

    /// Whether the scope belongs to the container that this opens scopes of.
    #[cfg(any(feature = "actix", feature = "axum"))]
    pub fn is_source_of(&self, scope: &Scope) -> bool {
        let root = match &self.opens_from {
            OpensFrom::Linked(weak_lanes) => weak_lanes.root.as_ptr(),
            OpensFrom::Given(container) | OpensFrom::MadeUp(container) => {
                Arc::as_ptr(&container.root)
            }
        };
        root == Arc::as_ptr(scope.state.root())
    }
}

/// Resolves the service of a unit of work.
pub(super) fn serve<'a>(
    scope: &'a Scope,
    offer_id: Option<usize>,
    place: Place<'_>,
) -> Result<Kept<'a>> {
    let from = scope.lookup();
    from.serve(from.root.plan.provider(offer_id.expect("it has a service")), place)
}

/// [`serve`], awaiting what it must.
pub(super) fn serve_async(scope: &Scope, offer_id: Option<usize>) -> Resolving<'_> {
    Resolving::of_offer(scope.lookup(), offer_id.expect("it has a service"))
}
