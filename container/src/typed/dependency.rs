//! The forms that a constructor's parameter can take. The handles add theirs in `handles`.

use std::mem::ManuallyDrop;
use std::sync::Arc;

use super::{Parameters, kept, new_place};
use crate::engine::{Arguments, Served, Taker};
use crate::key::Service;
use crate::registrations::{Form, Quantity, Shape};
use crate::storage::Instance;

/// A type that a constructor can take as a parameter, and that `get` can fetch.
///
/// | parameter | gets |
/// |---|---|
/// | `Arc<T>` | the default `T` |
/// | `Option<Arc<T>>` | `None` if no such `T` is registered, or it is an optional input that the scope lacks; any other error stays an error |
/// | `Vec<Arc<T>>` | every `T`, named or not, in registration order, except the one being built |
/// | [`Lazy<T>`](crate::Lazy) | a `T` built on first use |
/// | [`Factory<T>`, `Factory<T, A>`](crate::Factory) | a `T` resolved anew on each call |
/// | [`Named<T>`, `Named<T, A>`](crate::Named) | a `T` chosen by name at run time |
/// | [`ScopeFactory<T>`](crate::ScopeFactory) | a `T` in a new scope for each unit of work |
/// | `Option<H>`, `Vec<H>` | of a handle `H` other than `Named`: one if there is such a `T`; one for each `T` |
///
/// A constructor may also group dependencies in tuples, and a sync one may
/// [borrow](crate::LentParameters) a service as `&T`. The trait is sealed.
///
/// ```
/// # use container::Container;
/// # use std::sync::Arc;
/// let mut services = Container::builder();
/// services.instance(Arc::new(2_u8));
/// services.instance(Arc::new(3_u8));
/// services.register(|all: Vec<Arc<u8>>, unit: Option<Arc<char>>| format!("{all:?} {unit:?}"));
/// let app = services.build()?;
/// assert_eq!(*app.resolve::<String>()?, "[2, 3] None");
/// # Ok::<(), anyhow::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a dependency that the container can supply",
    label = "not a dependency",
    note = "take a service as `Arc<T>`, `Option<Arc<T>>`, `Vec<Arc<T>>`, `Lazy<T>`, `Factory<T>`, `Named<T>` or `ScopeFactory<T>`",
    note = "with the macros, mark it `#[inject(cloned)]`, `#[inject(default)]`, `#[inject(value = ...)]` or `#[inject(argument)]`",
    note = "services are shared, so take an `Arc<T>` in place of a `Box<T>`"
)]
pub trait Dependency: Parameters {}

impl<D: Parameters> Taker for Option<D> {
    fn take_from(&mut self, arguments: &mut Arguments<'_>) {
        *self = D::lend(&mut { D::NOTHING_KEPT }, arguments);
    }
}

/// Makes a type a [`Dependency`], from its shape and the way to take it. A blanket impl would
/// collide with the one for references.
macro_rules! dependency {
    ([$($generics:tt)*] $form:ty: $shape:expr, |$arguments:ident| $take:expr $(, $from_singleton:expr)?) => {
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> $crate::typed::Dependency for $form {}

        #[doc(hidden)]
        impl<$($generics)*> $crate::typed::Parameters for $form {}

        #[doc(hidden)]
        impl<$($generics)*> $crate::typed::LentParameters for $form {
            type Lent<'a> = Self;
            type Kept = ();

            const NOTHING_KEPT: () = ();
            const SHAPE: $crate::registrations::Shape = $shape;
            $(const FROM_SINGLETON: Option<fn(&Instance) -> Self> = Some($from_singleton);)?

            // One copy serves all the constructors that take this type.
            #[inline(never)]
            fn lend<'a, 'b: 'a>(
                (): &'a mut (),
                $arguments: &mut $crate::engine::Arguments<'b>,
            ) -> Option<Self::Lent<'a>> {
                $take
            }
        }
    };
}

pub(crate) use dependency;

dependency!(
    [T: ?Sized + Service] Arc<T>: Shape::of::<T, ()>(Form::Required, Quantity::One),
    |arguments| {
        // A cast that panics has not filled it, so each type is spared the code to drop it then.
        // It is emptied before the build: some processors stall if that comes just before the cast's write.
        let mut place = ManuallyDrop::new(None::<Self>);
        match arguments.next(new_place::<T>) {
            Some(Served::Uncast(cast, instance)) => {
                cast.put(instance, &mut *place);
                ManuallyDrop::into_inner(place)
            }
            Some(Served::Kept(place)) => {
                let service = kept::<T>(place).clone();
                arguments.move_on();
                Some(service)
            }
            None => None,
        }
    },
    clone_kept::<T>
);

#[inline]
fn clone_kept<T: ?Sized + Service>(singleton: &Instance) -> Arc<T> {
    kept::<T>(singleton).clone()
}

#[inline]
fn some_kept<T: ?Sized + Service>(singleton: &Instance) -> Option<Arc<T>> {
    Some(kept::<T>(singleton).clone())
}

dependency!(
    [T: ?Sized + Service] Option<Arc<T>>: Shape::of::<T, ()>(Form::Optional, Quantity::OneIfAny),
    |arguments| {
        if arguments.count() == 0 || arguments.skip_if_absent() {
            return Some(None);
        }
        match Arc::lend(&mut (), arguments) {
            Some(service) => Some(Some(service)),
            None => None,
        }
    },
    some_kept::<T>
);

dependency!(
    [T: ?Sized + Service] Vec<Arc<T>>: Shape::of::<T, ()>(Form::All, Quantity::All),
    |arguments| {
        let count = arguments.count();
        let mut all = Self::with_capacity(count);
        for _ in 0..count {
            if let Some(singleton) = arguments.next_if_warm() {
                all.push(kept::<T>(singleton).clone());
            } else if !arguments.skip_if_absent() {
                match Arc::lend(&mut (), arguments) {
                    Some(service) => all.push(service),
                    None => return None,
                }
            }
        }
        Some(all)
    }
);
