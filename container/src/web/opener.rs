//! Opens the scope for a web request. If a request passes through several scope middleware layers
//! of the same container, those layers share one scope.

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

/// A callback that the application passed to `on_request`. It runs before each handler, to copy
/// values from the request into the request's scope. `R` is the web framework's request type.
type OnRequest<R> = Arc<dyn Fn(&R, &Scope) -> anyhow::Result<()> + Send + Sync>;

/// The callbacks that a middleware layer runs before each request's handler, in the order in which
/// `on_request` added them. The list is in an `Arc` because it is cloned for every request.
type OnRequestList<R> = Arc<[OnRequest<R>]>;

/// The framework-independent part of `ScopeLayer` and `ScopeMiddleware`, which opens a scope for
/// each request. `R` is the framework's request type.
pub(crate) struct ScopeOpener<R> {
    scopes: ScopeFactoryInner,
    /// The middleware's callbacks and id. A server clones its middleware for each request. Keeping
    /// all the settings in one `Arc` makes that clone cheap, because only one reference count
    /// changes.
    settings: Arc<LayerSettings<R>>,
}

/// The settings of one `ScopeLayer` or `ScopeMiddleware`: the application's `on_request` and
/// `on_error` callbacks, and an id that identifies the middleware.
struct LayerSettings<R> {
    on_request: OnRequestList<R>,
    on_error: Arc<OnErrorList>,
    /// The id of this middleware layer, which its clones share. Each request's scope records the
    /// ids of the layers that the request passed through. The method `drained` uses those records
    /// to wait only for this layer's requests.
    layer_id: u64,
}

/// The `ScopeLayer`s or `ScopeMiddleware`s that a request has passed through so far, outermost
/// first. The list is stored in the request's extensions. An inner layer reads the list to reuse an
/// outer layer's scope, and the `Inject` extractor reads it to find the `on_error` callbacks.
pub(crate) struct OuterLayers<R>(PerLayer<OuterLayer<R>>);

/// A record that a request has passed through one `ScopeLayer` or `ScopeMiddleware`. Inner layers
/// use the record to reuse that layer's scope, and to avoid calling the same `on_request` callback
/// twice.
struct OuterLayer<R> {
    /// The request's scope, which this middleware layer either opened or reused from an outer
    /// layer.
    shared: Arc<SharedScope>,
    /// The `on_request` callbacks that this middleware layer has run for the request. An inner
    /// layer that shares the scope skips these callbacks, so that none runs twice.
    on_request: OnRequestList<R>,
}

/// The result of opening a scope for a web request, or of reusing the scope that an outer
/// middleware layer opened. It tells the middleware what to store in the request, and whether the
/// middleware must close the scope.
pub(crate) struct OpenedScope<R> {
    /// The values that the middleware must insert into the request's extensions. The `Scope` is the
    /// request's scope. `OuterLayers` lets any inner middleware find and reuse that scope.
    ///
    /// The field is `Err` if no scope could be opened or an `on_request` callback failed. The
    /// middleware must then skip the handler and send an error response.
    pub extensions: Result<(Scope, OuterLayers<R>), Refusal>,
    /// The guard with which this middleware layer must close the request's scope, even if the
    /// handler is never called. `None` if an outer layer owns the scope, or if no scope could be
    /// opened.
    pub to_close: Option<RequestScope>,
}

impl<R> ScopeOpener<R> {
    /// Creates a `ScopeOpener` that opens each request's scope with the factory `scopes`. It starts
    /// with no `on_request` or `on_error` callbacks.
    pub fn new(scopes: ScopeFactory) -> Self {
        let settings = LayerSettings {
            on_request: Arc::default(),
            on_error: Arc::default(),
            layer_id: unique_number(),
        };
        // A clone of a `ScopeFactoryInner` records which background task made the clone, which here
        // is the server's task. A shutdown then counts the requests as that task's work.
        Self { scopes: scopes.inner.clone(), settings: Arc::new(settings) }
    }

    /// Adds a callback that runs before each handler, with the request and the request's scope.
    /// Clones of `self` that were made earlier do not get the callback.
    pub fn on_request(&mut self, provide: OnRequest<R>) {
        let settings = Arc::make_mut(&mut self.settings);
        let mut functions = settings.on_request.to_vec();
        functions.push(provide);
        settings.on_request = functions.into();
    }

    /// Adds a callback that can turn an error into a custom HTTP response. Clones of `self` that
    /// were made earlier do not get the callback.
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

    /// Opens a scope for a web request, and runs the application's `on_request` callbacks. If an
    /// outer middleware layer has already opened a scope of the same container, that scope is
    /// reused.
    ///
    /// Returns the scope for the middleware to store in the request, or else the error to send to the
    /// client. If this call opened a new scope, the result also contains the guard that closes it.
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

    /// Looks for a scope that an outer middleware layer opened for this request, so that this layer
    /// can reuse the scope. Returns the first scope that is still open and belongs to this layer's
    /// container.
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

/// Converts the error that an application's `on_request` callback returned into this crate's
/// `Error`. If the callback only passed on one of this crate's errors, such as a failed resolve,
/// that error keeps its `ErrorKind`. Any other error gets the kind `Failed`.
fn on_request_error(cause: anyhow::Error) -> Error {
    match Error::recover(cause) {
        Ok(error) => error,
        Err(cause) => Error::new(ErrorKind::Failed, "on_request").caused_by(cause),
    }
}

impl<R> OuterLayers<R> {
    /// Returns the data that the middleware keeps for `scope`, such as the `on_error` callbacks.
    /// Returns `None` if none of the request's middleware layers opened `scope`.
    pub fn find_shared(&self, scope: &Scope) -> Option<Arc<SharedScope>> {
        let mut innermost_first = self.0.iter().rev();
        let layer =
            innermost_first.find(|layer| Arc::ptr_eq(&layer.shared.scope.state, &scope.state))?;
        Some(layer.shared.clone())
    }

    /// Returns whether an outer middleware layer has already run the `on_request` callback
    /// `provide` on the scope `shared`. A request can pass through two clones of one layer, which
    /// have the same callbacks. This check prevents a callback from running twice.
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
