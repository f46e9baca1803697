//! The model of a trait, or the reason why it can have no proxy.

use syn::{
    FnArg, GenericParam, ItemTrait, ReceiverKind, Result, ReturnType, Signature, TraitItem,
    TraitItemFn, Type, TypeParamBound, WherePredicate,
};

use super::lifetimes::{self, ELIDED, STATIC, boxed_future, lifetimes_in, outlives, wrapped_type};
use super::model::{Argument, Forwarding, Method, ProxiedTrait, Receiver};
use crate::syntax::{error_at, is_cfg, is_named, strip_parens};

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
            TraitItem::Fn(function) => methods.extend(method(function)?),
            TraitItem::Type(it) => {
                return error_at(
                    &it.ident,
                    "a stub cannot choose an associated type: make it a generic parameter of the trait",
                );
            }
            TraitItem::Const(it) => {
                return error_at(
                    &it.ident,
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

/// `None` if the method needs no implementation.
fn method(function: &TraitItemFn) -> Result<Option<Method<'_>>> {
    let signature = &function.sig;
    let is_for_sized = needs_sized_self(signature);
    if is_for_sized && function.default.is_some() {
        return Ok(None);
    }
    if let syn::Safety::Unsafe(keyword) = &signature.safety {
        return error_at(keyword, "a proxy is safe code, and cannot pass on an `unsafe` method");
    }
    if let Some(opaque @ Type::ImplTrait(_)) = output(signature).map(strip_parens) {
        return error_at(
            opaque,
            "a proxy has no type to return here: box it, or give the method a default body and `where Self: Sized`",
        );
    }
    Ok(Some(Method {
        signature,
        attributes: &function.attrs,
        conditions: function.attrs.iter().filter(|it| is_cfg(it)).collect(),
        forwarding: if is_for_sized { None } else { Some(forwarding(signature)?) },
    }))
}

fn needs_sized_self(signature: &Signature) -> bool {
    let is_sized = |bound: &TypeParamBound| matches!(bound, TypeParamBound::Trait(it) if it.path.segments.last().is_some_and(|it| it.ident == "Sized"));
    signature.generics.where_clause.iter().flat_map(|it| &it.predicates).any(|predicate| {
        matches!(predicate, WherePredicate::Type(it) if is_self(&it.bounded_ty) && it.bounds.iter().any(is_sized))
    })
}

fn is_self(ty: &Type) -> bool {
    is_named(ty, "Self")
}

fn output(signature: &Signature) -> Option<&Type> {
    match &signature.output {
        ReturnType::Type(_, ty) => Some(ty),
        ReturnType::Default => None,
    }
}

fn forwarding(signature: &Signature) -> Result<Forwarding<'_>> {
    let generics = &signature.generics;
    if let Some(keyword) = &signature.asyncness {
        return error_at(
            keyword,
            "a `dyn` service cannot have an `async fn`: put `#[async_trait]` on the trait, or return a boxed future",
        );
    }
    if let Some(generic) =
        generics.params.iter().find(|it| !matches!(it, GenericParam::Lifetime(_)))
    {
        return error_at(generic, GENERIC);
    }
    let types = argument_types(signature)?;
    let future = output(signature).map(boxed_future).transpose()?.flatten();
    let future_lifetime = future.as_ref().map(|it| &*it.lifetime);
    let lasts = |lifetime: &str| future_lifetime.is_none_or(|it| outlives(generics, lifetime, it));
    let receiver = match self_lifetime(signature)? {
        Some(lifetime) if lasts(&lifetime) || future_lifetime == Some(ELIDED) => Receiver::Borrowed,
        Some(_) => Receiver::Outlived,
        None => Receiver::Shared,
    };

    // A `&mut` is lent to one attempt after another only if nothing can hold on to it.
    let reply = future.as_ref().map_or(output(signature), |it| it.output);
    let referents = types.iter().map(|&ty| match strip_parens(ty) {
        Type::Reference(reference) => &*reference.elem,
        other => other,
    });
    let mut held: Vec<_> =
        referents.chain(reply).flat_map(lifetimes_in).filter(|it| it != ELIDED).collect();
    held.push(STATIC.into());
    held.extend((receiver == Receiver::Shared && future.is_none()).then(|| ELIDED.into()));

    let argument = |ty: &Type| {
        let is_outlived = |ty| !lifetimes_in(ty).iter().all(|it| lasts(it));
        match strip_parens(ty) {
            Type::Reference(it)
                if is_outlived(ty) && it.mutability.is_none() && !is_outlived(&it.elem) =>
            {
                Ok(Argument::Copied)
            }
            _ if is_outlived(ty) => error_at(
                ty,
                "the future may outlive this borrow, so a proxy cannot keep it until it is polled: give them one named lifetime",
            ),
            Type::Reference(it)
                if it.mutability.is_some()
                    && !held.contains(&lifetimes::name(it.lifetime.as_ref())) =>
            {
                Ok(Argument::Reborrowed)
            }
            _ => Ok(Argument::Moved),
        }
    };
    let arguments = types.iter().map(|ty| argument(ty)).collect::<Result<_>>()?;
    Ok(Forwarding { is_async: future.is_some(), receiver, arguments, argument_types: types, reply })
}

const GENERIC: &str =
    "a `dyn` service cannot have a generic method: take a trait object, or add `where Self: Sized`";

fn argument_types(signature: &Signature) -> Result<Vec<&Type>> {
    let mut types = Vec::new();
    for argument in &signature.inputs {
        let FnArg::Typed(parameter) = argument else { continue };
        if let Some(condition) = parameter.attrs.iter().find(|it| is_cfg(it)) {
            return error_at(
                condition,
                "put `#[cfg]` on the whole method, and write one for each case",
            );
        }
        if let Type::ImplTrait(generic) = strip_parens(&parameter.ty) {
            return error_at(generic, GENERIC);
        }
        types.push(&*parameter.ty);
    }
    Ok(types)
}

/// The lifetime of `&self`, or `None` for `self: Arc<Self>`.
fn self_lifetime(signature: &Signature) -> Result<Option<String>> {
    let Some(receiver) = signature.receiver() else {
        return error_at(
            &signature.ident,
            "a `dyn` service cannot have a function without `self`: add `where Self: Sized`",
        );
    };
    let lifetime = match &receiver.kind {
        ReceiverKind::Reference(_, lifetime, None) => Some(lifetime),
        ReceiverKind::Typed(_, ty) if wrapped_type(ty, "Arc").is_some_and(is_self) => {
            return Ok(None);
        }
        ReceiverKind::Typed(_, ty) => match strip_parens(ty) {
            Type::Reference(it) if it.mutability.is_none() && is_self(&it.elem) => {
                Some(&it.lifetime)
            }
            _ => None,
        },
        _ => None,
    };
    match lifetime {
        Some(lifetime) => Ok(Some(lifetimes::name(lifetime.as_ref()))),
        None => error_at(
            receiver,
            "a service is shared: take `&self` or `self: Arc<Self>`, or add `where Self: Sized`",
        ),
    }
}
