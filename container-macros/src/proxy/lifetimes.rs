//! Reads lifetimes and boxed futures from the way that types are written.

use syn::visit::{self, Visit};
use syn::{
    GenericArgument, Generics, Lifetime, PathArguments, PathSegment, Result, Type, TypeParamBound,
    WherePredicate,
};

use crate::syntax::{error_at, strip_parens};

pub const ELIDED: &str = "_";
pub const STATIC: &str = "static";

/// A return type that is a boxed future.
pub struct BoxedFuture<'a> {
    pub lifetime: String,
    pub output: Option<&'a Type>,
}

pub fn name(lifetime: Option<&Lifetime>) -> String {
    lifetime.map_or_else(|| ELIDED.into(), |it| it.ident.to_string())
}

/// Every lifetime that a value of the type depends on.
pub fn lifetimes_in(ty: &Type) -> Vec<String> {
    let mut found = Found(Vec::new());
    found.visit_type(ty);
    found.0
}

struct Found(Vec<String>);

impl Visit<'_> for Found {
    fn visit_lifetime(&mut self, lifetime: &Lifetime) {
        self.0.push(name(Some(lifetime)));
    }

    fn visit_type_reference(&mut self, reference: &syn::TypeReference) {
        self.0.push(name(reference.lifetime.as_ref()));
        self.visit_type(&reference.elem);
    }

    // A function's own parameters are lent anew for each of its calls.
    fn visit_parenthesized_generic_arguments(&mut self, _: &syn::ParenthesizedGenericArguments) {}

    fn visit_type_fn_ptr(&mut self, _: &syn::TypeFnPtr) {}

    fn visit_trait_bound(&mut self, bound: &syn::TraitBound) {
        if bound.lifetimes.is_none() {
            visit::visit_trait_bound(self, bound);
        }
    }
}

/// Whether the method's generics say that `longer` lasts as long as `shorter`.
pub fn outlives(generics: &Generics, longer: &str, shorter: &str) -> bool {
    let predicates = generics.where_clause.iter().flat_map(|it| &it.predicates);
    let in_clause = predicates.filter_map(|predicate| match predicate {
        WherePredicate::Lifetime(it) => Some((&it.lifetime, &it.bounds)),
        _ => None,
    });
    let mut bounded = generics.lifetimes().map(|it| (&it.lifetime, &it.bounds)).chain(in_clause);
    longer == STATIC
        || (longer == shorter && longer != ELIDED)
        || bounded
            .any(|(it, bounds)| it.ident == longer && bounds.iter().any(|it| it.ident == shorter))
}

/// Recognises `Pin<Box<dyn Future>>`, and an alias by its name: one with `Fut` in it that also has
/// `Box` in it or takes a lifetime.
pub fn boxed_future(ty: &Type) -> Result<Option<BoxedFuture<'_>>> {
    let not_send = || {
        error_at(
            ty,
            "an interceptor's future is `Send`, so this one must be too: use `BoxFuture`, or `#[async_trait]` without `?Send`",
        )
    };
    let Some(outer) = last_segment(ty) else { return Ok(None) };
    let spelled = outer.ident.to_string();
    let lifetime = arguments(outer).find_map(|argument| match argument {
        GenericArgument::Lifetime(it) => Some(name(Some(it))),
        _ => None,
    });
    if spelled.contains("Fut") && (spelled.contains("Box") || lifetime.is_some()) {
        if spelled.starts_with("Local") {
            return not_send();
        }
        let lifetime = lifetime.unwrap_or_else(|| STATIC.into());
        return Ok(Some(BoxedFuture { lifetime, output: first_type(outer) }));
    }

    let boxed = wrapped_type(ty, "Pin").and_then(|it| wrapped_type(it, "Box")).map(strip_parens);
    let Some(Type::TraitObject(object)) = boxed else { return Ok(None) };
    let bound = |wanted: &str| {
        object.bounds.iter().find_map(|bound| match bound {
            TypeParamBound::Trait(it) => it.path.segments.last().filter(|it| it.ident == wanted),
            _ => None,
        })
    };
    let Some(future) = bound("Future") else { return Ok(None) };
    if bound("Send").is_none() {
        return not_send();
    }
    if let Some(sync) = bound("Sync") {
        return error_at(sync, "an interceptor's future is not `Sync`: remove this bound");
    }
    let lifetime = object.bounds.iter().find_map(|bound| match bound {
        TypeParamBound::Lifetime(it) => Some(name(Some(it))),
        _ => None,
    });
    let output = arguments(future).find_map(|argument| match argument {
        GenericArgument::AssocType(it) => Some(&it.ty),
        _ => None,
    });
    Ok(Some(BoxedFuture { lifetime: lifetime.unwrap_or_else(|| STATIC.into()), output }))
}

/// The `T` of a `wrapper<T>`.
pub fn wrapped_type<'a>(ty: &'a Type, wrapper: &str) -> Option<&'a Type> {
    last_segment(ty).filter(|it| it.ident == wrapper).and_then(first_type)
}

fn last_segment(ty: &Type) -> Option<&PathSegment> {
    match strip_parens(ty) {
        Type::Path(it) => it.path.segments.last(),
        _ => None,
    }
}

fn arguments(segment: &PathSegment) -> impl Iterator<Item = &GenericArgument> {
    let list = match &segment.arguments {
        PathArguments::AngleBracketed(it) => Some(&it.args),
        _ => None,
    };
    list.into_iter().flatten()
}

fn first_type(segment: &PathSegment) -> Option<&Type> {
    arguments(segment).find_map(|argument| match argument {
        GenericArgument::Type(it) => Some(it),
        _ => None,
    })
}
