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
/// let users: DynUsers = services.build()?.resolve()?;
/// # Ok::<(), anyhow::Error>(())
/// ```
#[macro_export]
macro_rules! bind {
    ($services:expr, try $constructor:expr $(=> $($target:ty),+)? $(,)?) => {
        $services.try_register($constructor)$($(.implements($crate::__cast_to!($target)))+)?
    };
    ($services:expr, async $constructor:expr $(=> $($target:ty),+)? $(,)?) => {
        $services.register_async($constructor)$($(.implements($crate::__cast_to!($target)))+)?
    };
    ($services:expr, $constructor:expr $(=> $($target:ty),+)? $(,)?) => {
        $services.register($constructor)$($(.implements($crate::__cast_to!($target)))+)?
    };
}

/// The closure `|it| it`, with the return type that a target stands for. The branch that names the type is
/// never taken, so no code is compiled for it.
#[doc(hidden)]
#[macro_export]
macro_rules! __cast_to {
    ($target:ty) => {
        |it| {
            if false {
                return $crate::__bind::Target::<$target>::NEW.as_arc();
            }
            it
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
    /// Only its return type is used. The method is never called.
    pub fn as_arc(&self) -> Arc<T> {
        self.0.as_arc().as_ref().clone()
    }
}

impl<T: ?Sized> TraitObject<T> {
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
