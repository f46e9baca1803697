//! `bind!`, and what it expands to. Only the macro is public API.

use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

/// Registers a constructor and the traits that it is offered as, in one line.
///
/// | `bind!(services, ...)` | stands for |
/// |---|---|
/// | `Argon::new => dyn Passwords` | `services.register(Argon::new).implements::<dyn Passwords>(\|it\| it)` |
/// | `try Smtp::connect => dyn Mailer, dyn Health` | [`try_register`](crate::Builder::try_register), with an `implements` for each trait |
/// | `async Bucket::open => dyn Store` | [`register_async`](crate::Builder::register_async), and the same |
///
/// The macro gives the [`Registration`](crate::Registration), so options chain on it. `services` is a
/// [`Builder`](crate::Builder) or a `&mut` one. A target is a trait object, an alias of one, or an alias of
/// `Arc<dyn Trait>`. Without `=>` the service is offered as its own type.
///
/// The word `async` belongs to the macro, so an async closure needs a second one:
/// `bind!(services, async async || open().await => dyn Store)`. For a constructor that returns an `Arc`, leave
/// out the target and chain [`flatten`](crate::Registration::flatten) and `implements`.
///
/// ```
/// use container::{Container, bind};
/// use std::sync::Arc;
///
/// trait Clock: Send + Sync {}
/// trait Users {}
/// type DynUsers = Arc<dyn Users + Send + Sync>;
///
/// struct SystemClock;
/// impl Clock for SystemClock {}
///
/// struct SqlUsers(Arc<dyn Clock>);
/// impl Users for SqlUsers {}
///
/// let mut services = Container::builder();
/// bind!(services, || SystemClock => dyn Clock).singleton();
/// bind!(services, SqlUsers => DynUsers).singleton();
/// let app = services.build()?;
/// let users: DynUsers = app.resolve()?;
/// # Ok::<(), anyhow::Error>(())
/// ```
#[macro_export]
#[doc(alias(
    "RegisterType",
    "Implements",
    "AddSingleton",
    "AddScoped",
    "AddTransient",
    "interface"
))]
macro_rules! bind {
    ($services:expr, try $constructor:expr $(,)? $(=> $($targets:tt)+)?) => {
        $crate::__offer!($services.try_register($constructor); $($($targets)+)?)
    };
    ($services:expr, async $constructor:expr $(,)? $(=> $($targets:tt)+)?) => {
        $crate::__offer!($services.register_async($constructor); $($($targets)+)?)
    };
    ($services:expr, $constructor:expr $(,)? $(=> $($targets:tt)+)?) => {
        $crate::__offer!($services.register($constructor); $($($targets)+)?)
    };
}

/// Chains an `implements` for each target.
///
/// A failed cast has no room for a note. So a trait without type arguments is also checked by a bound that
/// has one. That takes an item, which could not name the type parameters of the caller's function.
#[doc(hidden)]
#[macro_export]
macro_rules! __offer {
    ($registration:expr; $(dyn $($path:ident)::+),+ $(,)?) => {
        $registration$(.implements($crate::__cast_but_an_arc_needs_flatten!(dyn $($path)::+, {
            #[diagnostic::on_unimplemented(
                message = "`bind!` cannot offer `{Self}` as this trait",
                label = "the constructor must return a type that implements the trait",
                note = "if it returns an `Arc`, write `bind!(services, Type::new).flatten().implements::<dyn Trait>(|it| it)`",
                note = "if it returns a `Result`, write `bind!(services, try Type::new => dyn Trait)`; for a future, `async` in place of `try`"
            )]
            trait __Offered {}
            #[diagnostic::do_not_recommend]
            impl<__Built: ?::core::marker::Sized + $($path)::+> __Offered for __Built {}
            fn __offered<__Built: ?::core::marker::Sized + __Offered>(_: &$crate::__bind::Arc<__Built>) {}
            __offered
        })))+
    };
    ($registration:expr; $($target:ty),* $(,)?) => {
        $registration$(.implements($crate::__cast_but_an_arc_needs_flatten!($target)))*
    };
}

/// The closure `|it| it`, with the return type that a target stands for. The branch that names the type is
/// never taken, so no code is compiled for it. The compiler shows this macro's name if the cast fails.
#[doc(hidden)]
#[macro_export]
macro_rules! __cast_but_an_arc_needs_flatten {
    ($target:ty $(, $check:block)?) => {
        |it| {
            if false {
                $(($check)(&it);)?
                return $crate::__bind::Target::<$target>::NEW.as_arc();
            }
            // After an error in the constructor, a plain `it` would have the compiler take the trait
            // object for the type that is built.
            it as _
        }
    };
}

/// Tells an alias of `Arc<dyn Trait>` from a trait object. The compiler looks for a method on this type
/// first, and only then on what it dereferences to.
pub struct Target<T: ?Sized>(TraitObject<T>);

/// A target that is no `Arc`.
pub struct TraitObject<T: ?Sized>(PhantomData<fn(&T)>);

impl<T: ?Sized> Target<T> {
    /// The only value.
    pub const NEW: Self = Self(TraitObject(PhantomData));
}

impl<T: ?Sized> Target<Arc<T>> {
    /// Returns a marker for the service type, which is the `T` inside the target's `Arc`.
    pub fn service(&self) -> PhantomData<T> {
        PhantomData
    }

    /// Only its return type is used. The method is never called.
    pub fn as_arc(&self) -> Arc<T> {
        self.0.as_arc().as_ref().clone()
    }
}

impl<T: ?Sized> TraitObject<T> {
    /// Returns a marker for the service type, which is the target itself.
    pub fn service(&self) -> PhantomData<T> {
        PhantomData
    }

    /// Only its return type is used. The method is never called.
    pub fn as_arc(&self) -> Arc<T> {
        unreachable!("`bind!` only names this")
    }
}

impl<T: ?Sized> Deref for Target<T> {
    type Target = TraitObject<T>;

    fn deref(&self) -> &TraitObject<T> {
        &self.0
    }
}
