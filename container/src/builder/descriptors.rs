//! The shared implementation of the `register` methods. Each of those methods adds a [`Descriptor`] to the builder,
//! which describes one registered service as data. The descriptor contains a [`Recipe`], which has the service's
//! constructor and hooks.

use std::any::TypeId;
use std::panic::Location;
use std::sync::Arc;

use super::{Builder, Registration};
use crate::engine::construction::arguments::Arguments;
use crate::engine::construction::lookup::Delegate;
use crate::engine::plan::recipe::{Build, OwnCast, Recipe, SyncConstructor};
use crate::key::{Key, Service};
use crate::lifetime::Lifetime;
use crate::registrations::{Descriptor, Kind, Shape};
use crate::resolve::Resolver;
use crate::storage::Instance;
use crate::typed::{Erasure, Given, LentParameters, Restore};

/// The type information that the builder needs to register the service `T`, such as the types of the constructor's
/// dependencies.
///
/// Each `register` method creates this value in a `const` block. Creating it at run time would need a copy of the
/// generic code for each service type, which would slow the compilation of the user's crate.
pub(crate) struct TypedInfo<T: ?Sized> {
    info: ErasedInfo,
    restore: Restore<T>,
}

/// The type information of one registration, such as the types of the service and its dependencies. This struct is not
/// generic, so the code that stores a registration is compiled only once.
///
/// The fields are documented on [`Descriptor`] and [`Recipe`], into which they are copied.
struct ErasedInfo {
    key: Key,
    kind: Kind,
    stateless: Option<fn() -> TypeId>,
    parameters: &'static Shape,
    own_cast: OwnCast,
    nesting: u8,
    count_references: fn(&Instance) -> usize,
}

impl<T: Service> TypedInfo<T> {
    /// Returns the type information for registering a sync constructor `F` with the dependencies `P`. `G` is `(A,)` if
    /// the caller passes the constructor an argument `A` at run time, and `()` otherwise.
    pub const fn of<F: 'static, P: LentParameters, G: Given>() -> Self {
        let kind = if G::IS_ARGUMENT { Kind::Factory } else { Kind::Function };
        Self::new::<P, G>(kind, Erasure::SIZED).made_by::<F>()
    }

    /// Returns the type information for registering an async constructor `F` with the dependencies `P`.
    ///
    /// `G` is `()` for an ordinary constructor. It is `(A,)` for a factory, which is a constructor that also takes an
    /// argument of type `A` from the application at run time.
    pub const fn awaited<F: 'static, P: LentParameters, G: Given>() -> Self {
        Self::new::<P, G>(Kind::Async, Erasure::SIZED).made_by::<F>()
    }

    /// Records the constructor's type `F`, if `F` captures nothing, and returns `self`. The wiring check compares these
    /// types to tell the user when the same constructor is registered twice.
    const fn made_by<F: 'static>(mut self) -> Self {
        self.info.stateless = stateless::<F>();
        self
    }
}

impl<T: ?Sized + Service> TypedInfo<T> {
    /// Returns the type information for a service that the user supplies as an `Arc<T>`, through `Builder::delegate`,
    /// `Builder::instance` or `Builder::scope_input`.
    ///
    /// The container stores such a service nested, as an `Arc<Arc<T>>`. The outer `Arc` is needed because `T` may be
    /// unsized, and only a sized type can be converted to `dyn Any`.
    pub const fn nested(kind: Kind) -> Self {
        // Such a service has no constructor parameters to check.
        Self::new::<(), ()>(kind, Erasure::NESTED)
    }

    const fn new<P: LentParameters, G: Given>(kind: Kind, erasure: Erasure<T>) -> Self {
        let Erasure { restore, own_cast, count_references, nesting } = erasure;
        let key = Key::of::<T, G::Argument>();
        let parameters = const { &P::SHAPE };
        let info = ErasedInfo {
            key,
            kind,
            stateless: None,
            parameters,
            own_cast,
            nesting,
            count_references,
        };
        Self { info, restore }
    }
}

/// Returns a function that yields the `TypeId` of the function or closure `F`. The wiring check compares these ids to
/// detect that the same function was registered twice.
///
/// Returns `None` if `F` captures values, because two closures of that type could then behave differently.
pub(super) const fn stateless<F: 'static>() -> Option<fn() -> TypeId> {
    if size_of::<F>() == 0 { Some(TypeId::of::<F>) } else { None }
}

impl Builder {
    /// Adds a registration of `T` to the builder, and returns the `Registration` on which the user chains options such
    /// as `singleton`.
    ///
    /// This function is always inlined, so that a debug build does not compile a separate copy for each service type.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn add<T: ?Sized + Service>(
        &mut self,
        typed_info: &TypedInfo<T>,
        build: Build,
    ) -> Registration<'_, T> {
        Registration {
            descriptor: self.add_descriptor(&typed_info.info, build),
            restore: typed_info.restore,
            constructed: std::marker::PhantomData,
        }
    }

    /// Appends a registration with the default options. This is the part of every registering call that is not generic.
    #[track_caller]
    fn add_descriptor(&mut self, info: &ErasedInfo, build: Build) -> &mut Descriptor {
        let ErasedInfo { key, kind, stateless, parameters, own_cast, nesting, count_references } =
            *info;
        let hooks = Default::default();
        let serial = self.registry.next_serial();
        let descriptors = &mut self.registry.descriptors;
        descriptors.push(Descriptor {
            serial,
            site: Location::caller(),
            constructed: key,
            kind,
            stateless,
            lifetime: match kind {
                Kind::Instance => Lifetime::Singleton,
                Kind::Input => Lifetime::Scoped,
                _ => Lifetime::Transient,
            },
            name: None,
            has_chosen_lifetime: false,
            is_auto: false,
            eager: false,
            is_optional: false,
            is_stub: false,
            dependencies: parameters.dependencies(),
            bindings: Default::default(),
            recipe: Arc::new(Recipe { build, own_cast, nesting, count_references, hooks }),
            hooks: Default::default(),
            options: Some(Vec::new()),
            is_inherited: false,
            replaced_as: None,
        });
        descriptors.last_mut().expect("it was just added")
    }
}

/// A wrapper that lets the container call the closure passed to `Builder::delegate` like any other [`SyncConstructor`].
/// That closure receives a `Resolver`, and looks up its own dependencies at run time.
pub(super) struct Delegating<F>(pub F);

impl<T: ?Sized + Service, F> SyncConstructor for Delegating<F>
where
    F: Fn(&Resolver<'_>) -> anyhow::Result<Arc<T>> + Send + Sync,
{
    fn construct(&self, arguments: &mut Arguments<'_>) -> Option<Instance> {
        let resolver = Resolver(Delegate::new(arguments.context));
        // `T` may be unsized, so the `Arc<T>` needs a second `Arc` around it to become an untyped instance.
        let result: anyhow::Result<Instance> = match self.0(&resolver) {
            Ok(service) => Ok(Arc::new(service)),
            Err(cause) => Err(cause),
        };
        arguments.unless_failed(result)
    }
}

#[cfg(all(test, not(shuttle)))]
mod tests {
    use crate::{Builder, Container};

    struct Clock;

    fn registration_serials(services: &Builder) -> Vec<u64> {
        services.registry.descriptors.iter().map(|descriptor| descriptor.serial).collect()
    }

    // A dynamic library has its own copy of every static. Loading such a library takes `unsafe`, so this test checks
    // the property that a plug-in relies on: the numbers come from the builder, and from nothing else in the process.
    #[test]
    fn serial_numbers_continue_from_the_parent_whatever_other_builders_do() {
        let mut services = Container::builder();
        services.register(|| Clock);
        let app = services.build().unwrap();

        for mut services in [app.child(), app.fork()] {
            Container::builder().register(|| Clock);
            services.remove::<Clock>();
            services.register(|| Clock);
            assert_eq!(services.registry.removals[0].serial, 2);
            assert_eq!(registration_serials(&services), [1, 3]);
        }
    }
}
