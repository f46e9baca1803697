//! Makes the generated calls on a real builder, and reads what the resulting container resolves.

use std::fmt::{self, Debug};
use std::future::ready;
use std::sync::Arc;

use container::proxy::Traced;
use container::{
    Builder, Container, Dependency, Error, Factory, Inject, Lazy, Named, Registration, Scope,
    ScopeFactory, bind, cloning, decorate,
};
use futures_executor::block_on;

use super::Lookups;
use super::calls::{
    Argument, Call, Chained, DecoratorMethod, DecoratorOption, Lifetime, Method, NAMES, Parameter,
    Service,
};

#[container::proxy]
trait Reader: Debug + Send + Sync {
    fn read(&self) {}
}

#[container::proxy]
trait Writer: Debug + Send + Sync {
    fn write(&self) {}
}

/// A service whose `Debug` output is the label of the registration and decorators that built it.
#[derive(Clone)]
struct Labeled<const TYPE: char>(String);

type Alpha = Labeled<'a'>;
type Beta = Labeled<'b'>;

impl<const TYPE: char> Debug for Labeled<TYPE> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl<const TYPE: char> Reader for Labeled<TYPE> {}
impl<const TYPE: char> Writer for Labeled<TYPE> {}

#[derive(Debug, Inject)]
#[inject(singleton, name = "a", implements(Reader))]
struct Derived;

impl Reader for Derived {}

/// A service type of which the test can create an instance with any label.
trait TestService: Debug + Send + Sync + 'static {
    fn with_label(label: String) -> Arc<Self>;
}

impl<const TYPE: char> TestService for Labeled<TYPE> {
    fn with_label(label: String) -> Arc<Self> {
        Arc::new(Self(label))
    }
}

impl TestService for dyn Reader {
    fn with_label(label: String) -> Arc<Self> {
        Alpha::with_label(label)
    }
}

impl TestService for dyn Writer {
    fn with_label(label: String) -> Arc<Self> {
        Alpha::with_label(label)
    }
}

/// Evaluates `$body` with `$T` as an alias of the type that `$service` stands for.
macro_rules! with_type {
    ($service:expr, $T:ident => $body:expr) => {
        with_type!($service, $T => $body; Reader: dyn Reader, Writer: dyn Writer, Alpha: Alpha, Beta: Beta)
    };
    ($service:expr, $T:ident => $body:expr; $($variant:ident: $type:ty),*) => {
        match $service {
            $(Service::$variant => {
                type $T = $type;
                $body
            })*
            Service::Derived | Service::Stub => unreachable!("no call names this type"),
        }
    };
}

/// Makes one call on the builder.
pub fn apply(services: &mut Builder, call: &Call) {
    match *call {
        Call::Register { label, method, ref options } => register(services, label, method, options),
        Call::Decorate { label, method, ref options } => {
            add_decorator(services, label, method, options)
        }
        Call::Remove(service) => with_type!(service, T => services.remove::<T>()),
        Call::RemoveDecorators(service) => {
            with_type!(service, T => services.remove_decorators::<T>())
        }
        Call::Select(service, name) => with_type!(service, T => services.select::<T>(name)),
        Call::ScopeInput(service) => with_type!(service, T => services.scope_input::<T>()),
        Call::OptionalScopeInput(service) => {
            with_type!(service, T => services.optional_scope_input::<T>())
        }
        Call::Require(service) => with_type!(service, T => services.require::<T>()),
        Call::RequireNamed(service, name) => {
            with_type!(service, T => services.require_named::<T>(name))
        }
        Call::Handler => _ = services.handler(|_: container::axum::Inject<dyn Reader>| ()),
        Call::Include => services.include(module),
        Call::RegisterAuto => services.register_auto(),
        Call::StartRequired => services.start_required(),
        Call::Strict => services.strict(),
        Call::StubMissing => services.stub_missing(),
    }
}

fn module(services: &mut Builder) {
    services.register(|| -> Beta { Labeled("module".into()) }).named("c");
}

fn interceptor_module(services: &mut Builder) {
    services.register_type::<Traced>();
}

fn register(services: &mut Builder, label: usize, method: Method, options: &[Chained]) {
    let text = move || label.to_string();
    let alpha = move || -> Alpha { Labeled(text()) };
    let beta = move || -> Beta { Labeled(text()) };
    match method {
        Method::Instance(service) => {
            with_type!(service, T => chain(services.instance(T::with_label(text())), options))
        }
        Method::Replace(service) => {
            with_type!(service, T => chain(services.replace(T::with_label(text())), options))
        }
        Method::Delegate(service) => {
            with_type!(service, T => chain(services.delegate(move |_| Ok(T::with_label(text()))), options))
        }
        Method::Flatten(service) => {
            with_type!(service, T => chain(services.register(move || T::with_label(text())).flatten(), options))
        }
        Method::Register => chain(services.register(alpha), options),
        Method::TryRegister => chain(services.try_register(move || anyhow::Ok(alpha())), options),
        Method::RegisterAsync => {
            chain(services.register_async(move || ready(anyhow::Ok(alpha()))), options)
        }
        Method::RegisterWith(parameter) => {
            chain(register_with(services, label, parameter), options)
        }
        Method::Bind => chain(bind!(services, beta => dyn Reader), options),
        Method::Factory => chain(services.register_factory(move |_: u8| alpha()), options),
        Method::TryFactory => {
            chain(services.try_register_factory(move |_: u8| anyhow::Ok(beta())), options)
        }
        Method::AsyncFactory => chain(
            services.register_async_factory(move |_: u16| ready(anyhow::Ok(alpha()))),
            options,
        ),
        Method::RegisterType => chain(services.register_type::<Derived>(), options),
        Method::Stub => chain(services.stub::<dyn Reader>(), options),
    }
}

/// Registers a constructor of `Alpha` that has one parameter.
fn register_with(
    services: &mut Builder,
    label: usize,
    parameter: Parameter,
) -> Registration<'_, Alpha> {
    fn taking<D: Dependency>(services: &mut Builder, label: usize) -> Registration<'_, Alpha> {
        services.register(move |_: D| Labeled(label.to_string()))
    }
    match parameter {
        Parameter::Arc => taking::<Arc<dyn Reader>>(services, label),
        Parameter::Option => taking::<Option<Arc<dyn Reader>>>(services, label),
        Parameter::Vec => taking::<Vec<Arc<dyn Reader>>>(services, label),
        Parameter::Lazy => taking::<Lazy<dyn Reader>>(services, label),
        Parameter::Factory => taking::<Factory<dyn Reader, u8>>(services, label),
        Parameter::Named => taking::<Named<dyn Reader>>(services, label),
        Parameter::ScopeFactory => taking::<ScopeFactory<dyn Reader>>(services, label),
        Parameter::ArcOfWriter => taking::<Arc<dyn Writer>>(services, label),
        Parameter::Reference => {
            services.register(move |_: &(dyn Reader + 'static)| Labeled(label.to_string()))
        }
        Parameter::ClonedBeta => {
            services.register(cloning(move |_: Beta| Labeled(label.to_string())))
        }
    }
}

/// Chains the options on a registration, in order.
fn chain<S: ?Sized + Debug + container::Service>(
    mut registration: Registration<'_, S>,
    options: &[Chained],
) {
    for &option in options {
        registration = match option {
            Chained::Lifetime(Lifetime::Singleton) => registration.singleton(),
            Chained::Lifetime(Lifetime::Scoped) => registration.scoped(),
            Chained::Lifetime(Lifetime::PerThread) => registration.per_thread(),
            Chained::Lifetime(Lifetime::PerResolve) => registration.per_resolve(),
            Chained::Lifetime(Lifetime::Pooled { max }) => registration.pooled(max),
            Chained::Lifetime(Lifetime::Transient) => registration.transient(),
            Chained::Eager => registration.eager(),
            Chained::Implements(service) => {
                with_type!(service, T => registration.implements(|built| T::with_label(format!("{built:?}"))))
            }
            Chained::AsSelf => registration.as_self(),
            Chained::Named(name) => registration.named(name),
            Chained::AsDefault => registration.as_default(),
            Chained::IfAbsent => registration.if_absent(),
            Chained::Replacing => registration.replacing(),
            Chained::Using(service, name) => {
                with_type!(service, T => registration.using::<T>(name))
            }
            Chained::UsingAt(position, name) => registration.using_at(position, name),
            Chained::OnCreate => registration.on_create(|_| Ok(())),
            Chained::OnRecycle => registration.on_recycle(|_| Ok(())),
            Chained::OnDispose => registration.on_dispose(|_| Ok(())),
            Chained::OnDisposeWith => registration.on_dispose_with(|_, _| Ok(())),
            Chained::OnDisposeAsync => registration.on_dispose_async(|_| ready(Ok(()))),
            Chained::OnDisposeAsyncWith => registration.on_dispose_async_with(|_, _| ready(Ok(()))),
            Chained::AfterSuccess => registration.after_success(|_| Ok(())),
            Chained::AfterSuccessAsync => registration.after_success_async(|_| ready(Ok(()))),
            Chained::Task => registration.task(|_, _| ready(Ok(()))),
        };
    }
}

fn add_decorator(
    services: &mut Builder,
    label: usize,
    method: DecoratorMethod,
    options: &[DecoratorOption],
) {
    let wrap = move |inner: &dyn Debug| format!("{label}({inner:?})");
    let wrap_reader = move |inner: Arc<dyn Reader>| -> Alpha { Labeled(wrap(&inner)) };
    let mut decorator = match method {
        DecoratorMethod::Decorator(service) => {
            with_type!(service, T => services.decorator(move |inner: Arc<T>| T::with_label(wrap(&inner))))
        }
        DecoratorMethod::TryDecorator(service) => with_type!(service, T => {
            services.try_decorator(move |inner: Arc<T>| anyhow::Ok(T::with_label(wrap(&inner))))
        }),
        DecoratorMethod::Macro => decorate!(services, wrap_reader => dyn Reader),
        DecoratorMethod::TryMacroWithWriter => {
            let constructor =
                move |inner: Arc<dyn Reader>, _: Arc<dyn Writer>| anyhow::Ok(wrap_reader(inner));
            decorate!(services, try constructor => dyn Reader)
        }
        DecoratorMethod::Intercept => {
            services.include(interceptor_module);
            services.intercept::<dyn Reader, Traced>()
        }
    };
    for &option in options {
        decorator = match option {
            DecoratorOption::WhenDefault => decorator.when(|target| target.is_default()),
            DecoratorOption::WhenNamed(name) => {
                decorator.when(move |target| target.name() == Some(name))
            }
            DecoratorOption::IfPresent => decorator.if_present(),
        };
    }
}

/// Opens a scope, and provides a value for each scope input that the container declares.
pub fn scope_with_inputs(app: &Container) -> Scope {
    let scope = app.scope();
    for service in super::calls::SERVICES {
        // `provide` fails for a type that is not an input.
        _ = with_type!(service, T => scope.provide(T::with_label("input".into())));
    }
    scope
}

/// Resolves the default, each name and the whole collection of one service and argument type.
pub fn look_up(scope: &Scope, service: Service, argument: Argument) -> Lookups {
    with_type!(service, T => match argument {
        Argument::None => look_up_plain::<T>(scope),
        Argument::U8 => look_up_factories::<T, u8>(scope),
        Argument::U16 => look_up_factories::<T, u16>(scope),
    })
}

fn label_of<T: Debug>(result: Result<T, Error>) -> super::Lookup {
    result.map(|instance| format!("{instance:?}")).map_err(|error| error.kind())
}

fn look_up_plain<T: ?Sized + TestService>(scope: &Scope) -> Lookups {
    let named = scope.get::<Named<T>>().unwrap();
    let all = block_on(scope.get_async::<Vec<Arc<T>>>()).unwrap();
    Lookups {
        default: label_of(block_on(scope.resolve_async::<T>())),
        named: NAMES.map(|name| label_of(block_on(named.get_async(name)))),
        all: all.into_iter().map(|instance| label_of(Ok(instance))).collect(),
    }
}

fn look_up_factories<T: ?Sized + TestService, A: Default + Send + 'static>(
    scope: &Scope,
) -> Lookups {
    let create = |factory: Factory<T, A>| block_on(factory.create_with_async(A::default()));
    let named = scope.get::<Named<T, A>>().unwrap();
    let all = scope.get::<Vec<Factory<T, A>>>().unwrap();
    Lookups {
        default: label_of(scope.get().and_then(create)),
        named: NAMES.map(|name| label_of(block_on(named.get_with_async(name, A::default())))),
        all: all.into_iter().map(|factory| label_of(create(factory))).collect(),
    }
}
