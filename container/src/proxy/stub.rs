//! Stubs, as fallbacks and stand-ins.

use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::Arc;

use super::call::{Method, MethodNames};
use crate::builder::{Builder, Registration};
use crate::engine::OwnCast;
use crate::error::text::short_name;
use crate::key::{Key, Service, Type};
use crate::registrations::Entry;
use crate::typed::put;

/// A trait object that has a stub. [`#[proxy]`](macro@crate::proxy) implements it; name it only in
/// bounds.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no proxy",
    note = "put `#[container::proxy]` on the trait, and on each supertrait other than `Send`, `Sync`, `Debug`, `Display` and `Error`"
)]
pub trait Stubbable: FromStub {}

#[diagnostic::do_not_recommend]
impl<T: ?Sized + FromStub> Stubbable for T {}

/// What `#[proxy]` implements. Its impls cannot carry the attribute above, which needs the prelude.
pub trait FromStub {
    /// Gives the stub as the trait object.
    fn from_stub(stub: Arc<Stub<Self>>) -> Arc<Self>;
}

/// What [`Builder::stub`] registers: a `T` whose methods all panic.
pub struct Stub<T: ?Sized>(PhantomData<fn(&T)>);

/// What `#[proxy]` submits for a trait without generics: the stubs of `dyn Trait` and of
/// `dyn Trait + Send + Sync`.
pub struct KnownStubs(pub fn() -> [Option<KnownStub>; 2]);

inventory::collect!(KnownStubs);

/// Every proxied trait compiles this, so it is less than a registration.
pub struct KnownStub {
    service: Type,
    /// A whole `Type` would cost more to compile, and nothing asks for the stub as itself.
    stub_name: fn() -> &'static str,
    cast: OwnCast,
}

impl KnownStub {
    pub(super) const fn of<T: ?Sized + Service + Stubbable>() -> Self {
        let cast = &MakeStub::<T>(PhantomData);
        Self { service: Type::of::<T>(), stub_name: type_name::<Stub<T>>, cast }
    }
}

/// A cast that ignores its instance, and makes a stub.
struct MakeStub<T: ?Sized>(PhantomData<fn(&T)>);

put!([T: ?Sized + Service + Stubbable] MakeStub<T> => T, |self, _| T::from_stub(Arc::new(Stub(PhantomData))));

/// Has the compiler check, where the trait is declared, that its supertraits have proxies.
pub const fn expect_proxy<T: ?Sized + Stubbable>() {}

impl Builder {
    /// Registers a [fallback](Registration::if_absent) for a [proxied](macro@crate::proxy) trait, whose
    /// methods panic and say which was called. Needs the feature `proxy`.
    #[track_caller]
    pub fn stub<T: ?Sized + Service + Stubbable>(&mut self) -> Registration<'_, Stub<T>> {
        self.register(|| Stub(PhantomData)).implements(T::from_stub).if_absent()
    }

    /// Has [`build`](Self::build) give a [stub](Self::stub) to each required dependency that nothing
    /// provides, if it is a proxied trait without generics. Needs the feature `proxy`.
    ///
    /// The setting holds for registrations before and after this call, and in forks and children. An `Option`
    /// or `Vec` parameter never gets such a stub.
    #[track_caller]
    pub fn stub_missing(&mut self) {
        self.declared.stand_ins = Some((stub_for, Location::caller()));
    }
}

fn stub_for(key: Key) -> Option<Entry> {
    let mut known = inventory::iter::<KnownStubs>().flat_map(|it| it.0()).flatten();
    let is_it = |known: Type| known == key.service || key.service.is_only_named(known.name());
    let known = known.find(|it| is_it(it.service) && !key.takes_argument())?;
    let mut services = Builder::default();
    let stub = Type::OnlyNamed((known.stub_name)());
    services.register(|| ()).if_absent().disguise(stub, known.service, known.cast);
    services.declared.entries.pop()
}

impl<T: ?Sized> Stub<T> {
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
