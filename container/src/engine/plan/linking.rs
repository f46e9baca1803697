//! Turns a checked dependency graph into the objects that build instances at run time. Each service gets a `Producer`,
//! which builds its instances. Each type that the service provides gets a `Provider`, which casts those instances.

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
use crate::wiring::{Targets, Wiring, WiringNode};

/// A container's dependency graph in executable form, in which each service points directly to its dependencies.
#[derive(Default)]
pub(crate) struct Plan {
    pub by_type: ServicesByType,
    /// The type and the cache key of each scope input, which is a value that the user passes to `Scope::provide`. There
    /// are few inputs, so a linear search is faster than hashing.
    pub inputs: Vec<(TypeId, ServiceId)>,
    /// The objects that supply instances to resolves. There is one element for each pair of a registration and a type
    /// that it provides, and a `binding_id` is an index into this list. An element is `None` only while the plan is
    /// being created.
    providers: Vec<Option<Arc<Provider>>>,
    /// The object that builds the instances of each node of the dependency graph, indexed by node. An element is `None`
    /// only while the plan is being created.
    producers: Vec<Option<Arc<Producer>>>,
    /// The range of ids reserved for this plan's services, one for each node of the dependency graph. The ids are
    /// unique across all the containers in the process.
    pub ids: IdRange,
    pub wiring: Arc<Wiring>,
    /// A flag for each service, which is `true` for an async singleton that `Container::start` does not build. That
    /// method normally builds every async singleton, but the option `Builder::start_required` makes it skip those that
    /// the application does not need.
    ///
    /// The flags are cached because every `AsyncRequired` error reads them to choose its hint.
    left_out_at_start: OnceCell<Vec<bool>>,
}

impl Plan {
    /// Creates the plan for a checked dependency graph, by connecting each service directly to its dependencies.
    ///
    /// For a child container, `parent` is the parent's plan. Each singleton that the child shares with the parent then
    /// reuses the parent's `Producer`.
    pub fn link(wiring: Wiring, parent: Option<&Self>) -> Self {
        let wiring = Arc::new(wiring);
        let node_count = wiring.nodes.len();
        let bindings = &wiring.catalog.indexed_bindings;
        let shared_nodes = parent.map(|parent| wiring.shared_with(&parent.wiring));
        let inherited_producer = |node: usize| {
            let parent_node = shared_nodes.as_ref()?[node]?;
            Some(parent?.producer(parent_node).clone())
        };
        let mut plan = Self {
            by_type: ServicesByType::default(),
            inputs: Vec::new(),
            providers: vec![None; bindings.len()],
            producers: vec![None; node_count],
            ids: IdRange::reserve(node_count, &wiring),
            wiring: wiring.clone(),
            left_out_at_start: OnceCell::new(),
        };

        // A registration's node has the same index as its descriptor. A binding that belongs to any other node is
        // provided by decorators.
        let mut bindings_of = vec![Targets::new(); node_count];
        let mut is_decorated = vec![false; node_count];
        for (binding_id, binding) in bindings.iter().enumerate() {
            bindings_of[binding.node].push(binding_id);
            is_decorated[binding.descriptor] |= binding.node != binding.descriptor;
        }

        // In this order, the dependencies of each node are linked before the node itself.
        for &node in &wiring.order {
            let producer = inherited_producer(node)
                .unwrap_or_else(|| plan.link_node(node, is_decorated[node]));
            for &binding_id in &bindings_of[node] {
                let cast = final_cast(&wiring, binding_id);
                plan.providers[binding_id] = Some(Provider::new(producer.clone(), cast));
            }
            plan.producers[node] = Some(producer);
        }

        plan.index_by_type();
        plan
    }

    /// Fills in the table that finds a service by its type, and the list of the types that `Scope::provide` accepts.
    /// Call this method after every service has been connected to its dependencies.
    fn index_by_type(&mut self) {
        let catalog = &self.wiring.catalog;
        for candidates in &catalog.candidate_lists {
            if candidates.key.takes_argument() {
                continue;
            }
            let service = candidates.key.service.id();
            let services = ServicesOfType::new(candidates, self);
            self.by_type.insert(service, services);

            let input = candidates
                .all
                .iter()
                .map(|&binding_id| self.producer(catalog.indexed_bindings[binding_id].descriptor))
                .find(|producer| producer.kind == Kind::Input);
            if let Some(input) = input {
                self.inputs.push((service, input.id));
            }
        }
    }

    /// Creates the object that builds the instances of the service at `index` in the dependency graph. Call this method
    /// for the service's dependencies first. `is_decorated` is true if decorators wrap the service.
    fn link_node(&self, index: usize, is_decorated: bool) -> Arc<Producer> {
        let wiring = &*self.wiring;
        let node = &wiring.nodes[index];
        let descriptor = wiring.descriptor(index);
        let recipe: &Recipe = downcast_code(&descriptor.recipe);
        let lifetime = node.lifetime;
        let is_decorators = node.decoration.is_some();
        let id = self.ids.id(index, lifetime.is_cached(), is_decorators, is_decorated);

        let mut links = Vec::with_capacity(node.targets.len() + usize::from(is_decorators));
        let mut kind = descriptor.kind;
        let mut service = descriptor.constructed.service;
        let build = match &node.decoration {
            None => recipe.build.clone(),
            Some(decoration) => {
                // The decorators act as one sync constructor, whose first dependency is the service that they wrap.
                let binding = &descriptor.bindings[decoration.binding];
                kind = Kind::Function;
                service = binding.key.service;
                let inner = self.producer(node.descriptor);
                links.push(Link::Service(Provider::new(inner.clone(), cast(binding, recipe))));
                let layers =
                    decoration.layers.iter().map(|&layer| decorator(wiring, layer).wrap.clone());
                Build::Decorators(layers.collect())
            }
        };
        for ((dependency, _), targets) in wiring.dependencies(node).zip(&node.targets) {
            Link::add_parameter(&mut links, self, dependency, targets);
        }
        let providers = || links.iter().filter_map(Link::provider);
        let dependencies = || providers().map(|provider| &provider.producer);

        // The hooks belong to the undecorated service. For an inherited ready instance, another container runs them.
        let has_hooks = !(is_decorators || descriptor.is_inherited || recipe.hooks.is_empty());
        let declares_dispose_hooks = descriptor.hooks.dispose > 0;
        let pool = match lifetime {
            Lifetime::Pooled { max } => {
                Some(Pool::new(max, descriptor.hooks.dispose, recipe.count_references))
            }
            _ => None,
        };
        let may_await =
            kind == Kind::Async || dependencies().any(|dependency| dependency.awaiting.is_some());
        let awaiting = may_await
            .then(|| Box::new(AwaitPlan::new(kind, lifetime, providers().cloned().collect())));

        // The dependencies of a delegate are unknown, so assume that they have dispose hooks.
        let is_delegate = kind == Kind::Delegate;
        let leaves_hooks_to_caller = lifetime == Lifetime::Transient
            && ((has_hooks && declares_dispose_hooks)
                || is_delegate
                || dependencies().any(|dependency| dependency.leaves_hooks_to_caller));

        // Everything that a long-lived instance depends on belongs to the container, so no scope can dispose it.
        let owner =
            if lifetime.outlives_scopes() { DisposedBy::Container } else { DisposedBy::Scope };
        let dependencies_disposed_by = dependencies()
            .map(|dependency| dependency.disposed_by)
            .max()
            .unwrap_or(DisposedBy::Nobody)
            .min(owner);
        let disposed_by =
            if declares_dispose_hooks || is_delegate { owner } else { dependencies_disposed_by };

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
            // A delegate may create any handle through its resolver.
            contains_handle: is_delegate || self.depends_on_handle(node),
            is_disposed_elsewhere: (descriptor.is_inherited && declares_dispose_hooks)
                .then(|| recipe.hooks.has_disposed.clone()),
            observed: Default::default(),
            is_built: Default::default(),
        })
    }

    /// Returns whether the service `node` depends on a handle such as `Lazy`, either directly or through another
    /// service.
    fn depends_on_handle(&self, node: &WiringNode) -> bool {
        // The target of a handle may not be linked yet, so the form must be tested first.
        node.edges
            .iter()
            .any(|edge| edge.form.is_deferred() || self.producer(edge.to).contains_handle)
    }

    pub fn producer(&self, node: usize) -> &Arc<Producer> {
        self.producers[node].as_ref().expect("dependencies are linked first")
    }

    #[inline]
    pub fn provider(&self, binding_id: usize) -> &Arc<Provider> {
        self.providers[binding_id].as_ref().expect("dependencies are linked first")
    }

    /// Returns whether the service at index `node` is an async singleton that `Container::start` does not build.
    ///
    /// An async singleton cannot be built by a sync resolve, so `Container::start` normally builds all of them in
    /// advance. With the option `Builder::start_required`, it builds only those that are required, are eager or have a
    /// background task, and their dependencies.
    pub fn is_left_out_at_start(&self, node: usize) -> bool {
        self.left_out_at_start.get_or_init(|| self.wiring.left_out_at_start())[node]
    }

    /// Returns the result of `Scope::provide` when the container has no use for the provided type, `key`. A scope only
    /// stores values whose types are declared with `Builder::scope_input`.
    ///
    /// If the type was never declared, returns an error. If the declaration was later removed or replaced, for example
    /// by a mock, returns `Ok` and the value is ignored. That lets code which provides the value run unchanged in a
    /// test.
    #[cold]
    pub fn provide_to_no_input(&self, key: Key) -> Result<()> {
        if self.wiring.registry.replaced_inputs.contains(&key.service) {
            return Ok(());
        }
        let is_registered = self.wiring.catalog.candidates(&key).is_some();
        Err(errors::undeclared_input(&self.wiring.wanted(&key, None), is_registered))
    }

    /// Returns the error that explains why no registration matches this key and name.
    #[cold]
    pub fn not_found(&self, key: &Key, name: Option<&str>) -> Error {
        errors::not_found(|chain| self.wiring.explain(key, name, chain))
    }
}

/// Returns the cast that turns a resolved, untyped instance into the `Arc<T>` that the caller asked for. `binding_id`
/// identifies the registration and the type `T`.
///
/// If `T` has decorators, the cast applies to their result. Otherwise it applies to the constructor's result.
fn final_cast(wiring: &Wiring, binding_id: usize) -> Cast {
    let node = wiring.catalog.indexed_bindings[binding_id].node;
    match &wiring.nodes[node].decoration {
        Some(decoration) => Cast::Own(decorator(wiring, decoration.layers[0]).own_cast),
        None => cast(wiring.binding(binding_id), downcast_code(&wiring.descriptor(node).recipe)),
    }
}

/// Returns the cast from a constructor's untyped result to `Arc<T>`. `binding` names the type `T`, which is one of the
/// types that the registration provides. This function ignores decorators.
fn cast(binding: &Binding, recipe: &Recipe) -> Cast {
    match &binding.cast {
        Some(code) => downcast_code::<Cast>(code).clone(),
        None => Cast::Own(recipe.own_cast),
    }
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
