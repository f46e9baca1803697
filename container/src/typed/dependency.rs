//! The forms that a constructor's parameter can take. The handles add theirs in `handles`.

use std::mem::ManuallyDrop;
use std::slice;
use std::sync::Arc;

use super::link::TypedLink;
use super::{LentParameters, Parameters, fetch, kept, receive};
use crate::engine::{Arguments, Link, Lookup, Prepared};
use crate::error::Result;
use crate::key::{Service, Type};
use crate::registrations::{Form, Quantity, Shape};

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
/// assert_eq!(*services.build()?.resolve::<String>()?, "[2, 3] None");
/// # Ok::<(), anyhow::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a dependency that the container can supply",
    label = "not a dependency",
    note = "take a service as `Arc<T>`, `Option<Arc<T>>`, `Vec<Arc<T>>`, `Lazy<T>`, `Factory<T>`, `Named<T>` or `ScopeFactory<T>`",
    note = "with the macros, mark it `#[inject(cloned)]`, `#[inject(default)]`, `#[inject(value = ...)]` or `#[inject(argument)]`"
)]
pub trait Dependency: Parameters {
    /// Fetches it for a caller of `get`.
    #[doc(hidden)]
    #[inline]
    fn look_up(from: Lookup<'_>) -> Result<Self> {
        take(from, None)
    }
}

/// Fetches a dependency as a constructor would.
pub(crate) fn take<D: Parameters>(from: Lookup<'_>, ahead: Option<Prepared>) -> Result<D> {
    let mut taken = None;
    from.get(const { &D::SHAPE }, ahead, &mut |arguments| {
        match D::lend(&mut { D::NOTHING_KEPT }, &ManuallyDrop::new(D::UNLINKED), arguments) {
            Some(dependency) => taken = Some(dependency),
            None => return None,
        }
        Some(())
    })?;
    match taken {
        Some(dependency) => Ok(dependency),
        None => unreachable!("it has been taken"),
    }
}

/// Makes a type a [`Dependency`], from its shape and the way to take it. A blanket impl would
/// collide with the one for references.
macro_rules! dependency {
    ([$($generics:tt)*] $form:ty: $shape:expr, |$arguments:ident| $take:expr $(, $look_up:item)?) => {
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> $crate::typed::Dependency for $form {
            $($look_up)?
        }

        #[doc(hidden)]
        impl<$($generics)*> $crate::typed::Parameters for $form {}

        #[doc(hidden)]
        impl<$($generics)*> $crate::typed::LentParameters for $form {
            type Lent<'a> = Self;
            type Kept = ();
            type Links = ();

            const NOTHING_KEPT: () = ();
            const UNLINKED: () = ();
            const SHAPE: $crate::registrations::Shape = $shape;

            #[inline]
            fn lend<'a, 'b: 'a>(
                (): &'a mut (),
                (): &(),
                $arguments: &mut $crate::engine::Arguments<'b>,
            ) -> Option<Self::Lent<'a>> {
                $take
            }
        }
    };
}

pub(crate) use dependency;

#[diagnostic::do_not_recommend]
impl<T: ?Sized + Service> Dependency for Arc<T> {
    #[inline]
    fn look_up(from: Lookup<'_>) -> Result<Self> {
        receive(from, None)
    }
}

#[doc(hidden)]
impl<T: ?Sized + Service> Parameters for Arc<T> {}

#[doc(hidden)]
impl<T: ?Sized + Service> LentParameters for Arc<T> {
    type Lent<'a> = Self;
    type Kept = ();
    type Links = TypedLink<T>;

    const NOTHING_KEPT: () = ();
    const UNLINKED: Self::Links = TypedLink::NONE;
    const SHAPE: Shape = Shape::of::<T, ()>(Form::Required, Quantity::One);

    #[inline(always)]
    fn link(typed: &mut Self::Links, links: &mut slice::Iter<'_, Link>) {
        typed.set(links);
    }

    #[inline(always)]
    fn lend<'a, 'b: 'a>(
        (): &'a mut (),
        link: &Self::Links,
        arguments: &mut Arguments<'b>,
    ) -> Option<Self::Lent<'a>> {
        link.follow(arguments)
    }
}

dependency!(
    [T: ?Sized + Service] Option<Arc<T>>: Shape::of::<T, ()>(Form::Optional, Quantity::OneIfAny),
    |arguments| match arguments.any() {
        [provider] if !arguments.is_absent(provider) => match fetch(arguments, Some(provider)) {
            Some(service) => Some(Some(service)),
            None => None,
        },
        _ => Some(None),
    },
    #[inline]
    fn look_up(from: Lookup<'_>) -> Result<Self> {
        match from.warm(const { Type::of::<T>() }) {
            Some(singleton) => Ok(Some(kept::<T>(singleton).clone())),
            None => take(from, None),
        }
    }
);

dependency!(
    [T: ?Sized + Service] Vec<Arc<T>>: Shape::of::<T, ()>(Form::All, Quantity::All),
    |arguments| {
        let providers = arguments.any();
        let mut all = Self::with_capacity(providers.len());
        for provider in providers {
            if !arguments.is_absent(provider) {
                match fetch(arguments, Some(provider)) {
                    Some(service) => all.push(service),
                    None => return None,
                }
            }
        }
        Some(all)
    }
);
