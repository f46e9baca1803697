//! Linking a checked wiring.

use std::any::TypeId;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use super::by_type::{ServicesByType, ServicesOfType};
use super::recipe::downcast_code;
use crate::engine::construction::checkpoints::AwaitPlan;
use crate::engine::construction::producer::{DisposedBy, Producer};
use crate::engine::construction::provider::Provider;
use crate::engine::plan::links::Link;
use crate::engine::plan::recipe::{Build, Cast, DecoratorRecipe, Recipe};
use crate::error::{Error, Result};
use crate::key::Key;
use crate::lifetime::Lifetime;
use crate::registrations::{Binding, Kind};
use crate::stack::{IdRange, NodeNames, ServiceId, errors};
use crate::storage::Pool;
use crate::wiring::{Targets, Wiring};

/// A checked wiring, linked.
#[derive(Default)]
pub(crate) struct Plan {
    pub by_type: ServicesByType,
    /// The slot for each type that a scope can be given. There are few, so a search beats hashing.
    pub inputs: Vec<(TypeId, ServiceId)>,
    /// By offer.
    providers: Vec<Option<Arc<Provider>>>,
    /// By node.
    producers: Vec<Option<Arc<Producer>>>,
    pub ids: IdRange,
    pub wiring: Arc<Wiring>,
    /// Caches [`Wiring::left_out_at_start`], which each `AsyncRequired` error consults.
    left_out_at_start: OnceCell<Vec<bool>>,
}

impl Plan {
    /// A singleton that is shared with `parent` is simply the parent's producer.
    pub fn link(wiring: Wiring, parent: Option<&Self>) -> Self {
        let wiring = Arc::new(wiring);
        let (nodes, bindings) = (wiring.nodes.len(), &wiring.catalog.indexed_bindings);
        let shared = parent.map(|parent| (parent, wiring.shared_with(&parent.wiring)));
        let mut plan = Self {
            by_type: ServicesByType::default(),
            inputs: Vec::new(),
            providers: vec![None; bindings.len()],
            producers: vec![None; nodes],
            ids: IdRange::reserve(nodes, &wiring),
            wiring: wiring.clone(),
            left_out_at_start: OnceCell::new(),
        };

        let (mut bindings_of, mut is_decorated) = (vec![Targets::new(); nodes], vec![false; nodes]);
        for (binding_id, binding) in bindings.iter().enumerate() {
            bindings_of[binding.node].push(binding_id);
            is_decorated[binding.descriptor] |= binding.node != binding.descriptor;
        }
        for &node in &wiring.order {
            let inherited =
                shared.as_ref().and_then(|(parent, it)| Some(parent.producer(it[node]?)));
            let producer =
                inherited.cloned().unwrap_or_else(|| plan.link_node(node, is_decorated[node]));
            for &binding_id in &bindings_of[node] {
                let cast = final_cast(&wiring, binding_id);
                plan.providers[binding_id] = Some(Provider::new(producer.clone(), cast));
            }
            plan.producers[node] = Some(producer);
        }

        let plain = wiring.catalog.candidate_lists.iter().filter(|it| !it.key.takes_argument());
        let inputs = plain.clone().filter_map(|candidates| {
            let mut producers =
                candidates.all.iter().map(|&it| plan.producer(bindings[it].descriptor));
            Some((candidates.key.service.id(), producers.find(|it| it.kind == Kind::Input)?.id))
        });
        let by_type = plain.map(|it| (it.key.service.id(), ServicesOfType::new(it, &plan)));
        Self { by_type: by_type.collect(), inputs: inputs.collect(), ..plan }
    }

    fn link_node(&self, index: usize, is_decorated: bool) -> Arc<Producer> {
        let wiring = &*self.wiring;
        let (node, descriptor) = (&wiring.nodes[index], wiring.descriptor(index));
        let (lifetime, is_decorators) = (node.lifetime, node.decoration.is_some());
        let id = self.ids.id(index, lifetime.is_cached(), is_decorators, is_decorated);
        let recipe: &Recipe = downcast_code(&descriptor.recipe);

        let mut links = Vec::with_capacity(node.targets.len() + usize::from(is_decorators));
        let (kind, service, build) = match &node.decoration {
            None => (descriptor.kind, descriptor.constructed.service, recipe.build.clone()),
            Some(decoration) => {
                let binding = &descriptor.bindings[decoration.binding];
                let inner = self.producer(node.descriptor);
                links.push(Link::Service(Provider::new(inner.clone(), cast(binding, recipe))));
                let layers = decoration.layers.iter().map(|&it| decorator(wiring, it).wrap.clone());
                let build = Build::Decorators(layers.collect());
                (Kind::Function, binding.key.service, build)
            }
        };
        for ((dependency, _), targets) in wiring.dependencies(node).zip(&node.targets) {
            Link::add_parameter(&mut links, self, dependency, targets);
        }

        let has_hooks = !(is_decorators || descriptor.is_inherited || recipe.hooks.is_empty());
        let pool = match lifetime {
            Lifetime::Pooled { max } => {
                Some(Pool::new(max, descriptor.hooks.dispose, recipe.count_references))
            }
            _ => None,
        };
        let dependencies = || links.iter().filter_map(Link::provider);
        let awaits = kind == Kind::Async || dependencies().any(|it| it.producer.awaiting.is_some());
        let awaiting = awaits
            .then(|| Box::new(AwaitPlan::new(kind, lifetime, dependencies().cloned().collect())));
        let leaves_hooks_to_caller = lifetime == Lifetime::Transient
            && ((has_hooks && descriptor.hooks.dispose > 0)
                || kind == Kind::Delegate
                || dependencies().any(|it| it.producer.leaves_hooks_to_caller));
        let contains_handle = kind == Kind::Delegate
            || node
                .edges
                .iter()
                .any(|it| it.form.is_deferred() || self.producer(it.to).contains_handle);
        // Everything that a long-lived instance depends on belongs to the container.
        let owner =
            if lifetime.outlives_scopes() { DisposedBy::Container } else { DisposedBy::Scope };
        let of_dependencies =
            dependencies().map(|dependency| dependency.producer.disposed_by).max();
        let dependencies_disposed_by = of_dependencies.unwrap_or(DisposedBy::Nobody).min(owner);
        let may_have_hooks = descriptor.hooks.dispose > 0 || kind == Kind::Delegate;
        let disposed_by = if may_have_hooks { owner } else { dependencies_disposed_by };
        Arc::new(Producer {
            id,
            undecorated: if is_decorators { self.producer(node.descriptor).id } else { id },
            lifetime,
            kind,
            takes_argument: descriptor.constructed.takes_argument(),
            is_optional_input: descriptor.is_optional,
            is_stub: descriptor.is_stub,
            service,
            name: descriptor.name.clone(),
            build,
            links: links.into(),
            hooks: has_hooks.then(|| Box::new(recipe.hooks.clone())),
            pool: pool.map(Box::new),
            awaiting,
            leaves_hooks_to_caller,
            dependencies_disposed_by,
            disposed_by,
            contains_handle,
            is_disposed_elsewhere: (descriptor.is_inherited && descriptor.hooks.dispose > 0)
                .then(|| recipe.hooks.has_disposed.clone()),
            observed: Default::default(),
            is_built: Default::default(),
        })
    }

    pub fn producer(&self, node: usize) -> &Arc<Producer> {
        self.producers[node].as_ref().expect("dependencies are linked first")
    }

    #[inline]
    pub fn provider(&self, binding_id: usize) -> &Arc<Provider> {
        self.providers[binding_id].as_ref().expect("dependencies are linked first")
    }

    /// Returns whether the node is an async singleton that `start_required` does not build.
    pub fn is_left_out_at_start(&self, node: usize) -> bool {
        self.left_out_at_start.get_or_init(|| self.wiring.left_out_at_start())[node]
    }

    /// The answer to `provide` for a type that has no slot to fill.
    #[cold]
    pub fn provide_to_no_input(&self, key: Key) -> Result<()> {
        if self.wiring.registry.replaced_inputs.contains(&key.service) {
            return Ok(());
        }
        let is_registered = self.wiring.catalog.candidates(&key).is_some();
        Err(errors::undeclared_input(&self.wiring.wanted(&key, None), is_registered))
    }

    /// Why a lookup has no answer.
    #[cold]
    pub fn not_found(&self, key: &Key, name: Option<&str>) -> Error {
        errors::not_found(|chain| self.wiring.explain(key, name, chain))
    }
}

/// The cast from the node that yields an offer, which is the decorators if there are any.
fn final_cast(wiring: &Wiring, binding_id: usize) -> Cast {
    let node = wiring.catalog.indexed_bindings[binding_id].node;
    match &wiring.nodes[node].decoration {
        Some(decoration) => Cast::Own(decorator(wiring, decoration.layers[0]).own_cast),
        None => cast(wiring.binding(binding_id), downcast_code(&wiring.descriptor(node).recipe)),
    }
}

fn cast(binding: &Binding, recipe: &Recipe) -> Cast {
    binding.cast.as_ref().map_or(Cast::Own(recipe.own_cast), |it| downcast_code::<Cast>(it).clone())
}

fn decorator(wiring: &Wiring, index: usize) -> &DecoratorRecipe {
    downcast_code(&wiring.registry.decorators[index].recipe)
}

impl NodeNames for Wiring {
    fn title(&self, node: usize) -> String {
        self.title(node)
    }

    fn label(&self, node: usize) -> String {
        self.label(node)
    }
}
