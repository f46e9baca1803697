//! Runs a random wiring on the container.

use std::sync::Arc;

use container::{
    Builder, Container, Dependency, ErrorKind, Factory, Lazy, Named, Registration, Result,
};
use futures_executor::block_on;
use parking_lot::Mutex;
use tests::Counter;

use super::{Action, Event, Form, Life, Service, Wiring};

/// Its number, and the log that is to hear of its drop.
struct Instance(usize, Option<Arc<Mutex<Vec<Event>>>>);

impl Drop for Instance {
    fn drop(&mut self) {
        self.1.iter().for_each(|events| events.lock().push(Event::Dropped(self.0)));
    }
}

trait Kind<const K: usize>: Send + Sync {
    fn number(&self) -> usize;
}

impl<const K: usize> Kind<K> for Instance {
    fn number(&self) -> usize {
        self.0
    }
}

/// Takes a name, and whether to await.
type Handle = Arc<dyn Fn(&str, bool) -> Result<usize> + Send + Sync>;

#[derive(Clone, Default)]
struct World {
    events: Arc<Mutex<Vec<Event>>>,
    handles: Arc<Mutex<Vec<Handle>>>,
    /// Every instance is kept, so a pool never has one to reuse.
    kept: Arc<Mutex<Vec<Arc<dyn Send + Sync>>>>,
    numbers: Counter,
    /// Keeps no instance after all, and logs each cast and drop. The model knows nothing of those.
    is_detailed: bool,
}

impl World {
    fn instance(&self, event: Event) -> Instance {
        self.events.lock().push(event);
        Instance(self.numbers.bump(), self.is_detailed.then(|| self.events.clone()))
    }

    fn cast(&self, instance: Arc<Instance>) -> Arc<Instance> {
        if self.is_detailed {
            self.events.lock().push(Event::Cast(instance.0));
        } else {
            self.kept.lock().push(instance.clone());
        }
        instance
    }

    fn number<const K: usize>(&self, instance: Arc<dyn Kind<K>>) -> usize {
        if !self.is_detailed {
            self.kept.lock().push(Arc::new(instance.clone()));
        }
        instance.number()
    }
}

/// What a constructor got: instances, or a handle.
trait Input: Sized {
    fn open(self, world: &World) -> (Vec<usize>, Option<Handle>);
}

macro_rules! inputs {
    (direct: $($form:ty = $all:expr,)*) => {$(
        impl<const K: usize> Input for $form {
            fn open(self, world: &World) -> (Vec<usize>, Option<Handle>) {
                ($all(self).into_iter().map(|it| world.number(it)).collect(), None)
            }
        }
    )*};
    (handles: $($form:ident $call:ident $call_async:ident ($($name:ident)?),)*) => {$(
        impl<const K: usize> Input for $form<dyn Kind<K>> {
            fn open(self, world: &World) -> (Vec<usize>, Option<Handle>) {
                let world = world.clone();
                let call = move |_name: &str, is_async| {
                    $(let $name = _name;)?
                    let got = if is_async { block_on(self.$call_async($($name)?)) } else { self.$call($($name)?) };
                    got.map(|it| world.number(it))
                };
                (Vec::new(), Some(Arc::new(call)))
            }
        }
    )*};
}

inputs!(direct: Arc<dyn Kind<K>> = Some, Option<Arc<dyn Kind<K>>> = Vec::from_iter, Vec<Arc<dyn Kind<K>>> = Vec::from,);
inputs!(handles: Lazy get get_async (), Factory create create_async (), Named get get_async (name),);

struct Maker {
    world: World,
    index: usize,
    failures: usize,
    attempts: Counter,
}

impl Maker {
    fn make(&self, inputs: Vec<(Vec<usize>, Option<Handle>)>) -> anyhow::Result<Instance> {
        anyhow::ensure!(self.attempts.bump() >= self.failures);
        let (from, handles): (Vec<_>, Vec<_>) = inputs.into_iter().unzip();
        self.world.handles.lock().extend(handles.into_iter().flatten());
        Ok(self.world.instance(Event::Built { service: self.index, from: from.concat() }))
    }

    fn register<'a>(
        self,
        services: &'a mut Builder,
        it: &Service,
        is_async: bool,
    ) -> Registration<'a, Instance> {
        match it.needs.first() {
            None if is_async => {
                services.register_async(move || std::future::ready(self.make(Vec::new())))
            }
            None => services.try_register(move || self.make(Vec::new())),
            Some((form, (0, _))) => self.register_on::<0>(services, it, *form),
            Some((form, _)) => self.register_on::<1>(services, it, *form),
        }
    }

    fn register_on<'a, const K: usize>(
        self,
        services: &'a mut Builder,
        it: &Service,
        form: Form,
    ) -> Registration<'a, Instance> {
        let register = match form {
            Form::Arc => Self::register_with::<Arc<dyn Kind<K>>>,
            Form::Option => Self::register_with::<Option<Arc<dyn Kind<K>>>>,
            Form::Vec => Self::register_with::<Vec<Arc<dyn Kind<K>>>>,
            Form::Lazy => Self::register_with::<Lazy<dyn Kind<K>>>,
            Form::Factory => Self::register_with::<Factory<dyn Kind<K>>>,
            Form::Named => Self::register_with::<Named<dyn Kind<K>>>,
        };
        register(self, services, it.needs.get(1).map(|(_, key)| key.0))
    }

    fn register_with<D: Dependency + Input>(
        self,
        services: &mut Builder,
        second: Option<usize>,
    ) -> Registration<'_, Instance> {
        match second {
            None => services.try_register(move |a: D| self.make(vec![a.open(&self.world)])),
            Some(0) => services.try_register(move |a: D, b: Arc<dyn Kind<0>>| self.make_from(a, b)),
            Some(_) => services.try_register(move |a: D, b: Arc<dyn Kind<1>>| self.make_from(a, b)),
        }
    }

    fn make_from(&self, a: impl Input, b: impl Input) -> anyhow::Result<Instance> {
        self.make(vec![a.open(&self.world), b.open(&self.world)])
    }
}

fn add(services: &mut Builder, world: &World, wiring: &Wiring, index: usize) {
    let service = &wiring.services[index];
    let maker = Maker {
        world: world.clone(),
        index,
        failures: service.failures,
        attempts: Counter::default(),
    };
    let it = maker.register(services, service, wiring.is_async);
    let caster = World { handles: Arc::default(), ..world.clone() };
    let it = match service.key.0 {
        0 => it.implements::<dyn Kind<0>>(move |it| caster.cast(it)),
        _ => it.implements::<dyn Kind<1>>(move |it| caster.cast(it)),
    };
    let mut it = match service.life {
        Life::Transient => it.transient(),
        Life::PerResolve => it.per_resolve(),
        Life::Scoped => it.scoped(),
        Life::PerThread => it.per_thread(),
        Life::Pooled => it.pooled(2),
        Life::Singleton => it.singleton(),
    };
    for (position, (_, (_, name))) in service.needs.iter().enumerate() {
        it = name.iter().fold(it, |it, name| it.using_at(position, name));
    }
    it = service.key.1.iter().fold(it, Registration::named);
    it = if service.is_default { it.as_default() } else { it };
    it = if service.is_replacing { it.replacing() } else { it };
    it = if service.has_bad_option { it.using::<u8>("nothing") } else { it };
    if service.is_disposable {
        let events = world.events.clone();
        it.on_dispose(move |it| {
            events.lock().push(Event::Disposed(it.0));
            Ok(())
        });
    }
}

fn decorate<const K: usize>(services: &mut Builder, world: &World, wiring: &Wiring) {
    for world in vec![world.clone(); wiring.decorators[K]] {
        services.decorate(move |inner: Arc<dyn Kind<K>>| -> Arc<dyn Kind<K>> {
            Arc::new(world.instance(Event::Wrapped(inner.number())))
        });
    }
}

macro_rules! resolve {
    ($from:expr, $K:literal, $name:expr, $is_async:expr) => {
        match ($name, $is_async) {
            (None, false) => $from.resolve::<dyn Kind<$K>>(),
            (None, true) => block_on($from.resolve_async()),
            (Some(name), false) => $from.resolve_named(name),
            (Some(name), true) => {
                $from.get::<Named<_>>().and_then(|it| block_on(it.get_async(name)))
            }
        }
        .map(|it| it.number())
    };
}

pub(super) fn run(
    wiring: &Wiring,
    actions: &[Action],
    is_detailed: bool,
) -> Result<Vec<Event>, Vec<ErrorKind>> {
    let (mut services, world) = (Container::builder(), World { is_detailed, ..World::default() });
    (0..wiring.services.len()).for_each(|index| add(&mut services, &world, wiring, index));
    decorate::<0>(&mut services, &world, wiring);
    decorate::<1>(&mut services, &world, wiring);
    let app = services
        .build()
        .map_err(|it| it.problems().iter().map(|it| it.kind()).collect::<Vec<_>>())?;
    let scopes = [0; 3].map(|_| app.scope());

    for &action in actions {
        let got = match action {
            Action::Resolve(None, (0, name)) => resolve!(app, 0, name, wiring.is_async),
            Action::Resolve(None, (_, name)) => resolve!(app, 1, name, wiring.is_async),
            Action::Resolve(Some(scope), (0, name)) => {
                resolve!(scopes[scope], 0, name, wiring.is_async)
            }
            Action::Resolve(Some(scope), (_, name)) => {
                resolve!(scopes[scope], 1, name, wiring.is_async)
            }
            Action::Call(choice, name) => {
                let handles = world.handles.lock().clone();
                let Some(choice) = choice.checked_rem(handles.len()) else { continue };
                handles[choice](name, wiring.is_async)
            }
            Action::Close(scope) => {
                scope.map_or_else(|| app.close(), |it| scopes[it].close()).map(|()| 0)
            }
        };
        world.events.lock().push(Event::Got(got.map_err(|it| it.kind())));
    }
    // The handles refer to the world that holds them.
    world.handles.lock().clear();
    Ok(std::mem::take(&mut world.events.lock()))
}
