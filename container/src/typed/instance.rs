//! Converts a type-erased [`Instance`] back to an `Arc<T>`. The engine stores every service as an `Instance` so that it
//! does not have to be generic, but users' code needs the real type.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

use super::{write_out_param, wrong_type};
use crate::engine::plan::recipe::{CastFn, OwnCast};
use crate::key::Service;
use crate::storage::Instance;

/// A function that converts a registration's untyped instance back to an `Arc<T>`.
pub(crate) type Restore<T> = fn(Instance) -> Arc<T>;

/// Describes how a registration's `Arc<T>` is stored in an untyped [`Instance`], and how to get the `Arc<T>`
/// back.
pub(crate) struct Erasure<T: ?Sized> {
    pub restore: Restore<T>,
    /// The conversion from the untyped instance to `Arc<T>`. The engine uses it when the service is resolved as its own
    /// type `T`, and not as a trait that `T` implements.
    pub own_cast: OwnCast,
    /// Counts the strong references to the service. A pool uses the count to tell whether an instance is free.
    pub count_references: fn(&Instance) -> usize,
    /// The number of extra `Arc`s that the untyped instance has around the service's `Arc<T>`. For example, the number
    /// is 1 if the instance is an `Arc<Arc<T>>`.
    pub nesting: u8,
}

impl<T: Service> Erasure<T> {
    /// The conversions for a service whose untyped instance is the `Arc<T>` itself, coerced to `Arc<dyn Any>`. That
    /// coercion requires a sized `T`.
    pub const SIZED: Self = Self {
        restore: restore_sized,
        own_cast: &SizedCast::<T>(PhantomData),
        count_references: Arc::strong_count,
        nesting: 0,
    };
}

impl<T: ?Sized + Service> Erasure<T> {
    /// The conversions for a service whose untyped instance is an `Arc<Arc<T>>`. The extra `Arc` allows `T` to be a
    /// trait object, which cannot be coerced to `dyn Any`.
    pub const NESTED: Self = Self {
        restore: restore_nested,
        own_cast: &NestedCast::<T>(PhantomData),
        count_references: nested_references::<T>,
        nesting: 1,
    };

    /// The functions that recover an `Arc<T>` from a type-erased `Arc<dyn Any>` whose real type is `Arc<Arc<Arc<T>>>`.
    ///
    /// This layout arises only from the option `flatten`, which makes a service of type `Arc<T>` resolvable as `T`. The
    /// innermost `Arc` is that service. The middle `Arc` shares the service, as for any other service. The outermost
    /// `Arc` is added by kinds of registration that accept unsized types, which cannot be coerced to `dyn Any`
    /// directly.
    pub const TWICE_NESTED: Self = Self {
        restore: restore_twice_nested,
        own_cast: &TwiceNestedCast::<T>(PhantomData),
        count_references: |instance| {
            add_inner_references::<T>(
                nested_references::<Arc<T>>(instance),
                inner::<Arc<T>>(instance),
            )
        },
        nesting: 2,
    };
}

/// Downcasts an untyped instance that is the `Arc<T>` itself.
pub(super) fn restore_sized<T: Service>(instance: Instance) -> Arc<T> {
    match instance.downcast() {
        Ok(service) => service,
        Err(other) => wrong_instance(other),
    }
}

/// Panics because an instance has the wrong type, which would be a bug in this crate.
///
/// The function takes the instance by value, so that its generic callers need no code to drop the instance.
#[cold]
fn wrong_instance(_: Instance) -> ! {
    wrong_type()
}

/// Clones the `Arc<T>` out of an instance that is an `Arc<Arc<T>>`.
///
/// This function does not call [`inner`], because that would be one more function to compile for each decorated
/// type.
pub(super) fn restore_nested<T: ?Sized + Service>(instance: Instance) -> Arc<T> {
    match <dyn Any>::downcast_ref::<Arc<T>>(&*instance) {
        Some(service) => service.clone(),
        None => wrong_type(),
    }
}

/// Downcasts the type-erased `instance` to `Arc<Arc<Arc<T>>>`, and returns a clone of the innermost `Arc`. There are
/// three layers when the registered service is itself an `Arc<T>`, and the container has added one `Arc` to share the
/// service and another to erase its type.
fn restore_twice_nested<T: ?Sized + Service>(instance: Instance) -> Arc<T> {
    Arc::clone(inner::<Arc<T>>(&instance))
}

/// Borrows the `Arc<T>` inside an instance that is an `Arc<Arc<T>>`.
fn inner<T: ?Sized + Service>(nested: &Instance) -> &Arc<T> {
    match <dyn Any>::downcast_ref(&**nested) {
        Some(service) => service,
        None => wrong_type(),
    }
}

/// Counts the strong references to a service `T` that is stored in `instance` as a type-erased `Arc<Arc<T>>`. The outer
/// `Arc` exists because `T` may be unsized, and then cannot be coerced to `dyn Any`. A clone of either `Arc` keeps the
/// service in use, so both are counted.
fn nested_references<T: ?Sized + Service>(instance: &Instance) -> usize {
    add_inner_references(Arc::strong_count(instance), inner::<T>(instance))
}

/// Returns the total number of references to a service that is stored as an `Arc<Arc<T>>`. `outer` is the strong count
/// of the outer `Arc`, and this function adds the clones of the `inner` `Arc`.
fn add_inner_references<T: ?Sized>(outer: usize, inner: &Arc<T>) -> usize {
    // A thread clones the inner `Arc` before it drops the outer `Arc`. The outer count has already been read, so
    // after this fence every user of the service shows in at least one of the two counts.
    fence(Ordering::Acquire);
    outer + Arc::strong_count(inner) - 1
}

/// A conversion that downcasts a type-erased service, an `Arc<dyn Any>`, to `Arc<T>` for a sized `T`.
struct SizedCast<T>(PhantomData<fn() -> T>);
/// The cast to `Arc<T>` from an instance that is an `Arc<Arc<T>>`.
struct NestedCast<T: ?Sized>(PhantomData<fn(&T)>);
/// The cast to `Arc<T>` from an instance that is an `Arc<Arc<Arc<T>>>`.
struct TwiceNestedCast<T: ?Sized>(PhantomData<fn(&T)>);
/// The cast from an instance of `T` to a trait object, through the closure `F` that the user passed to
/// `implements`.
pub(crate) struct UserCast<T: ?Sized, F>(pub Restore<T>, pub F);

impl<T: Service> CastFn for SizedCast<T> {
    fn cast_into(&self, instance: Instance, out: &mut dyn Any) {
        write_out_param::<T>(restore_sized(instance), out);
    }
}

impl<T: ?Sized + Service> CastFn for NestedCast<T> {
    fn cast_into(&self, instance: Instance, out: &mut dyn Any) {
        write_out_param::<T>(restore_nested(instance), out);
    }
}

impl<T: ?Sized + Service> CastFn for TwiceNestedCast<T> {
    fn cast_into(&self, instance: Instance, out: &mut dyn Any) {
        write_out_param::<T>(restore_twice_nested(instance), out);
    }
}

impl<T: ?Sized + Service, I: ?Sized + Service, F> CastFn for UserCast<T, F>
where
    F: Fn(Arc<T>) -> Arc<I> + Send + Sync,
{
    fn cast_into(&self, instance: Instance, out: &mut dyn Any) {
        let Self(restore, cast) = self;
        write_out_param::<I>(cast(restore(instance)), out);
    }
}
