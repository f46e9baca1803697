//! Runs a random wiring on the real container.

use std::sync::Arc;

use container::{
    Builder, Container, Dependency, Error, ErrorKind, Factory, Lazy, Named, Registration, Result,
};
use futures_executor::block_on;
use parking_lot::Mutex;
use tests::Counter;

use super::{Action, Event, Form, Lifetime, Service, Wiring};

/// The value that every generated constructor and decorator builds.
struct Instance {
    number: usize,
    /// The event log in which the drop of this instance is recorded, if drops are recorded.
    drop_log: Option<Arc<Mutex<Vec<Event>>>>,
}

impl Drop for Instance {
    fn drop(&mut self) {
        if let Some(events) = &self.drop_log {
            events.lock().push(Event::Dropped(self.number));
        }
    }
}

/// The two traits that the generated services provide: `K` is 0 or 1.
trait Numbered<const K: usize>: Send + Sync {
    fn number(&self) -> usize;
}

impl<const K: usize> Numbered<K> for Instance {
    fn number(&self) -> usize {
        self.number
    }
}

/// A `Lazy`, `Factory` or `Named`, as a function that returns the number of the resolved instance. The
/// arguments are the name that a `Named` is asked for, and whether to use the handle's async method.
type Handle = Arc<dyn Fn(&str, bool) -> Result<usize> + Send + Sync>;

/// Records the events of one run. Clones share the same records.
#[derive(Clone, Default)]
struct Recorder {
    events: Arc<Mutex<Vec<Event>>>,
    handles: Arc<Mutex<Vec<Handle>>>,
    /// A reference to every instance, so that a pool never has an idle instance to reuse.
    retained: Arc<Mutex<Vec<Arc<dyn Send + Sync>>>>,
    numbers: Counter,
    /// Whether to record each cast and drop, and retain no instances. The model does not predict such a run.
    is_detailed: bool,
}

impl Recorder {
    /// Records the event that creates an instance, and returns that instance.
    fn new_instance(&self, event: Event) -> Instance {
        self.events.lock().push(event);
        let drop_log = if self.is_detailed { Some(self.events.clone()) } else { None };
        Instance { number: self.numbers.bump(), drop_log }
    }

    /// Records that the container casts an instance to its trait.
    fn cast(&self, instance: Arc<Instance>) -> Arc<Instance> {
        if self.is_detailed {
            self.events.lock().push(Event::Cast(instance.number));
        } else {
            self.retained.lock().push(instance.clone());
        }
        instance
    }

    /// Returns the number of an instance that a constructor or handle received, and retains the instance.
    fn receive<const K: usize>(&self, instance: Arc<dyn Numbered<K>>) -> usize {
        if !self.is_detailed {
            self.retained.lock().push(Arc::new(instance.clone()));
        }
        instance.number()
    }
}

/// The value that a constructor received for one parameter.
enum Argument {
    /// The numbers of the instances in an `Arc`, `Option` or `Vec`.
    Instances(Vec<usize>),
    Handle(Handle),
}

/// The type of a generated constructor's parameter.
trait Parameter: Sized {
    fn into_argument(self, recorder: &Recorder) -> Argument;
}

/// Implements [`Parameter`] for types that contain instances, and for handles.
macro_rules! parameters {
    (direct: $($form:ty = $instances:expr,)*) => {$(
        impl<const K: usize> Parameter for $form {
            fn into_argument(self, recorder: &Recorder) -> Argument {
                let instances = $instances(self).into_iter();
                Argument::Instances(instances.map(|instance| recorder.receive(instance)).collect())
            }
        }
    )*};
    (handles: $($form:ident $call:ident $call_async:ident ($($name:ident)?),)*) => {$(
        impl<const K: usize> Parameter for $form<dyn Numbered<K>> {
            fn into_argument(self, recorder: &Recorder) -> Argument {
                let recorder = recorder.clone();
                Argument::Handle(Arc::new(move |_name: &str, is_async| {
                    $(let $name = _name;)?
                    let result = if is_async {
                        block_on(self.$call_async($($name)?))
                    } else {
                        self.$call($($name)?)
                    };
                    result.map(|instance| recorder.receive(instance))
                }))
            }
        }
    )*};
}

parameters!(direct:
    Arc<dyn Numbered<K>> = Some,
    Option<Arc<dyn Numbered<K>>> = Vec::from_iter,
    Vec<Arc<dyn Numbered<K>>> = Vec::from,
);
parameters!(handles:
    Lazy get get_async (),
    Factory create create_async (),
    Named get get_async (name),
);

/// The constructor of one generated service.
struct Constructor {
    recorder: Recorder,
    /// The index of the service in [`Wiring::services`].
    service: usize,
    /// The number of calls that fail before the first call succeeds.
    failures: usize,
    attempts: Counter,
}

impl Constructor {
    fn construct(&self, arguments: Vec<Argument>) -> anyhow::Result<Instance> {
        anyhow::ensure!(self.attempts.bump() >= self.failures);
        let mut from = Vec::new();
        for argument in arguments {
            match argument {
                Argument::Instances(numbers) => from.extend(numbers),
                Argument::Handle(handle) => self.recorder.handles.lock().push(handle),
            }
        }
        Ok(self.recorder.new_instance(Event::Built { service: self.service, from }))
    }

    fn construct_from_two(
        &self,
        first: impl Parameter,
        second: impl Parameter,
    ) -> anyhow::Result<Instance> {
        self.construct(vec![
            first.into_argument(&self.recorder),
            second.into_argument(&self.recorder),
        ])
    }

    /// Registers a closure whose parameter types match the dependencies of `service`.
    fn register<'a>(
        self,
        services: &'a mut Builder,
        service: &Service,
        is_async: bool,
    ) -> Registration<'a, Instance> {
        let second_trait = service.dependencies.get(1).map(|(_, key)| key.0);
        match service.dependencies.first() {
            None if is_async => {
                services.register_async(move || std::future::ready(self.construct(Vec::new())))
            }
            None => services.try_register(move || self.construct(Vec::new())),
            Some(&(form, (0, _))) => self.register_with_form::<0>(services, form, second_trait),
            Some(&(form, _)) => self.register_with_form::<1>(services, form, second_trait),
        }
    }

    /// Registers a closure whose first parameter takes the trait `K` in the given form.
    fn register_with_form<const K: usize>(
        self,
        services: &mut Builder,
        form: Form,
        second_trait: Option<usize>,
    ) -> Registration<'_, Instance> {
        let register = match form {
            Form::Arc => Self::register_with::<Arc<dyn Numbered<K>>>,
            Form::Option => Self::register_with::<Option<Arc<dyn Numbered<K>>>>,
            Form::Vec => Self::register_with::<Vec<Arc<dyn Numbered<K>>>>,
            Form::Lazy => Self::register_with::<Lazy<dyn Numbered<K>>>,
            Form::Factory => Self::register_with::<Factory<dyn Numbered<K>>>,
            Form::Named => Self::register_with::<Named<dyn Numbered<K>>>,
        };
        register(self, services, second_trait)
    }

    /// Registers a closure that takes a `D` and, if `second_trait` is given, an `Arc` of that trait.
    fn register_with<D: Dependency + Parameter>(
        self,
        services: &mut Builder,
        second_trait: Option<usize>,
    ) -> Registration<'_, Instance> {
        match second_trait {
            None => services.try_register(move |first: D| {
                self.construct(vec![first.into_argument(&self.recorder)])
            }),
            Some(0) => services.try_register(move |first: D, second: Arc<dyn Numbered<0>>| {
                self.construct_from_two(first, second)
            }),
            Some(_) => services.try_register(move |first: D, second: Arc<dyn Numbered<1>>| {
                self.construct_from_two(first, second)
            }),
        }
    }
}

/// Registers the service `wiring.services[index]` with all of its options.
fn register_service(services: &mut Builder, recorder: &Recorder, wiring: &Wiring, index: usize) {
    let service = &wiring.services[index];
    let constructor = Constructor {
        recorder: recorder.clone(),
        service: index,
        failures: service.failures,
        attempts: Counter::default(),
    };
    let mut registration = constructor.register(services, service, wiring.is_async);
    let cast_recorder = Recorder { handles: Arc::default(), ..recorder.clone() };
    registration =
        match service.key.0 {
            0 => registration
                .implements::<dyn Numbered<0>>(move |instance| cast_recorder.cast(instance)),
            _ => registration
                .implements::<dyn Numbered<1>>(move |instance| cast_recorder.cast(instance)),
        };
    registration = match service.lifetime {
        Lifetime::Transient => registration.transient(),
        Lifetime::PerResolve => registration.per_resolve(),
        Lifetime::Scoped => registration.scoped(),
        Lifetime::PerThread => registration.per_thread(),
        Lifetime::Pooled => registration.pooled(2),
        Lifetime::Singleton => registration.singleton(),
    };
    for (position, (_, key)) in service.dependencies.iter().enumerate() {
        if let Some(name) = key.1 {
            registration = registration.using_at(position, name);
        }
    }
    if let Some(name) = service.key.1 {
        registration = registration.named(name);
    }
    if service.is_default {
        registration = registration.as_default();
    }
    if service.is_replacing {
        registration = registration.replacing();
    }
    if service.has_bad_option {
        registration = registration.using::<u8>("nothing");
    }
    if service.is_disposable {
        let events = recorder.events.clone();
        registration.on_dispose(move |instance| {
            events.lock().push(Event::Disposed(instance.number));
            Ok(())
        });
    }
}

/// Adds the wiring's decorators of the trait `K`.
fn add_decorators<const K: usize>(services: &mut Builder, recorder: &Recorder, wiring: &Wiring) {
    for _ in 0..wiring.decorators[K] {
        let recorder = recorder.clone();
        services.decorate(move |inner: Arc<dyn Numbered<K>>| -> Arc<dyn Numbered<K>> {
            Arc::new(recorder.new_instance(Event::Wrapped(inner.number())))
        });
    }
}

/// Resolves the trait `$K` from a container or scope, and returns the number of the instance. This is a macro
/// because `Container` and `Scope` share no trait.
macro_rules! resolve {
    ($owner:expr, $K:literal, $name:expr, $is_async:expr) => {
        match $name {
            None if $is_async => block_on($owner.resolve_async::<dyn Numbered<$K>>()),
            None => $owner.resolve(),
            Some(name) if $is_async => {
                $owner.get::<Named<_>>().and_then(|named| block_on(named.get_async(name)))
            }
            Some(name) => $owner.resolve_named(name),
        }
        .map(|instance| instance.number())
    };
}

/// Builds the wiring and performs the actions. Returns the events, or the kinds of the problems that `build`
/// reports. With `is_detailed`, the events include every cast and drop.
pub(super) fn run(
    wiring: &Wiring,
    actions: &[Action],
    is_detailed: bool,
) -> Result<Vec<Event>, Vec<ErrorKind>> {
    let mut services = Container::builder();
    let recorder = Recorder { is_detailed, ..Recorder::default() };
    for index in 0..wiring.services.len() {
        register_service(&mut services, &recorder, wiring, index);
    }
    add_decorators::<0>(&mut services, &recorder, wiring);
    add_decorators::<1>(&mut services, &recorder, wiring);
    let app = services
        .build()
        .map_err(|report| report.problems().iter().map(Error::kind).collect::<Vec<_>>())?;
    let scopes = [app.scope(), app.scope(), app.scope()];

    for &action in actions {
        let result = match action {
            Action::Resolve(None, (0, name)) => resolve!(app, 0, name, wiring.is_async),
            Action::Resolve(None, (_, name)) => resolve!(app, 1, name, wiring.is_async),
            Action::Resolve(Some(scope), (0, name)) => {
                resolve!(scopes[scope], 0, name, wiring.is_async)
            }
            Action::Resolve(Some(scope), (_, name)) => {
                resolve!(scopes[scope], 1, name, wiring.is_async)
            }
            Action::Call(choice, name) => {
                // The call may construct services that add handles, so the lock must be released first.
                let handles = recorder.handles.lock().clone();
                if handles.is_empty() {
                    continue;
                }
                handles[choice % handles.len()](name, wiring.is_async)
            }
            Action::Close(None) => app.close().map(|()| 0),
            Action::Close(Some(scope)) => scopes[scope].close().map(|()| 0),
        };
        recorder.events.lock().push(Event::Returned(result.map_err(|error| error.kind())));
    }
    // Each handle owns a clone of the recorder, so this reference cycle would leak.
    recorder.handles.lock().clear();
    Ok(std::mem::take(&mut recorder.events.lock()))
}
