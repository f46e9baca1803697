//! Linking a checked wiring.

use std::sync::Arc;

use super::by_type::ServicesByType;
use super::linker::open;
use crate::check::{Targets, Wiring};
use crate::declare::{Code, Kind};
use crate::engine::run::checkpoints::AwaitPlan;
use crate::engine::{DecoratorRecipe, Linker, Producer, Provider, Recipe, View};
use crate::error::{Error, Result};
use crate::key::{Key, Service};
use crate::lifetime::Lifetime;
use crate::storage::Pool;
use crate::trail::{IdRange, NodeNames, faults};

/// A checked wiring, linked.
#[derive(Default)]
pub(crate) struct Plan {
    pub by_type: ServicesByType,
    /// By offer, each a `Provider<T>`.
    providers: Vec<Option<Code>>,
    /// By node.
    producers: Vec<Option<Arc<Producer>>>,
    pub ids: IdRange,
    pub wiring: Arc<Wiring>,
}

impl Plan {
    /// A singleton that is shared with `parent` is simply the parent's producer.
    pub fn link(wiring: Wiring, parent: Option<&Self>) -> Self {
        let wiring = Arc::new(wiring);
        let (nodes, offers) = (wiring.nodes.len(), &wiring.catalog.indexed_offers);
        let shared = parent.map(|parent| (parent, wiring.shared_with(&parent.wiring)));
        let mut plan = Self {
            by_type: ServicesByType::default(),
            providers: vec![None; offers.len()],
            producers: vec![None; nodes],
            ids: IdRange::reserve(nodes, &wiring),
            wiring: wiring.clone(),
        };

        let (mut offers_of, mut is_decorated) = (vec![Targets::new(); nodes], vec![false; nodes]);
        for (offer_id, offer) in offers.iter().enumerate() {
            offers_of[offer.node].push(offer_id);
            is_decorated[offer.entry] |= offer.node != offer.entry;
        }
        for &node in &wiring.order {
            let inherited =
                shared.as_ref().and_then(|(parent, it)| Some(parent.producer(it[node]?)));
            let producer =
                inherited.cloned().unwrap_or_else(|| plan.link_node(node, is_decorated[node]));
            plan.producers[node] = Some(producer);
            for &offer_id in &offers_of[node] {
                plan.providers[offer_id] = Some(plan.new_provider(offer_id));
            }
        }

        let mut by_type = ServicesByType::default();
        for candidates in
            wiring.catalog.candidate_lists.iter().filter(|it| !it.key.takes_argument())
        {
            (final_view(&wiring, candidates.first).add_to_index)(&mut by_type, candidates, &plan);
        }
        Self { by_type, ..plan }
    }

    fn link_node(&self, index: usize, is_decorated: bool) -> Arc<Producer> {
        let wiring = &*self.wiring;
        let (node, entry) = (&wiring.nodes[index], wiring.entry(index));
        let (lifetime, is_decorators) = (node.lifetime, node.decoration.is_some());
        let id = self.ids.id(index, lifetime.is_stable(), is_decorators, is_decorated);
        let recipe: &Recipe = open(&entry.recipe);
        let mut linker = Linker::new(wiring, &self.providers, &node.targets);

        let (kind, service, constructor) = match &node.decoration {
            None => (entry.kind, entry.product.service, (recipe.link)(id, &mut linker)),
            Some(decoration) => {
                let offer = &entry.offers[decoration.offer];
                let view = offer.view.as_ref().map_or(&recipe.own_view, open);
                let inner = (view.provider)(self.producer(node.entry));
                let layers = decoration.layers.iter().map(|&it| decorator(wiring, it));
                let layers: Vec<_> = layers.collect();
                (
                    Kind::Function,
                    offer.key.service,
                    (layers[0].link)(id, &mut linker, inner, &layers),
                )
            }
        };
        let has_hooks = !(is_decorators || entry.borrowed || recipe.hooks.is_empty());
        let pool = match lifetime {
            Lifetime::Pooled { max } => Some(Pool::new(max, entry.hooks.dispose, recipe.holders)),
            _ => None,
        };
        let dependencies = linker.dependencies;
        let awaits =
            kind == Kind::Async || dependencies.iter().any(|it| it.producer.awaiting.is_some());
        let leaves_hooks_to_caller = lifetime == Lifetime::Transient
            && ((has_hooks && entry.hooks.dispose > 0)
                || kind == Kind::Delegate
                || dependencies.iter().any(|it| it.producer.leaves_hooks_to_caller));
        let holds_handle = kind == Kind::Delegate
            || node
                .edges
                .iter()
                .any(|it| it.form.is_deferred() || self.producer(it.to).holds_handle);
        Arc::new(Producer {
            id,
            undecorated: if is_decorators { self.producer(node.entry).id } else { id },
            lifetime,
            kind,
            is_optional_input: entry.is_optional,
            service,
            name: entry.name.clone(),
            constructor,
            hooks: has_hooks.then(|| Box::new(recipe.hooks.clone())),
            pool: pool.map(Box::new),
            awaiting: awaits.then(|| Box::new(AwaitPlan::new(kind, lifetime, dependencies))),
            leaves_hooks_to_caller,
            holds_handle,
            is_disposed_elsewhere: (entry.borrowed && entry.hooks.dispose > 0)
                .then(|| recipe.hooks.has_disposed.clone()),
            observed: Default::default(),
            is_built: Default::default(),
        })
    }

    pub fn new_provider(&self, offer_id: usize) -> Code {
        (final_view(&self.wiring, offer_id).provider)(self.offered_by(offer_id))
    }

    pub fn producer(&self, node: usize) -> &Arc<Producer> {
        self.producers[node].as_ref().expect("dependencies are linked first")
    }

    pub fn offered_by(&self, offer_id: usize) -> &Arc<Producer> {
        self.producer(self.wiring.catalog.indexed_offers[offer_id].node)
    }

    #[inline]
    pub fn erased_provider(&self, offer_id: usize) -> &Code {
        self.providers[offer_id].as_ref().expect("every offer is linked")
    }

    #[inline]
    pub fn provider<T: ?Sized + Service>(&self, offer_id: usize) -> &Provider<T> {
        open(self.erased_provider(offer_id))
    }

    /// Links a dependency that is asked for at run time.
    pub fn linker<'a>(&'a self, targets: &'a Targets) -> Linker<'a> {
        Linker::new(&self.wiring, &self.providers, std::slice::from_ref(targets))
    }

    /// The answer to `provide` for a type that has no slot to fill.
    #[cold]
    pub fn provide_to_no_input(&self, key: Key) -> Result<()> {
        if self.wiring.declared.replaced_inputs.contains(&key.service) {
            return Ok(());
        }
        let is_registered = self.wiring.catalog.candidates(&key).is_some();
        Err(faults::undeclared_input(&self.wiring.wanted(&key, None), is_registered))
    }

    /// Why a lookup has no answer.
    #[cold]
    pub fn not_found(&self, key: &Key, name: Option<&str>) -> Error {
        faults::not_found(|chain| self.wiring.explain(key, name, chain))
    }
}

/// The view from the node that yields an offer, which is the decorators if there are any.
fn final_view(wiring: &Wiring, offer_id: usize) -> &View {
    let node = wiring.catalog.indexed_offers[offer_id].node;
    match (&wiring.nodes[node].decoration, &wiring.offer(offer_id).view) {
        (Some(decoration), _) => &decorator(wiring, decoration.layers[0]).own_view,
        (None, Some(view)) => open(view),
        (None, None) => &open::<Recipe>(&wiring.entry(node).recipe).own_view,
    }
}

fn decorator(wiring: &Wiring, index: usize) -> &DecoratorRecipe {
    open(&wiring.declared.decorators[index].recipe)
}

impl NodeNames for Wiring {
    fn title(&self, node: usize) -> String {
        self.title(node)
    }

    fn label(&self, node: usize) -> String {
        self.label(node)
    }
}
