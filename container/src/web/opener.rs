//! Opens a request's scope. A request gets one scope for each container, however many layers the
//! request passes through.

use std::sync::Arc;

use futures_util::stream::{FuturesUnordered, StreamExt};

use super::framing::RequestKind;
use super::refusal::{OnError, OnErrorList, Refusal};
use super::request_scope::{PerLayer, RequestScope, SharedScope};
use crate::application::ScopeFactoryInner;
use crate::background::PollPriority;
use crate::engine::owners::open_ref::OwnerState;
use crate::engine::owners::scope_state::ScopeState;
use crate::sync::unique_number;
use crate::timer::TIME_TO_DROP_WORK;
use crate::{Error, ErrorKind, Scope, ScopeFactory};

/// A function that the application gave to `on_request`. `R` is the framework's request type.
type OnRequest<R> = Arc<dyn Fn(&R, &Scope) -> anyhow::Result<()> + Send + Sync>;

/// The `on_request` functions of one layer, in the order they were added. The list is in an `Arc`
/// because every request takes a clone.
type OnRequestList<R> = Arc<[OnRequest<R>]>;

/// The framework-independent part of `ScopeLayer` and `ScopeMiddleware`, which opens a scope for
/// each request. `R` is the framework's request type.
pub(crate) struct ScopeOpener<R> {
    scopes: ScopeFactoryInner,
    /// The layer's settings. A server clones its layers for each request, so the settings share one
    /// `Arc` and a clone updates only one reference count.
    settings: Arc<LayerSettings<R>>,
}

/// The callbacks and the identity of one scope layer.
struct LayerSettings<R> {
    on_request: OnRequestList<R>,
    on_error: Arc<OnErrorList>,
    /// The id that a layer shares with its clones. Each request's scope records the ids of the
    /// layers that the request passed through, so that `drained` can find a layer's scopes.
    layer_id: u64,
}

/// The scope layers that a request has passed through so far, outermost first. The list is stored
/// in the request's extensions, where inner layers and the `Inject` extractor read it.
pub(crate) struct OuterLayers<R>(PerLayer<OuterLayer<R>>);

/// The record that one scope layer leaves in a request that passes through the layer.
struct OuterLayer<R> {
    /// The scope that the layer opened or joined.
    shared: Arc<SharedScope>,
    /// The `on_request` functions that the layer has called for the request.
    on_request: OnRequestList<R>,
}

/// The result of opening, or joining, the scope for a request.
pub(crate) struct OpenedScope<R> {
    /// The values to insert into the request's extensions, or the reason to refuse the request
    /// without calling its handler.
    pub extensions: Result<(Scope, OuterLayers<R>), Refusal>,
    /// The scope that this layer must close, even if the request is refused. `None` if the layer
    /// joined the scope of an outer layer, or could not open a scope.
    pub to_close: Option<RequestScope>,
}

impl<R> ScopeOpener<R> {
    /// Creates an opener that opens scopes from `scopes` and has no callbacks yet.
    pub fn new(scopes: ScopeFactory) -> Self {
        let settings = LayerSettings {
            on_request: Arc::default(),
            on_error: Arc::default(),
            layer_id: unique_number(),
        };
        // Cloning a `ScopeFactoryInner` assigns the clone to the current task, here the server's. The
        // shutdown then treats the requests as that task's work.
        Self { scopes: scopes.inner.clone(), settings: Arc::new(settings) }
    }

    /// Adds a function that is called with each request and its scope. Existing clones of this
    /// opener do not get the function.
    pub fn on_request(&mut self, provide: OnRequest<R>) {
        let settings = Arc::make_mut(&mut self.settings);
        let mut functions = settings.on_request.to_vec();
        functions.push(provide);
        settings.on_request = functions.into();
    }

    /// Adds a function that can turn an error into a response. Existing clones of this opener do
    /// not get the function.
    pub fn on_error<Response: 'static>(&mut self, respond: OnError<Response>) {
        let settings = Arc::make_mut(&mut self.settings);
        Arc::make_mut(&mut settings.on_error).push(Arc::new(respond));
    }

    /// Waits until every request that passed through this layer, or through a clone of it, has
    /// finished closing its scope.
    pub async fn drained(&self) {
        // A container that no longer exists has no scopes to wait for.
        let Ok(shard_ref) = self.scopes.shard_ref() else { return };
        let root = &shard_ref.shard.root;
        let is_open_request = |scope: &Arc<ScopeState>| {
            scope.layers.lock().contains(&self.settings.layer_id)
                && !scope.store.status().has_ended()
        };
        // New requests can arrive during the wait, so repeat until no open scope is found.
        loop {
            // Wait through weak references, which do not keep an abandoned scope from closing.
            let open_scopes = root.owner().descendant_scopes().filter(is_open_request);
            let closes: FuturesUnordered<_> = open_scopes
                .map(|scope| scope.owner().downgrade().ended(TIME_TO_DROP_WORK))
                .collect();
            // The rollback of a dropped request is a background job, which may have nobody else to
            // poll it. Poll those jobs while waiting, or the wait could last for ever.
            let closed_count =
                root.background.poll_jobs_during(PollPriority::High, closes.count()).await;
            if closed_count == 0 {
                return;
            }
        }
    }

    /// Opens a scope for a request and calls the layer's `on_request` functions. If an outer layer
    /// has already opened a scope of the same container, that scope is joined instead.
    pub fn open(
        &self,
        request: &R,
        kind: RequestKind,
        outer_layers: Option<OuterLayers<R>>,
    ) -> OpenedScope<R> {
        let mut layers = outer_layers.unwrap_or_else(|| OuterLayers(PerLayer::new()));
        let outer_scope = self.find_joinable_scope(&layers);
        let is_joined = outer_scope.is_some();
        let shared = match outer_scope {
            Some(shared) => shared,
            None => {
                let Ok(scope) = self.scopes.open_for_request() else {
                    return OpenedScope { extensions: Err(Refusal::Unavailable), to_close: None };
                };
                SharedScope::new(scope, kind)
            }
        };
        shared.scope.state.layers.lock().push(self.settings.layer_id);
        if !self.settings.on_error.is_empty() {
            shared.on_error.lock().push(self.settings.on_error.clone());
        }
        // Create the `RequestScope` before any user code runs, so that the scope is also closed if
        // an `on_request` function fails or panics.
        let to_close = if is_joined { None } else { Some(RequestScope::new(shared.clone())) };

        // An inner layer cannot know which inputs an outer layer has provided. Repeating an input is
        // therefore no error in a joined scope, and the outer value is kept.
        let scope = Scope { accepts_repeated_inputs: is_joined, ..shared.scope.clone() };
        for provide in self.settings.on_request.iter() {
            if layers.has_called(provide, &shared) {
                continue;
            }
            if let Err(cause) = provide(request, &scope) {
                let context = "a request's values could not be provided";
                let refusal = shared.log_failure(context, on_request_error(cause));
                return OpenedScope { extensions: Err(refusal), to_close };
            }
        }

        let request_scope = shared.scope.clone();
        layers.0.push(OuterLayer { shared, on_request: self.settings.on_request.clone() });
        OpenedScope { extensions: Ok((request_scope, layers)), to_close }
    }

    /// Returns the scope of an outer layer, if that scope is still open and belongs to the same
    /// container as this layer.
    fn find_joinable_scope(&self, layers: &OuterLayers<R>) -> Option<Arc<SharedScope>> {
        for layer in &layers.0 {
            let scope = &layer.shared.scope;
            if self.scopes.is_source_of(scope) && scope.state.is_open() {
                return Some(layer.shared.clone());
            }
        }
        None
    }
}

/// Converts the error of an `on_request` function to the container's error type. An error that came
/// from the container in the first place, such as a failed resolve, keeps its kind.
fn on_request_error(cause: anyhow::Error) -> Error {
    match Error::recover(cause) {
        Ok(error) => error,
        Err(cause) => Error::new(ErrorKind::Failed, "on_request").caused_by(cause),
    }
}

impl<R> OuterLayers<R> {
    /// Returns the state that the layers keep for `scope`, or `None` if no layer opened `scope`.
    pub fn find_shared(&self, scope: &Scope) -> Option<Arc<SharedScope>> {
        let mut innermost_first = self.0.iter().rev();
        let layer =
            innermost_first.find(|layer| Arc::ptr_eq(&layer.shared.scope.state, &scope.state))?;
        Some(layer.shared.clone())
    }

    /// Returns whether an outer layer has already called an `on_request` function on this scope.
    /// That happens when a request passes through two clones of one layer.
    fn has_called(&self, provide: &OnRequest<R>, shared: &Arc<SharedScope>) -> bool {
        self.0.iter().any(|layer| {
            Arc::ptr_eq(&layer.shared, shared)
                && layer.on_request.iter().any(|called| Arc::ptr_eq(called, provide))
        })
    }
}

// `Clone` is implemented by hand for the following types, because deriving it would require
// `R: Clone`.

impl<R> Clone for ScopeOpener<R> {
    fn clone(&self) -> Self {
        Self { scopes: self.scopes.clone(), settings: self.settings.clone() }
    }
}

impl<R> Clone for LayerSettings<R> {
    fn clone(&self) -> Self {
        Self {
            on_request: self.on_request.clone(),
            on_error: self.on_error.clone(),
            layer_id: self.layer_id,
        }
    }
}

impl<R> Clone for OuterLayers<R> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<R> Clone for OuterLayer<R> {
    fn clone(&self) -> Self {
        Self { shared: self.shared.clone(), on_request: self.on_request.clone() }
    }
}
