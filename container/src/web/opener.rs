//! Gives a request one scope for each container, however many layers it passes through.

use std::sync::Arc;

use futures_util::stream::{FuturesUnordered, StreamExt};

use super::refusal::OnErrorList;
use super::request_scope::{PerLayer, RequestScope, SharedScope};
use super::{OnError, Refusal, RequestKind};
use crate::application::Opener;
use crate::background::Interest;
use crate::engine::{Holdable, ScopeState};
use crate::sync::unique_number;
use crate::timer::TIME_TO_DROP_WORK;
use crate::{Error, ErrorKind, Scope, ScopeFactory};

type OnRequest<R> = Arc<dyn Fn(&R, &Scope) -> anyhow::Result<()> + Send + Sync>;
/// Shared, because each request takes a clone.
type OnRequestList<R> = Arc<[OnRequest<R>]>;

/// The settings of a layer, for a framework whose requests are `R`s.
pub(crate) struct ScopeOpener<R> {
    scopes: Opener,
    /// A server clones its layers for each request, so that counts one reference and not three.
    settings: Arc<LayerSettings<R>>,
}

struct LayerSettings<R> {
    on_request: OnRequestList<R>,
    on_error: Arc<OnErrorList>,
    /// A number that all clones of the layer share, and that marks the scopes of their requests.
    number: u64,
}

/// The layers that a request has passed through, each with the scope that it gave. It travels in the
/// request's extensions.
pub(crate) struct OuterLayers<R>(PerLayer<(Arc<SharedScope>, OnRequestList<R>)>);

/// What a layer has done with a request.
pub(crate) struct OpenedScope<R> {
    /// What to put in the request's extensions, or else what to answer.
    pub extensions: Result<(Scope, OuterLayers<R>), Refusal>,
    /// There only if this layer opened the scope.
    pub to_close: Option<RequestScope>,
}

impl<R> ScopeOpener<R> {
    pub fn new(scopes: ScopeFactory) -> Self {
        // A copy belongs to the task that makes it, which is the server.
        let (on_request, on_error) = Default::default();
        Self {
            scopes: scopes.opener.clone(),
            settings: Arc::new(LayerSettings { on_request, on_error, number: unique_number() }),
        }
    }

    pub fn on_request(&mut self, provide: OnRequest<R>) {
        let list = &mut Arc::make_mut(&mut self.settings).on_request;
        *list = list.iter().cloned().chain([provide]).collect();
    }

    pub fn on_error<A: 'static>(&mut self, respond: OnError<A>) {
        Arc::make_mut(&mut Arc::make_mut(&mut self.settings).on_error).push(Arc::new(respond));
    }

    pub async fn drained(&self) {
        let Ok(pass) = self.scopes.pass() else { return };
        let root = &pass.lane.root;
        let is_open_request = |scope: &Arc<ScopeState>| {
            scope.layers.lock().contains(&self.settings.number) && !scope.store.status().has_ended()
        };
        loop {
            let open = root.owner().scopes_inside().filter(is_open_request);
            let ends: FuturesUnordered<_> =
                open.map(|scope| scope.owner().downgrade().ended(TIME_TO_DROP_WORK)).collect();
            // The rollbacks that it waits for may have nobody else to poll them.
            if root.background.attend(Interest::Owner, ends.count()).await == 0 {
                return;
            }
        }
    }

    pub fn open(
        &self,
        (request, kind): (&R, RequestKind),
        outer: Option<OuterLayers<R>>,
    ) -> OpenedScope<R> {
        let mut layers = outer.map_or_else(PerLayer::new, |outer| outer.0);
        let is_ours = |scope: &Scope| self.scopes.is_source_of(scope) && scope.state.is_open();
        let joined = layers.iter().map(|layer| &layer.0).find(|it| is_ours(&it.scope)).cloned();
        let is_joined = joined.is_some();
        let Some(shared) = joined
            .or_else(|| self.scopes.open_for_request().ok().map(|it| SharedScope::new(it, kind)))
        else {
            return OpenedScope { extensions: Err(Refusal::Unavailable), to_close: None };
        };
        shared.scope.state.layers.lock().push(self.settings.number);
        if !self.settings.on_error.is_empty() {
            shared.on_error.lock().push(self.settings.on_error.clone());
        }
        let to_close = (!is_joined).then(|| RequestScope::new(shared.clone()));

        // A clone of this layer further out has called the same functions.
        let has_run = |provide: &OnRequest<R>| {
            let on_this_scope = layers.iter().filter(|layer| Arc::ptr_eq(&layer.0, &shared));
            on_this_scope.flat_map(|layer| layer.1.iter()).any(|it| Arc::ptr_eq(it, provide))
        };
        let scope = Scope { accepts_repeated_inputs: is_joined, ..shared.scope.clone() };
        let provided = (self.settings.on_request.iter().filter(|provide| !has_run(provide)))
            .try_for_each(|provide| provide(request, &scope))
            .map_err(|cause| {
                let failed = |cause| Error::new(ErrorKind::Failed, "on_request").caused_by(cause);
                let error = Error::recover(cause).unwrap_or_else(failed);
                shared.refusal("a request's values could not be provided", error)
            });
        layers.push((shared.clone(), self.settings.on_request.clone()));
        OpenedScope {
            extensions: provided.map(|()| (shared.scope.clone(), OuterLayers(layers))),
            to_close,
        }
    }
}

impl<R> Clone for ScopeOpener<R> {
    fn clone(&self) -> Self {
        Self { scopes: self.scopes.clone(), settings: self.settings.clone() }
    }
}

impl<R> Clone for LayerSettings<R> {
    fn clone(&self) -> Self {
        let Self { on_request, on_error, number } = self;
        Self { on_request: on_request.clone(), on_error: on_error.clone(), number: *number }
    }
}

impl<R> OuterLayers<R> {
    /// The scope of the innermost layer that gave this one.
    pub fn sharing(&self, scope: &Scope) -> Option<Arc<SharedScope>> {
        let mut all = self.0.iter().rev().map(|layer| &layer.0);
        all.find(|it| Arc::ptr_eq(&it.scope.state, &scope.state)).cloned()
    }
}

impl<R> Clone for OuterLayers<R> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
