//! A model of the container's rules for lifetimes and disposal, written for clarity and not for speed.

use std::collections::{HashMap, HashSet};

use container::ErrorKind::{self, *};

use super::{Action, Event, Form, Key, Lifetime, Wiring};

/// A node of the dependency graph: a registration, or the decorators around a registration.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Node {
    /// The index of the registration in [`Wiring::services`].
    service: usize,
    is_decorator: bool,
}

impl Node {
    fn undecorated(service: usize) -> Self {
        Self { service, is_decorator: false }
    }
}

/// The number of the instance that a resolve returns, or the kind of its error.
type Resolved = Result<usize, ErrorKind>;

/// A key together with the registration that provides the key after replacements are applied.
struct Binding {
    service: usize,
    key: Key,
    is_default: bool,
}

/// The dependency graph of a generated wiring.
struct Graph<'a> {
    wiring: &'a Wiring,
    bindings: Vec<Binding>,
}

impl<'a> Graph<'a> {
    /// Applies the wiring's replacements, and adds the mistakes in its options and replacements to `problems`.
    fn new(wiring: &'a Wiring, problems: &mut Vec<ErrorKind>) -> Self {
        let mut graph = Self { wiring, bindings: Vec::new() };
        for (index, service) in wiring.services.iter().enumerate() {
            if service.has_bad_option {
                problems.push(InvalidOption);
            }
            let binding =
                Binding { service: index, key: service.key, is_default: service.is_default };
            if !service.is_replacing {
                graph.bindings.push(binding);
                continue;
            }
            match graph.position(service.key) {
                Ok(replaced) => graph.bindings[replaced].service = index,
                Err(Missing) => {
                    problems.push(Missing);
                    graph.bindings.push(binding);
                }
                Err(kind) => problems.push(kind),
            }
        }
        graph
    }

    /// Returns the position of the binding that a lookup of the key finds.
    fn position(&self, (trait_index, name): Key) -> Result<usize, ErrorKind> {
        let positions_where = |matches: &dyn Fn(&Binding) -> bool| -> Vec<usize> {
            let is_match = |binding: &Binding| binding.key.0 == trait_index && matches(binding);
            (0..self.bindings.len())
                .filter(|&position| is_match(&self.bindings[position]))
                .collect()
        };
        if name.is_some() {
            return positions_where(&|binding| binding.key.1 == name)
                .first()
                .copied()
                .ok_or(Missing);
        }
        // The default comes from the first of these groups that is not empty.
        let groups = [
            positions_where(&|binding| binding.is_default),
            positions_where(&|binding| binding.key.1.is_none()),
            positions_where(&|_| true),
        ];
        match groups.iter().find(|group| !group.is_empty()).ok_or(Missing)?[..] {
            [only] => Ok(only),
            _ => Err(Ambiguous),
        }
    }

    /// Returns the node that a dependent of the binding resolves.
    fn node(&self, binding: &Binding) -> Node {
        Node { service: binding.service, is_decorator: self.wiring.decorators[binding.key.0] > 0 }
    }

    fn find(&self, key: Key) -> Result<Node, ErrorKind> {
        self.position(key).map(|position| self.node(&self.bindings[position]))
    }

    /// Returns the nodes that one parameter of the registration `dependent` receives.
    fn targets(&self, dependent: usize, form: Form, key: Key) -> Result<Vec<Node>, ErrorKind> {
        let all = self.bindings.iter().filter(|binding| binding.key.0 == key.0);
        let node = |binding| self.node(binding);
        match (form, self.find(key)) {
            (Form::Vec, _) => {
                Ok(all.filter(|binding| binding.service != dependent).map(node).collect())
            }
            (Form::Named, _) => {
                Ok(all.filter(|binding| binding.key.1.is_some()).map(node).collect())
            }
            (Form::Option, Err(Missing)) => Ok(Vec::new()),
            (_, found) => Ok(vec![found?]),
        }
    }

    fn lifetime(&self, node: Node) -> Lifetime {
        let lifetime = self.wiring.services[node.service].lifetime;
        if node.is_decorator && lifetime == Lifetime::Pooled {
            Lifetime::Transient
        } else {
            lifetime
        }
    }

    fn is_disposable(&self, node: Node) -> bool {
        self.wiring.services[node.service].is_disposable && !node.is_decorator
    }

    /// Returns the dependencies of a node, each with the form in which the node takes that dependency.
    fn edges(&self, node: Node) -> Vec<(Form, Node)> {
        if node.is_decorator {
            return vec![(Form::Arc, Node::undecorated(node.service))];
        }
        let mut edges = Vec::new();
        for &(form, key) in &self.wiring.services[node.service].dependencies {
            for target in self.targets(node.service, form, key).unwrap_or_default() {
                edges.push((form, target));
            }
        }
        edges
    }

    /// Returns the transitive dependencies of `from`, each with whether a `Factory` or `Named` is on the path
    /// to that dependency. The search continues only through nodes whose lifetime satisfies `continues`.
    fn reachable(
        &self,
        from: Node,
        follows_handles: bool,
        continues: impl Fn(Lifetime) -> bool,
    ) -> HashSet<(Node, bool)> {
        let mut reached = HashSet::new();
        let mut stack = vec![(from, false)];
        while let Some((node, is_repeatable)) = stack.pop() {
            for (form, target) in self.edges(node) {
                if is_handle(form) && !follows_handles {
                    continue;
                }
                let next = (target, is_repeatable || matches!(form, Form::Factory | Form::Named));
                let is_new = reached.insert(next);
                if is_new && continues(self.lifetime(target)) {
                    stack.push(next);
                }
            }
        }
        reached
    }

    /// Adds one problem for each key that is missing, ambiguous or registered twice.
    fn check_keys(&self, problems: &mut Vec<ErrorKind>) {
        let mut mistakes = HashSet::new();
        for (position, binding) in self.bindings.iter().enumerate() {
            for &(form, key) in &self.wiring.services[binding.service].dependencies {
                if let Err(kind) = self.targets(binding.service, form, key) {
                    mistakes.insert((kind, key));
                }
            }
            for earlier in &self.bindings[..position] {
                if earlier.key == binding.key && binding.key.1.is_some() {
                    mistakes.insert((Duplicate, binding.key));
                }
                if earlier.key.0 == binding.key.0 && earlier.is_default && binding.is_default {
                    mistakes.insert((Ambiguous, (binding.key.0, None)));
                }
            }
        }
        problems.extend(mistakes.into_iter().map(|(kind, _)| kind));
    }

    /// Adds one problem for each group of services that depend on each other directly.
    fn check_cycles(&self, problems: &mut Vec<ErrorKind>) {
        let depends_on = |from, to| self.reachable(from, false, |_| true).contains(&(to, false));
        let mut reported: Vec<Node> = Vec::new();
        for node in self.bindings.iter().map(|binding| Node::undecorated(binding.service)) {
            let is_in_same_cycle =
                |&other: &Node| depends_on(node, other) && depends_on(other, node);
            if depends_on(node, node) && !reported.iter().any(is_in_same_cycle) {
                reported.push(node);
                problems.push(Cycle);
            }
        }
    }

    /// Adds a problem for each dependency that a long-lived service would keep too long, or could not dispose.
    fn check_lifetimes(&self, problems: &mut Vec<ErrorKind>) {
        for node in self.bindings.iter().map(|binding| Node::undecorated(binding.service)) {
            let lifetime = self.lifetime(node);
            if is_short_lived(lifetime) || lifetime == Lifetime::Scoped {
                continue;
            }
            for (target, is_repeatable) in self.reachable(node, true, is_short_lived) {
                if self.lifetime(target) == Lifetime::Scoped {
                    problems.push(Captive);
                }
                if is_repeatable
                    && is_short_lived(self.lifetime(target))
                    && self.is_disposable(target)
                {
                    problems.push(ScopeRequired);
                }
            }
            for (target, _) in self.reachable(node, false, is_short_lived) {
                if self.lifetime(target) == Lifetime::PerThread && lifetime != Lifetime::PerThread {
                    problems.push(Captive);
                }
            }
        }
    }
}

fn is_handle(form: Form) -> bool {
    matches!(form, Form::Lazy | Form::Factory | Form::Named)
}

fn is_short_lived(lifetime: Lifetime) -> bool {
    matches!(lifetime, Lifetime::Transient | Lifetime::PerResolve)
}

/// The context of one top-level resolve.
#[derive(Clone, Copy)]
struct Resolve {
    number: usize,
    scope: Option<usize>,
    /// Whether the resolve builds a singleton, per-thread or pooled instance, which the container owns.
    is_for_container: bool,
}

/// A `Lazy`, `Factory` or `Named` that a constructor has received.
#[derive(Clone, Copy)]
struct Handle {
    form: Form,
    key: Key,
    created_in: Resolve,
    /// The instance that a `Lazy` has cached.
    cached: Option<usize>,
}

/// The cache in which an instance is stored.
#[derive(PartialEq, Eq, Hash)]
enum Cache {
    Container,
    Scope(usize),
    Resolve(usize),
}

/// An instance whose dispose hook has not run yet.
struct Undisposed {
    instance: usize,
    built_in: Resolve,
    node: Node,
}

/// The state of the modeled container while the actions run.
struct Run<'a> {
    graph: Graph<'a>,
    events: Vec<Event>,
    instance_count: usize,
    resolve_count: usize,
    /// The number of times that each registration's constructor has been called.
    attempts: HashMap<usize, usize>,
    cached: HashMap<(Cache, Node), usize>,
    /// The instances that await disposal, oldest first.
    undisposed: Vec<Undisposed>,
    handles: Vec<Handle>,
    /// The closed scopes. `None` stands for the container.
    closed: HashSet<Option<usize>>,
}

impl Run<'_> {
    /// Starts a top-level resolve, unless its scope or the container is closed.
    fn begin(&mut self, scope: Option<usize>) -> Result<Resolve, ErrorKind> {
        if self.closed.contains(&scope) || self.closed.contains(&None) {
            return Err(Closed);
        }
        self.resolve_count += 1;
        Ok(Resolve { number: self.resolve_count, scope, is_for_container: false })
    }

    /// Returns the cached instance of a node, or constructs an instance.
    fn get(&mut self, node: Node, resolve: Resolve) -> Resolved {
        let cache = match self.graph.lifetime(node) {
            Lifetime::Transient => return self.create(node, resolve),
            Lifetime::Pooled => {
                return self.for_container(|run, resolve| run.create(node, resolve));
            }
            Lifetime::PerResolve => Cache::Resolve(resolve.number),
            Lifetime::Scoped => Cache::Scope(resolve.scope.ok_or(ScopeRequired)?),
            Lifetime::PerThread | Lifetime::Singleton => Cache::Container,
        };
        let key = (cache, node);
        let instance = match self.cached.get(&key) {
            Some(&instance) => instance,
            None if key.0 == Cache::Container => {
                self.for_container(|run, resolve| run.create(node, resolve))?
            }
            None => self.create(node, resolve)?,
        };
        self.cached.insert(key, instance);
        Ok(instance)
    }

    /// Runs `work` as a separate resolve whose instances the container owns. If `work` fails, the instances
    /// that it built are disposed.
    fn for_container(&mut self, work: impl FnOnce(&mut Self, Resolve) -> Resolved) -> Resolved {
        let resolve = Resolve { is_for_container: true, ..self.begin(None)? };
        let result = work(self, resolve);
        if result.is_err() {
            self.dispose(None, |built_in| built_in.number == resolve.number);
        }
        result
    }

    /// Constructs a new instance of a node.
    fn create(&mut self, node: Node, resolve: Resolve) -> Resolved {
        let wiring = self.graph.wiring;
        let service = &wiring.services[node.service];
        if node.is_decorator {
            let mut instance = self.get(Node::undecorated(node.service), resolve)?;
            for _ in 0..wiring.decorators[service.key.0] {
                instance = self.new_instance(Event::Wrapped(instance));
            }
            return Ok(instance);
        }
        if service.is_disposable && resolve.scope.is_none() && !resolve.is_for_container {
            return Err(ScopeRequired);
        }
        let mut from = Vec::new();
        for (form, target) in self.graph.edges(node) {
            if !is_handle(form) {
                from.push(self.get(target, resolve)?);
            }
        }
        let attempts = self.attempts.entry(node.service).or_default();
        *attempts += 1;
        if *attempts <= service.failures {
            return Err(Failed);
        }
        for &(form, key) in &service.dependencies {
            if is_handle(form) {
                self.handles.push(Handle { form, key, created_in: resolve, cached: None });
            }
        }
        let instance = self.new_instance(Event::Built { service: node.service, from });
        if service.is_disposable {
            self.undisposed.push(Undisposed { instance, built_in: resolve, node });
        }
        Ok(instance)
    }

    /// Records the event that creates an instance, and returns the number of that instance.
    fn new_instance(&mut self, event: Event) -> usize {
        self.events.push(event);
        self.instance_count += 1;
        self.instance_count - 1
    }

    /// Disposes the instances whose resolve satisfies `is_due`. The newest instance goes first, except that an
    /// instance waits for the instances that reach it through a handle.
    fn dispose(&mut self, scope: Option<usize>, is_due: impl Fn(Resolve) -> bool) {
        let mut due: Vec<_> =
            self.undisposed.extract_if(.., |entry| is_due(entry.built_in)).collect();
        let behind_handles: HashMap<_, _> =
            due.iter().map(|entry| (entry.node, self.behind_handles(entry.node, scope))).collect();
        let precedes = |first: Node, second: Node| {
            behind_handles[&first].contains(&second) && !behind_handles[&second].contains(&first)
        };
        while let Some(next) =
            due.iter().rposition(|entry| !due.iter().any(|other| precedes(other.node, entry.node)))
        {
            self.events.push(Event::Disposed(due.remove(next).instance));
        }
    }

    /// Returns the nodes that `from` reaches through a handle. The search includes only nodes that can have an
    /// instance in the given scope, or in the container if `scope` is `None`.
    fn behind_handles(&self, from: Node, scope: Option<usize>) -> HashSet<Node> {
        let may_exist = |node| match (self.graph.lifetime(node), scope) {
            (Lifetime::Scoped, Some(scope)) => {
                self.cached.contains_key(&(Cache::Scope(scope), node))
            }
            (Lifetime::Singleton, None) => self.cached.contains_key(&(Cache::Container, node)),
            (lifetime, scope) => scope.is_none() || is_short_lived(lifetime),
        };
        let mut reached = HashSet::new();
        let mut stack = vec![(from, false)];
        while let Some((node, is_behind_handle)) = stack.pop() {
            for (form, target) in self.graph.edges(node) {
                let next = (target, is_behind_handle || is_handle(form));
                if may_exist(target) && reached.insert(next) {
                    stack.push(next);
                }
            }
        }
        reached
            .into_iter()
            .filter(|&(_, is_behind_handle)| is_behind_handle)
            .map(|(node, _)| node)
            .collect()
    }

    fn resolve(&mut self, scope: Option<usize>, key: Key) -> Resolved {
        let resolve = self.begin(scope)?;
        self.get(self.graph.find(key)?, resolve)
    }

    /// Calls the handle at `index`. Only a `Named` uses `name`.
    fn call(&mut self, index: usize, name: &'static str) -> Resolved {
        let Handle { form, key, created_in, cached } = self.handles[index];
        if form == Form::Named {
            return self.resolve(created_in.scope, (key.0, Some(name)));
        }
        if form == Form::Factory {
            return self.resolve(created_in.scope, key);
        }
        // A `Lazy` fails after its owner has closed, even if it has a cached instance.
        self.begin(created_in.scope)?;
        let instance = match cached {
            Some(instance) => instance,
            None if created_in.is_for_container => {
                self.for_container(|run, resolve| run.get(run.graph.find(key)?, resolve))?
            }
            None => self.resolve(created_in.scope, key)?,
        };
        self.handles[index].cached = Some(instance);
        Ok(instance)
    }
}

/// Predicts the events that the actions cause, or the kinds of the problems that `build` reports.
pub(super) fn run(wiring: &Wiring, actions: &[Action]) -> Result<Vec<Event>, Vec<ErrorKind>> {
    let mut problems = Vec::new();
    let graph = Graph::new(wiring, &mut problems);
    graph.check_keys(&mut problems);
    graph.check_cycles(&mut problems);
    graph.check_lifetimes(&mut problems);
    if !problems.is_empty() {
        return Err(problems);
    }
    let mut run = Run {
        graph,
        events: Vec::new(),
        instance_count: 0,
        resolve_count: 0,
        attempts: HashMap::new(),
        cached: HashMap::new(),
        undisposed: Vec::new(),
        handles: Vec::new(),
        closed: HashSet::new(),
    };
    for &action in actions {
        let result = match action {
            Action::Resolve(scope, key) => run.resolve(scope, key),
            Action::Call(_, _) if run.handles.is_empty() => continue,
            Action::Call(choice, name) => run.call(choice % run.handles.len(), name),
            Action::Close(scope) => {
                run.closed.insert(scope);
                run.dispose(scope, |built_in| built_in.scope == scope);
                Ok(0)
            }
        };
        run.events.push(Event::Returned(result));
    }
    Ok(run.events)
}
