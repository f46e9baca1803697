//! This module provides test stubs. A stub implements a `#[proxy]` trait with methods that all
//! panic. A test uses a stub for a dependency that must be registered but is never called.

use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::Arc;

use super::call::{Method, MethodNames};
use crate::builder::{Builder, Registration};
use crate::engine::plan::recipe::{CastFn, OwnCast};
use crate::error::text::short_name;
use crate::key::{Key, Service, Type};
use crate::registrations::Descriptor;
use crate::storage::Instance;
use crate::typed::write_out_param;

/// A trait object type for which the container can create a [`Stub`], whose methods all panic.
///
/// `dyn Trait` implements `Stubbable` if the trait is marked [`#[proxy]`](macro@crate::proxy). Do not
/// implement it by hand. Use it as a bound in generic code that calls [`Builder::stub`].
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no proxy",
    note = "put `#[container::proxy]` on the trait, and on each supertrait other than `Send`, `Sync`, `Debug`, `Display` and `Error`"
)]
pub trait Stubbable: FromStub {}

// The blanket impl exists to carry `#[diagnostic::do_not_recommend]`, which improves compiler errors.
// The impls that `#[proxy]` generates cannot have the attribute themselves, because it does not resolve
// under `#[no_implicit_prelude]`.
#[diagnostic::do_not_recommend]
impl<T: ?Sized + FromStub> Stubbable for T {}

/// Converts a test stub, whose methods all panic, to the trait object type `Self`.
///
/// `#[proxy]` implements `FromStub` for `dyn Trait`. Users do not name this trait. They write the
/// public bound [`Stubbable`], which has a blanket impl for every `FromStub` type.
pub trait FromStub {
    /// Coerces the stub to the trait object that it stands in for.
    fn from_stub(stub: Arc<Stub<Self>>) -> Arc<Self>;
}

/// A placeholder implementation of the trait object `T`, in which every method panics.
///
/// [`Builder::stub`] registers a `Stub` for a dependency that a test needs in order to build the
/// container, but never calls.
pub struct Stub<T: ?Sized>(PhantomData<fn(&T)>);

/// An entry in the program-wide list of traits that have a test stub (an implementation whose methods
/// all panic). `#[proxy]` adds an entry for each non-generic trait, using the `inventory` crate.
/// [`Builder::stub_missing`] searches the list.
///
/// The function in the entry returns the stubs for `dyn Trait` and for `dyn Trait + Send + Sync`. A
/// type that is not `Send + Sync` cannot be a service, so its element is `None`.
pub struct KnownStubs(pub fn() -> [Option<KnownStub>; 2]);

inventory::collect!(KnownStubs);

/// The data that [`Builder::stub_missing`] needs to register the stub of one trait object type. A stub
/// is an implementation for tests whose methods all panic.
///
/// `#[proxy]` generates a `KnownStub` even if the program uses no stubs. To keep compile times low, the
/// struct stores much less than a full registration.
pub struct KnownStub {
    /// The trait object type that the stub implements.
    service: Type,
    /// A function that returns the name of the type `Stub<dyn Trait>`, which is a placeholder
    /// implementation of a trait for tests. Users resolve the placeholder as `dyn Trait`, so the
    /// container needs no `TypeId` to look it up by its own type. Storing only the name compiles faster
    /// than storing full type information.
    stub_name: fn() -> &'static str,
    /// Creates the stub, and converts it to the trait object.
    cast: OwnCast,
}

impl KnownStub {
    /// Returns the description of the stub for the trait object type `T`.
    pub(super) const fn of<T: ?Sized + Service + Stubbable>() -> Self {
        let cast = &MakeStub::<T>(PhantomData);
        Self { service: Type::of::<T>(), stub_name: type_name::<Stub<T>>, cast }
    }
}

// The stub is created in a `CastFn`, whose usual job is to convert a constructed service to a trait
// object. This cast ignores its input and produces a new stub instead. The stubs of all traits can
// therefore share one dummy constructor.
/// Creates a test stub for the trait object `T`. A stub is an implementation whose methods all panic.
struct MakeStub<T: ?Sized>(PhantomData<fn(&T)>);

impl<T: ?Sized + Service + Stubbable> CastFn for MakeStub<T> {
    fn cast_into(&self, _: Instance, out: &mut dyn std::any::Any) {
        write_out_param(T::from_stub(Arc::new(Stub(PhantomData))), out);
    }
}

/// Checks at compile time that every supertrait of the trait object `T` is marked `#[proxy]`, and does
/// nothing at run time. `#[proxy]` generates a call of this function, so that a missing attribute is
/// reported at the trait's declaration.
pub const fn expect_proxy<T: ?Sized + Stubbable>() {}

impl Builder {
    /// Registers a stub for the trait object `T`: an implementation in which every method panics. Needs
    /// the feature `proxy`.
    ///
    /// Use a stub in a test for a dependency that the test never calls. The panic message names the
    /// method, and says how to register a mock. The trait must be marked
    /// [`#[proxy]`](macro@crate::proxy).
    ///
    /// The stub is a [fallback](Registration::if_absent), so any other registration of `T` takes
    /// precedence.
    ///
    /// # Examples
    ///
    /// ```
    /// use container::Container;
    /// use std::panic::{AssertUnwindSafe, catch_unwind};
    ///
    /// #[container::proxy]
    /// trait Mailer: Send + Sync {
    ///     fn send(&self, text: &str);
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.stub::<dyn Mailer>();
    /// let app = services.build()?;
    ///
    /// // The stub can be resolved, but calling it panics.
    /// let mailer = app.resolve::<dyn Mailer>()?;
    /// assert!(catch_unwind(AssertUnwindSafe(|| mailer.send("hello"))).is_err());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    pub fn stub<T: ?Sized + Service + Stubbable>(&mut self) -> Registration<'_, Stub<T>> {
        self.register(|| Stub(PhantomData)).implements(T::from_stub).if_absent()
    }

    /// Makes [`build`](Self::build) fill each missing dependency with a stub, in which every method
    /// panics. Needs the feature `proxy`.
    ///
    /// A test can then register only the services that it uses. A dependency gets a stub if it is
    /// required, nothing provides it, and its trait is marked [`#[proxy]`](macro@crate::proxy) and has
    /// no generics. For a generic trait, call [`stub`](Self::stub). An `Option` or `Vec` parameter never
    /// gets one of these stubs.
    ///
    /// The setting applies to registrations made before and after this call. Forks and child containers
    /// inherit it.
    ///
    /// # Examples
    ///
    /// ```
    /// use container::Container;
    /// use std::sync::Arc;
    ///
    /// #[container::proxy]
    /// trait Mailer: Send + Sync {
    ///     fn send(&self, text: &str);
    /// }
    ///
    /// struct Checkout {
    ///     mailer: Arc<dyn Mailer>,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|mailer: Arc<dyn Mailer>| Checkout { mailer });
    /// services.stub_missing();
    ///
    /// // No `Mailer` is registered, but the container builds.
    /// let app = services.build()?;
    /// assert!(app.resolve::<Checkout>().is_ok());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    pub fn stub_missing(&mut self) {
        self.registry.stubs = Some((stub_for, Location::caller()));
    }
}

/// Creates a registration that fills the missing dependency `key` with a test stub, whose methods all
/// panic.
///
/// Returns `None` unless `key` names a non-generic trait that is marked `#[proxy]`. Also returns `None`
/// if the dependency is a `Factory` that takes an argument.
fn stub_for(key: Key) -> Option<Descriptor> {
    if key.takes_argument() {
        return None;
    }
    // A type that no registration mentions may be known only by its name, so compare the names too.
    let is_wanted = |known: &KnownStub| {
        known.service == key.service || key.service.is_only_named(known.service.name())
    };
    let mut stubs = inventory::iter::<KnownStubs>().flat_map(|KnownStubs(list)| list()).flatten();
    let known = stubs.find(is_wanted)?;

    // Register `()` on a temporary builder, and make that registration appear to provide the stub. All
    // traits can then share one constructor, because `known.cast` creates the actual stub.
    let mut services = Builder::default();
    let stub = Type::OnlyNamed((known.stub_name)());
    services.register(|| ()).if_absent().disguise(stub, known.service, known.cast);
    services.registry.descriptors.pop()
}

impl<T: ?Sized> Stub<T> {
    /// Panics with a message that names the method which was called on the stub. `#[proxy]` uses this
    /// function as the body of every stub method.
    #[doc(hidden)]
    #[track_caller]
    pub fn called(names: &'static MethodNames) -> ! {
        let service = short_name(type_name::<T>());
        panic!(
            "{} was called on a stub\n  \
             help: register a mock with services.instance::<{service}>(Arc::new(mock))",
            Method(names)
        )
    }
}

// These impls let a stubbed trait have `Debug`, `Display` or `Error` as a supertrait.
impl<T: ?Sized> fmt::Debug for Stub<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl<T: ?Sized> fmt::Display for Stub<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&short_name(type_name::<Self>()))
    }
}

impl<T: ?Sized> std::error::Error for Stub<T> {}
