//! The code that all the registering calls share. It adds a [`Descriptor`], with its [`Recipe`], to the builder.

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

/// The type information of a registration that builds a `T`. It is computed as a constant, so it adds no code to
/// the user's crate.
pub(crate) struct TypedInfo<T: ?Sized> {
    info: ErasedInfo,
    restore: Restore<T>,
}

/// The part of a registration's type information that is not generic. The fields are copied into the
/// registration's [`Descriptor`] and [`Recipe`], where they are documented.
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
    /// Describes a sync constructor `F` with the dependencies `P`. `G` is `(A,)` if the constructor takes
    /// a run-time argument `A`, and `()` otherwise.
    pub const fn of<F: 'static, P: LentParameters, G: Given>() -> Self {
        let kind = if G::IS_ARGUMENT { Kind::Factory } else { Kind::Function };
        Self::new::<P, G>(kind, Erasure::SIZED).made_by::<F>()
    }

    /// Describes an async constructor `F` with the dependencies `P`. `G` is `(A,)` if the constructor takes
    /// a run-time argument `A`, and `()` otherwise.
    pub const fn awaited<F: 'static, P: LentParameters, G: Given>() -> Self {
        Self::new::<P, G>(Kind::Async, Erasure::SIZED).made_by::<F>()
    }

    /// Records the constructor's type `F`, by which the advice recognizes a constructor that is registered twice.
    const fn made_by<F: 'static>(mut self) -> Self {
        self.info.stateless = stateless::<F>();
        self
    }
}

impl<T: ?Sized + Service> TypedInfo<T> {
    /// Describes a delegate, a ready instance or a scope input. These have no declared dependencies, and supply an
    /// `Arc<T>`, which the engine stores inside a second `Arc`.
    pub const fn nested(kind: Kind) -> Self {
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

/// Returns a function that returns the `TypeId` of `F`, if `F` captures nothing. All the values of such a function
/// type behave alike, so the type identifies the function.
pub(super) const fn stateless<F: 'static>() -> Option<fn() -> TypeId> {
    if size_of::<F>() == 0 { Some(TypeId::of::<F>) } else { None }
}

impl Builder {
    /// Adds a registration of `T`, and returns the value on which its options are chained.
    ///
    /// This function is always inlined, which saves a debug build one function for each registration.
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

/// Adapts the closure of `Builder::delegate` to the engine's [`SyncConstructor`] trait.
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
