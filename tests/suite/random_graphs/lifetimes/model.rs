//! The rules of the manual, written as plainly as possible and with no thought for speed.

use std::collections::{HashMap, HashSet};

use container::ErrorKind::{self, *};

use super::{Action, Event, Form, Key, Life, Wiring};

/// A service by its index, and whether this is the decorators around it.
type Node = (usize, bool);
type Got = Result<usize, ErrorKind>;

struct Listing {
    service: usize,
    key: Key,
    is_default: bool,
}

struct Catalog<'a> {
    wiring: &'a Wiring,
    listings: Vec<Listing>,
}

impl<'a> Catalog<'a> {
    fn new(wiring: &'a Wiring, problems: &mut Vec<ErrorKind>) -> Self {
        let mut catalog = Self { wiring, listings: Vec::new() };
        for (service, it) in wiring.services.iter().enumerate() {
            problems.extend(it.has_bad_option.then_some(InvalidOption));
            let listing = Listing { service, key: it.key, is_default: it.is_default };
            match it.is_replacing.then(|| catalog.position(it.key)) {
                None => catalog.listings.push(listing),
                Some(Ok(old)) => catalog.listings[old].service = service,
                Some(Err(Missing)) => {
                    problems.push(Missing);
                    catalog.listings.push(listing);
                }
                Some(Err(kind)) => problems.push(kind),
            }
        }
        catalog
    }

    fn position(&self, (kind, name): Key) -> Got {
        let those = |fits: &dyn Fn(&Listing) -> bool| -> Vec<usize> {
            let all = 0..self.listings.len();
            all.filter(|&it| self.listings[it].key.0 == kind && fits(&self.listings[it])).collect()
        };
        if name.is_some() {
            return those(&|it| it.key.1 == name).first().copied().ok_or(Missing);
        }
        let tiers = [those(&|it| it.is_default), those(&|it| it.key.1.is_none()), those(&|_| true)];
        match tiers.iter().find(|it| !it.is_empty()).ok_or(Missing)?[..] {
            [only] => Ok(only),
            _ => Err(Ambiguous),
        }
    }

    fn node(&self, listing: &Listing) -> Node {
        (listing.service, self.wiring.decorators[listing.key.0] > 0)
    }

    fn find(&self, key: Key) -> Result<Node, ErrorKind> {
        self.position(key).map(|it| self.node(&self.listings[it]))
    }

    fn targets(&self, asking: usize, form: Form, key: Key) -> Result<Vec<Node>, ErrorKind> {
        let all = self.listings.iter().filter(|it| it.key.0 == key.0);
        match (form, self.find(key)) {
            (Form::Vec, _) => {
                Ok(all.filter(|it| it.service != asking).map(|it| self.node(it)).collect())
            }
            (Form::Named, _) => {
                Ok(all.filter(|it| it.key.1.is_some()).map(|it| self.node(it)).collect())
            }
            (Form::Option, Err(Missing)) => Ok(Vec::new()),
            (_, found) => Ok(vec![found?]),
        }
    }

    fn life(&self, (service, is_wrapper): Node) -> Life {
        let life = self.wiring.services[service].life;
        if is_wrapper && life == Life::Pooled { Life::Transient } else { life }
    }

    fn is_disposable(&self, (service, is_wrapper): Node) -> bool {
        self.wiring.services[service].is_disposable && !is_wrapper
    }

    fn edges(&self, (service, is_wrapper): Node) -> Vec<(Form, Node)> {
        if is_wrapper {
            return vec![(Form::Arc, (service, false))];
        }
        let needs = self.wiring.services[service].needs.iter();
        let edges = needs.map(|&(form, key)| {
            self.targets(service, form, key).into_iter().flatten().map(move |to| (form, to))
        });
        edges.flatten().collect()
    }

    /// All that `from` reaches, each with whether a `Factory` or `Named` lay on the way.
    fn reach(
        &self,
        from: Node,
        by_handles: bool,
        passes: impl Fn(Life) -> bool,
    ) -> HashSet<(Node, bool)> {
        let (mut reached, mut open) = (HashSet::new(), vec![(from, false)]);
        while let Some((node, repeats)) = open.pop() {
            for (form, to) in self.edges(node) {
                let next = (to, repeats || matches!(form, Form::Factory | Form::Named));
                if (by_handles || !is_handle(form)) && reached.insert(next) && passes(self.life(to))
                {
                    open.push(next);
                }
            }
        }
        reached
    }

    fn check(&self, problems: &mut Vec<ErrorKind>) {
        let mut mistakes = HashSet::new();
        for (position, it) in self.listings.iter().enumerate() {
            for &(form, key) in &self.wiring.services[it.service].needs {
                mistakes.extend(self.targets(it.service, form, key).err().map(|kind| (kind, key)));
            }
            for earlier in &self.listings[..position] {
                if earlier.key == it.key && it.key.1.is_some() {
                    mistakes.insert((Duplicate, it.key));
                }
                if earlier.key.0 == it.key.0 && earlier.is_default && it.is_default {
                    mistakes.insert((Ambiguous, (it.key.0, None)));
                }
            }
        }
        problems.extend(mistakes.into_iter().map(|(kind, _)| kind));

        let needs = |from, to| self.reach(from, false, |_| true).contains(&(to, false));
        let mut tangles: Vec<Node> = Vec::new();
        for node in self.listings.iter().map(|it| (it.service, false)) {
            if needs(node, node)
                && !tangles.iter().any(|&other| needs(node, other) && needs(other, node))
            {
                tangles.push(node);
                problems.push(Cycle);
            }
            let life = self.life(node);
            if is_short(life) || life == Life::Scoped {
                continue;
            }
            for (to, repeats) in self.reach(node, true, is_short) {
                problems.extend((self.life(to) == Life::Scoped).then_some(Captive));
                problems.extend(
                    (repeats && is_short(self.life(to)) && self.is_disposable(to))
                        .then_some(ScopeRequired),
                );
            }
            for (to, _) in self.reach(node, false, is_short) {
                problems.extend(
                    (self.life(to) == Life::PerThread && life != Life::PerThread)
                        .then_some(Captive),
                );
            }
        }
    }
}

fn is_handle(form: Form) -> bool {
    matches!(form, Form::Lazy | Form::Factory | Form::Named)
}

fn is_short(life: Life) -> bool {
    matches!(life, Life::Transient | Life::PerResolve)
}

#[derive(Clone, Copy)]
struct Resolve {
    number: usize,
    scope: Option<usize>,
    /// It builds for something that the container owns.
    is_held: bool,
}

#[derive(Clone, Copy)]
struct Handle {
    form: Form,
    key: Key,
    made_in: Resolve,
    remembered: Option<usize>,
}

#[derive(PartialEq, Eq, Hash)]
enum Place {
    Container,
    Scope(usize),
    Resolve(usize),
}

struct Run<'a> {
    catalog: Catalog<'a>,
    events: Vec<Event>,
    instances: usize,
    resolves: usize,
    attempts: HashMap<usize, usize>,
    cached: HashMap<(Place, Node), usize>,
    /// Each instance that awaits disposal, oldest first, with the resolve that built it.
    undisposed: Vec<(usize, Resolve, Node)>,
    handles: Vec<Handle>,
    closed: HashSet<Option<usize>>,
}

impl Run<'_> {
    fn begin(&mut self, scope: Option<usize>) -> Result<Resolve, ErrorKind> {
        if self.closed.contains(&scope) || self.closed.contains(&None) {
            return Err(Closed);
        }
        self.resolves += 1;
        Ok(Resolve { number: self.resolves, scope, is_held: false })
    }

    fn get(&mut self, node: Node, resolve: Resolve) -> Got {
        let place = match self.catalog.life(node) {
            Life::Transient => return self.create(node, resolve),
            Life::Pooled => return self.held(|run, resolve| run.create(node, resolve)),
            Life::PerResolve => Place::Resolve(resolve.number),
            Life::Scoped => Place::Scope(resolve.scope.ok_or(ScopeRequired)?),
            Life::PerThread | Life::Singleton => Place::Container,
        };
        let key = (place, node);
        let instance = match self.cached.get(&key) {
            Some(&instance) => instance,
            None if key.0 == Place::Container => {
                self.held(|run, resolve| run.create(node, resolve))?
            }
            None => self.create(node, resolve)?,
        };
        self.cached.insert(key, instance);
        Ok(instance)
    }

    /// A resolve of its own against the container, which disposes what it built if it fails.
    fn held(&mut self, work: impl FnOnce(&mut Self, Resolve) -> Got) -> Got {
        let resolve = Resolve { is_held: true, ..self.begin(None)? };
        work(self, resolve).inspect_err(|_| self.dispose(None, |it| it.number == resolve.number))
    }

    fn create(&mut self, node: Node, resolve: Resolve) -> Got {
        let wiring = self.catalog.wiring;
        let service = &wiring.services[node.0];
        if node.1 {
            let inner = self.get((node.0, false), resolve)?;
            return Ok((0..wiring.decorators[service.key.0])
                .fold(inner, |it, _| self.instance(Event::Wrapped(it))));
        }
        if service.is_disposable && resolve.scope.is_none() && !resolve.is_held {
            return Err(ScopeRequired);
        }
        let direct = self.catalog.edges(node).into_iter().filter(|it| !is_handle(it.0));
        let from = direct.map(|(_, to)| self.get(to, resolve)).collect::<Result<_, _>>()?;
        let attempts = self.attempts.entry(node.0).or_default();
        *attempts += 1;
        if *attempts <= service.failures {
            return Err(Failed);
        }
        let handles = service.needs.iter().filter(|it| is_handle(it.0));
        self.handles.extend(handles.map(|&(form, key)| Handle {
            form,
            key,
            made_in: resolve,
            remembered: None,
        }));
        let instance = self.instance(Event::Built { service: node.0, from });
        self.undisposed.extend(service.is_disposable.then_some((instance, resolve, node)));
        Ok(instance)
    }

    fn instance(&mut self, event: Event) -> usize {
        self.events.push(event);
        self.instances += 1;
        self.instances - 1
    }

    /// The newest goes first, of those that nothing else left has to go before.
    fn dispose(&mut self, scope: Option<usize>, is_due: impl Fn(Resolve) -> bool) {
        let mut due: Vec<_> = self.undisposed.extract_if(.., |it| is_due(it.1)).collect();
        let behind: HashMap<_, _> =
            due.iter().map(|it| (it.2, self.behind_handles(it.2, scope))).collect();
        let precedes = |a: Node, b: Node| behind[&a].contains(&b) && !behind[&b].contains(&a);
        while let Some(next) = due.iter().rposition(|b| !due.iter().any(|a| precedes(a.2, b.2))) {
            self.events.push(Event::Disposed(due.remove(next).0));
        }
    }

    /// What `from` reaches by way of a handle, among what can exist in the scope or container.
    fn behind_handles(&self, from: Node, scope: Option<usize>) -> HashSet<Node> {
        let may_exist = |node| match (self.catalog.life(node), scope) {
            (Life::Scoped, Some(scope)) => self.cached.contains_key(&(Place::Scope(scope), node)),
            (Life::Singleton, None) => self.cached.contains_key(&(Place::Container, node)),
            (life, scope) => scope.is_none() || is_short(life),
        };
        let (mut reached, mut open) = (HashSet::new(), vec![(from, false)]);
        while let Some((node, is_behind)) = open.pop() {
            let edges = self.catalog.edges(node).into_iter().filter(|it| may_exist(it.1));
            let next = edges.map(|(form, to)| (to, is_behind || is_handle(form)));
            open.extend(next.filter(|&it| reached.insert(it)));
        }
        reached.into_iter().filter_map(|(node, is_behind)| is_behind.then_some(node)).collect()
    }

    fn resolve(&mut self, scope: Option<usize>, key: Key) -> Got {
        let resolve = self.begin(scope)?;
        self.get(self.catalog.find(key)?, resolve)
    }

    fn call(&mut self, choice: usize, name: &'static str) -> Got {
        let Handle { form, key, made_in, remembered } = self.handles[choice];
        if form != Form::Lazy {
            return self.resolve(
                made_in.scope,
                if form == Form::Named { (key.0, Some(name)) } else { key },
            );
        }
        self.begin(made_in.scope)?;
        let instance = match remembered {
            Some(instance) => instance,
            None if made_in.is_held => {
                self.held(|run, resolve| run.get(run.catalog.find(key)?, resolve))?
            }
            None => self.resolve(made_in.scope, key)?,
        };
        self.handles[choice].remembered = Some(instance);
        Ok(instance)
    }
}

pub(super) fn run(wiring: &Wiring, actions: &[Action]) -> Result<Vec<Event>, Vec<ErrorKind>> {
    let mut problems = Vec::new();
    let catalog = Catalog::new(wiring, &mut problems);
    catalog.check(&mut problems);
    if !problems.is_empty() {
        return Err(problems);
    }
    let (events, instances, resolves, attempts, cached, undisposed, handles, closed) =
        Default::default();
    let mut run =
        Run { catalog, events, instances, resolves, attempts, cached, undisposed, handles, closed };
    for &action in actions {
        let got = match action {
            Action::Resolve(scope, key) => run.resolve(scope, key),
            Action::Call(_, _) if run.handles.is_empty() => continue,
            Action::Call(choice, name) => run.call(choice % run.handles.len(), name),
            Action::Close(scope) => {
                run.closed.insert(scope);
                run.dispose(scope, |it| it.scope == scope);
                Ok(0)
            }
        };
        run.events.push(Event::Got(got));
    }
    Ok(run.events)
}
