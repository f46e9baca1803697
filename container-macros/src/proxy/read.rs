//! Checks that a proxy can implement a trait, and works out how to forward each method.

use syn::{
    FnArg, GenericParam, Generics, ItemTrait, ReceiverKind, Result, ReturnType, Signature,
    TraitItem, TraitItemFn, Type, TypeParamBound, WherePredicate,
};

use super::lifetimes::{self, ELIDED, STATIC, boxed_future, lifetimes_in, outlives, wrapped_type};
use super::model::{Argument, Forwarding, Method, ProxiedTrait, Receiver};
use crate::syntax::{error_at, is_cfg, is_named, strip_parens};

/// The error message for a method that has a type parameter, a const parameter or an `impl Trait`
/// argument.
const GENERIC_METHOD: &str =
    "a `dyn` service cannot have a generic method: take a trait object, or add `where Self: Sized`";

/// Parses a trait that is marked `#[proxy]`. Returns an error with the reason if a proxy cannot
/// implement the trait.
pub fn proxied(declared: &ItemTrait) -> Result<ProxiedTrait<'_>> {
    if let Some(keyword) = &declared.unsafety {
        return error_at(keyword, "a proxy is safe code, and cannot implement an `unsafe` trait");
    }
    if let Some(lifetime) = declared.generics.lifetimes().next() {
        return error_at(lifetime, "a service is `'static`: move this lifetime to the methods");
    }
    let mut methods = Vec::new();
    for item in &declared.items {
        match item {
            TraitItem::Fn(function) => methods.extend(read_method(function)?),
            TraitItem::Type(associated_type) => {
                return error_at(
                    &associated_type.ident,
                    "a stub cannot choose an associated type: make it a generic parameter of the trait",
                );
            }
            TraitItem::Const(constant) => {
                return error_at(
                    &constant.ident,
                    "a trait with a constant cannot be a `dyn` service: make it a method",
                );
            }
            other => {
                return error_at(
                    other,
                    "`#[proxy]` cannot see what this expands to: write the methods out",
                );
            }
        }
    }
    Ok(ProxiedTrait { declared, methods })
}

/// Parses one method of the trait. Returns `None` for a method that has both `where Self: Sized` and a
/// default body, because the proxy and the stub do not need to implement such a method.
fn read_method(function: &TraitItemFn) -> Result<Option<Method<'_>>> {
    let signature = &function.sig;
    let requires_sized = requires_sized_self(signature);
    if requires_sized && function.default.is_some() {
        return Ok(None);
    }
    if let syn::Safety::Unsafe(keyword) = &signature.safety {
        return error_at(keyword, "a proxy is safe code, and cannot pass on an `unsafe` method");
    }
    if let Some(opaque @ Type::ImplTrait(_)) = return_type(signature).map(strip_parens) {
        return error_at(
            opaque,
            "a proxy has no type to return here: box it, or give the method a default body and `where Self: Sized`",
        );
    }
    Ok(Some(Method {
        signature,
        attributes: &function.attrs,
        conditions: function.attrs.iter().filter(|attribute| is_cfg(attribute)).collect(),
        forwarding: if requires_sized { None } else { Some(read_forwarding(signature)?) },
    }))
}

/// Returns whether the method has the clause `where Self: Sized`.
fn requires_sized_self(signature: &Signature) -> bool {
    let Some(clause) = &signature.generics.where_clause else { return false };
    let is_sized = |bound: &TypeParamBound| {
        let TypeParamBound::Trait(bound) = bound else { return false };
        bound.path.segments.last().is_some_and(|segment| segment.ident == "Sized")
    };
    clause.predicates.iter().any(|predicate| {
        let WherePredicate::Type(predicate) = predicate else { return false };
        is_self(&predicate.bounded_ty) && predicate.bounds.iter().any(is_sized)
    })
}

/// Returns whether the type is written as `Self`.
fn is_self(ty: &Type) -> bool {
    is_named(ty, "Self")
}

/// Returns the type after the `->` of a signature, or `None` if the signature has no `->`.
fn return_type(signature: &Signature) -> Option<&Type> {
    match &signature.output {
        ReturnType::Type(_, ty) => Some(ty),
        ReturnType::Default => None,
    }
}

/// Decides how the proxy passes a method's receiver and arguments to the real service. Returns an error
/// if the proxy cannot forward the method.
fn read_forwarding(signature: &Signature) -> Result<Forwarding<'_>> {
    let generics = &signature.generics;
    if let Some(keyword) = &signature.asyncness {
        return error_at(
            keyword,
            "a `dyn` service cannot have an `async fn`: put `#[async_trait]` on the trait, or return a boxed future",
        );
    }
    for parameter in &generics.params {
        if !matches!(parameter, GenericParam::Lifetime(_)) {
            return error_at(parameter, GENERIC_METHOD);
        }
    }

    let argument_types = argument_types(signature)?;
    let future = match return_type(signature) {
        Some(ty) => boxed_future(ty)?,
        None => None,
    };
    let is_async = future.is_some();
    let reply = match &future {
        Some(future) => future.output,
        None => return_type(signature),
    };
    let call = CallLifetime { generics, future: future.as_ref().map(|future| &*future.lifetime) };

    let receiver = match self_lifetime(signature)? {
        // By the elision rules, the `'_` in `BoxFuture<'_, T>` is the lifetime of `&self`.
        Some(lifetime) if call.is_within(&lifetime) || call.future == Some(ELIDED) => {
            Receiver::Borrowed
        }
        Some(_) => Receiver::Outlived,
        None => Receiver::Shared,
    };

    let mut escaping = escaping_lifetimes(&argument_types, reply);
    if receiver == Receiver::Shared && !is_async {
        // The method has no `&self`, so an elided lifetime in its return type comes from an argument.
        escaping.push(ELIDED.into());
    }

    let mut arguments = Vec::new();
    for ty in &argument_types {
        arguments.push(read_argument(ty, &call, &escaping)?);
    }
    Ok(Forwarding { is_async, receiver, arguments, argument_types, reply })
}

/// Describes how long a method call lasts, so that the macro can check whether borrowed arguments live
/// long enough. A sync call lasts until the method returns. An async call lasts as long as the returned
/// future.
struct CallLifetime<'a> {
    /// The method's generics, which declare bounds such as `'a: 'b`.
    generics: &'a Generics,
    /// The name of the returned future's lifetime, or `None` for a sync method.
    future: Option<&'a str>,
}

impl CallLifetime<'_> {
    /// Returns whether a borrow with the given lifetime is known to stay valid for the whole method
    /// call. For an async method, the call includes the returned future. For a sync method, the result
    /// is always `true`.
    fn is_within(&self, lifetime: &str) -> bool {
        self.future.is_none_or(|future| outlives(self.generics, lifetime, future))
    }

    /// Returns whether `ty` contains a borrow that may end while the method's returned future still
    /// exists. The result is always `false` for a sync method.
    fn may_outlive(&self, ty: &Type) -> bool {
        lifetimes_in(ty).iter().any(|lifetime| !self.is_within(lifetime))
    }
}

/// Returns the names of the lifetimes that let a method keep a borrow after it has returned. For
/// example, a method that returns `&'a [u8]` can keep an argument borrowed for `'a`.
///
/// The macro uses the list to find the `&mut` arguments that prevent a retry. Such an argument cannot
/// be passed to a second call while the first call's borrow may still exist.
fn escaping_lifetimes(argument_types: &[&Type], reply: Option<&Type>) -> Vec<String> {
    // A borrow can escape through `'static`, through a named lifetime in the return type `reply`, or by
    // being stored in an argument, as with the `'a` in `out: &mut Vec<&'a str>`.
    let mut escaping = vec![STATIC.to_owned()];
    for &ty in argument_types {
        // The outer lifetime of `&'a T` does not count. The method can only store a borrow in the `T`.
        let referent = match strip_parens(ty) {
            Type::Reference(reference) => &*reference.elem,
            other => other,
        };
        escaping.extend(lifetimes_in(referent));
    }
    if let Some(reply) = reply {
        escaping.extend(lifetimes_in(reply));
    }
    escaping.retain(|lifetime| lifetime != ELIDED);
    escaping
}

/// Returns how the proxy passes an argument of type `ty` to the real service: by moving, reborrowing or
/// copying it. Returns an error for a borrowed argument that the proxy cannot keep until the method's
/// future is polled.
///
/// The parameter `escaping` lists the lifetimes for which the method may keep a borrow after returning.
fn read_argument(ty: &Type, call: &CallLifetime<'_>, escaping: &[String]) -> Result<Argument> {
    if call.may_outlive(ty) {
        // The proxy calls the service only when the future is polled, and the borrow may have ended by
        // then. Copying the `T` of a `&T` solves that, unless the `T` has a short borrow of its own.
        return match strip_parens(ty) {
            Type::Reference(reference)
                if reference.mutability.is_none() && !call.may_outlive(&reference.elem) =>
            {
                Ok(Argument::Copied)
            }
            _ => error_at(
                ty,
                "the future may outlive this borrow, so a proxy cannot keep it until it is polled: give them one named lifetime",
            ),
        };
    }
    if let Type::Reference(reference) = strip_parens(ty) {
        // A `&mut` can be reborrowed for a second call only if the first call cannot keep its borrow.
        // Any other `&mut` is moved, so the method cannot be retried.
        let lifetime = lifetimes::name(reference.lifetime.as_ref());
        if reference.mutability.is_some() && !escaping.contains(&lifetime) {
            return Ok(Argument::Reborrowed);
        }
    }
    Ok(Argument::Moved)
}

/// Returns the types of a method's arguments other than `self`. Returns an error if an argument has a
/// `#[cfg]` or an `impl Trait` type.
fn argument_types(signature: &Signature) -> Result<Vec<&Type>> {
    let mut types = Vec::new();
    for argument in &signature.inputs {
        let FnArg::Typed(parameter) = argument else { continue };
        if let Some(condition) = parameter.attrs.iter().find(|attribute| is_cfg(attribute)) {
            return error_at(
                condition,
                "put `#[cfg]` on the whole method, and write one for each case",
            );
        }
        if let Type::ImplTrait(generic) = strip_parens(&parameter.ty) {
            return error_at(generic, GENERIC_METHOD);
        }
        types.push(&*parameter.ty);
    }
    Ok(types)
}

/// Returns the name of the lifetime of a method's `&self`, or `None` if the method takes
/// `self: Arc<Self>`. Returns an error for any other receiver, and for a function without `self`.
fn self_lifetime(signature: &Signature) -> Result<Option<String>> {
    let Some(receiver) = signature.receiver() else {
        return error_at(
            &signature.ident,
            "a `dyn` service cannot have a function without `self`: add `where Self: Sized`",
        );
    };
    let unsupported = || {
        error_at(
            receiver,
            "a service is shared: take `&self` or `self: Arc<Self>`, or add `where Self: Sized`",
        )
    };
    let lifetime = match &receiver.kind {
        // `&self`
        ReceiverKind::Reference(_, lifetime, None) => lifetime,
        // `self: Arc<Self>`
        ReceiverKind::Typed(_, ty) if wrapped_type(ty, "Arc").is_some_and(is_self) => {
            return Ok(None);
        }
        ReceiverKind::Typed(_, ty) => match strip_parens(ty) {
            // `self: &Self`
            Type::Reference(reference)
                if reference.mutability.is_none() && is_self(&reference.elem) =>
            {
                &reference.lifetime
            }
            _ => return unsupported(),
        },
        _ => return unsupported(),
    };
    Ok(Some(lifetimes::name(lifetime.as_ref())))
}
