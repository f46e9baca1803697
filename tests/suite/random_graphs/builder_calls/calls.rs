//! Builder calls as data, and the generator of random calls.

use fastrand::Rng;

/// The names that registrations, selections and requirements use. There are few, so that they collide.
pub const NAMES: [Name; 3] = ["a", "b", "c"];

/// The name of a registration.
pub type Name = &'static str;

/// A service type of the test. `Reader` and `Writer` are trait objects, and the rest are structs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Service {
    Reader,
    Writer,
    Alpha,
    Beta,
    /// The type that `register_type` builds.
    Derived,
    /// The type that `stub` builds.
    Stub,
}

/// The service types that calls and lookups can name.
pub const SERVICES: [Service; 4] =
    [Service::Reader, Service::Writer, Service::Alpha, Service::Beta];

/// The type of the run-time argument of a factory. A plain service has `None`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Argument {
    None,
    U8,
    U16,
}

/// Every argument type of the test.
pub const ARGUMENTS: [Argument; 3] = [Argument::None, Argument::U8, Argument::U16];

/// The type of a constructor's parameter. Each variant wraps `dyn Reader`, unless it names a service.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Parameter {
    Arc,
    Reference,
    Option,
    Vec,
    Lazy,
    /// A `Factory` with a `u8` argument.
    Factory,
    Named,
    ScopeFactory,
    ArcOfWriter,
    /// A `Beta` that a `cloning` constructor takes by value.
    ClonedBeta,
}

/// The builder method that adds a registration.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Instance(Service),
    Replace(Service),
    Delegate(Service),
    /// `register` of a function that returns an `Arc`, followed by `flatten`.
    Flatten(Service),
    /// `register` of a function that builds an `Alpha`.
    Register,
    /// `try_register` of a function that builds an `Alpha`.
    TryRegister,
    /// `register_async` of a function that builds an `Alpha`.
    RegisterAsync,
    /// `register` of a function that builds an `Alpha` from one dependency.
    RegisterWith(Parameter),
    /// `bind!` of a function that builds a `Beta`, as `dyn Reader`.
    Bind,
    /// `register_factory` of a function that builds an `Alpha` from a `u8`.
    Factory,
    /// `try_register_factory` of a function that builds a `Beta` from a `u8`.
    TryFactory,
    /// `register_async_factory` of a function that builds an `Alpha` from a `u16`.
    AsyncFactory,
    /// `register_type` of a struct whose attributes make it a singleton `dyn Reader` named "a".
    RegisterType,
    /// `stub::<dyn Reader>()`.
    Stub,
}

/// The lifetime that an option chooses. `container::Lifetime::Pooled` cannot be constructed by a test.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lifetime {
    Transient,
    PerResolve,
    Scoped,
    PerThread,
    Pooled { max: usize },
    Singleton,
}

/// An option that is chained on a registration.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Chained {
    Lifetime(Lifetime),
    Eager,
    Implements(Service),
    AsSelf,
    Named(Name),
    AsDefault,
    IfAbsent,
    Replacing,
    Using(Service, Name),
    UsingAt(usize, Name),
    OnCreate,
    OnRecycle,
    OnDispose,
    OnDisposeWith,
    OnDisposeAsync,
    OnDisposeAsyncWith,
    AfterSuccess,
    AfterSuccessAsync,
    Task,
}

/// The builder method that adds a decorator.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DecoratorMethod {
    Decorator(Service),
    TryDecorator(Service),
    /// `decorate!` of `dyn Reader`.
    Macro,
    /// `decorate!` with `try`, of `dyn Reader`, with a constructor that also takes a `dyn Writer`.
    TryMacroWithWriter,
    /// `intercept` of `dyn Reader`.
    Intercept,
}

/// An option that is chained on a decorator.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DecoratorOption {
    WhenDefault,
    WhenNamed(Name),
    IfPresent,
}

/// One call on a builder, with the options that are chained on its result.
#[derive(Clone, Debug)]
pub enum Call {
    /// Adds a registration whose instances print as `label`.
    Register {
        label: usize,
        method: Method,
        options: Vec<Chained>,
    },
    /// Adds a decorator whose instances print as `label(inner)`.
    Decorate {
        label: usize,
        method: DecoratorMethod,
        options: Vec<DecoratorOption>,
    },
    Remove(Service),
    RemoveDecorators(Service),
    Select(Service, Name),
    ScopeInput(Service),
    OptionalScopeInput(Service),
    Require(Service),
    RequireNamed(Service, Name),
    /// `handler` of a function that injects a `dyn Reader`.
    Handler,
    /// `include` of a module that registers a `Beta` named "c".
    Include,
    RegisterAuto,
    StartRequired,
    Strict,
    StubMissing,
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// Returns a random service. `dyn Reader` is the most likely, so that calls often concern each other.
fn service(rng: &mut Rng) -> Service {
    if rng.bool() { Service::Reader } else { pick(rng, &SERVICES) }
}

/// Returns a random call. `label` identifies the registration or decorator that the call may add.
pub fn random_call(rng: &mut Rng, label: usize) -> Call {
    let service = service(rng);
    let name = pick(rng, &NAMES);
    match rng.u8(..100) {
        0..62 => Call::Register { label, method: method(rng), options: options(rng) },
        62..72 => decorator(rng, label),
        72..78 => Call::Remove(service),
        78..80 => Call::RemoveDecorators(service),
        80..86 => Call::Select(service, name),
        86..88 => Call::ScopeInput(service),
        88 => Call::OptionalScopeInput(service),
        89..91 => Call::Require(service),
        91 => Call::RequireNamed(service, name),
        92 => Call::Handler,
        93..95 => Call::Include,
        95 => Call::RegisterAuto,
        96 => Call::StartRequired,
        97 => Call::Strict,
        _ => Call::StubMissing,
    }
}

fn method(rng: &mut Rng) -> Method {
    use Parameter::*;
    let service = service(rng);
    let parameters =
        [Arc, Reference, Option, Vec, Lazy, Factory, Named, ScopeFactory, ArcOfWriter, ClonedBeta];
    match rng.u8(..22) {
        0..2 => Method::Instance(service),
        2..6 => Method::Replace(service),
        6 => Method::Delegate(service),
        7 => Method::Flatten(service),
        8 => Method::Register,
        9 => Method::TryRegister,
        10 => Method::RegisterAsync,
        11..14 => Method::RegisterWith(pick(rng, &parameters)),
        14..16 => Method::Bind,
        16..18 => Method::Factory,
        18 => Method::TryFactory,
        19 => Method::AsyncFactory,
        20 => Method::RegisterType,
        _ => Method::Stub,
    }
}

/// Returns random options in a random order. The options that decide which registration a lookup finds
/// are common. The others are rarer, because they are often invalid, and so keep a wiring from building.
fn options(rng: &mut Rng) -> Vec<Chained> {
    use Chained::{
        AfterSuccess, AfterSuccessAsync, AsDefault, AsSelf, Eager, IfAbsent, Implements, Named,
        OnCreate, OnDispose, OnDisposeAsync, OnDisposeAsyncWith, OnDisposeWith, OnRecycle,
        Replacing, Task, Using, UsingAt,
    };
    let lifetimes = [
        Lifetime::Transient,
        Lifetime::Singleton,
        Lifetime::Singleton,
        Lifetime::Scoped,
        Lifetime::PerThread,
        Lifetime::PerResolve,
        Lifetime::Pooled { max: rng.usize(..4) },
    ];
    let hooks = [OnCreate, OnDispose, OnDisposeWith, OnDisposeAsync, OnDisposeAsyncWith];
    let restricted = [Eager, Eager, Task, OnRecycle, AfterSuccess, AfterSuccessAsync];
    let percentages = [
        (35, Implements(Service::Reader)),
        (15, Implements(pick(rng, &SERVICES[1..]))),
        (25, AsSelf),
        (35, Named(pick(rng, &NAMES))),
        (1, Named(pick(rng, &NAMES))),
        (10, AsDefault),
        (15, IfAbsent),
        (8, Replacing),
        (20, Chained::Lifetime(pick(rng, &lifetimes))),
        (1, Chained::Lifetime(pick(rng, &lifetimes))),
        (15, pick(rng, &hooks)),
        (6, pick(rng, &restricted)),
        (3, Using(service(rng), pick(rng, &NAMES))),
        (3, UsingAt(pick(rng, &[0, 0, 1]), pick(rng, &NAMES))),
    ];
    let mut options = Vec::new();
    for (percentage, option) in percentages {
        if rng.u8(..100) < percentage {
            options.push(option);
        }
    }
    rng.shuffle(&mut options);
    options
}

fn decorator(rng: &mut Rng, label: usize) -> Call {
    use DecoratorMethod::*;
    use DecoratorOption::*;
    let service = service(rng);
    let methods = [Decorator(service), TryDecorator(service), Macro, TryMacroWithWriter, Intercept];
    let choices = [WhenDefault, WhenNamed(pick(rng, &NAMES)), IfPresent, IfPresent];
    let options = (0..rng.usize(..3)).map(|_| pick(rng, &choices)).collect();
    Call::Decorate { label, method: pick(rng, &methods), options }
}
