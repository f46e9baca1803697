//! Finds lifetimes and boxed futures in the types of a method signature.
//!
//! A macro sees only how a type is written, so these functions cannot look through a type alias.
//! A lifetime is represented by its name without the apostrophe.

use syn::visit::{self, Visit};
use syn::{
    GenericArgument, Generics, Lifetime, PathArguments, PathSegment, Result, Type, TypeParamBound,
    TypeTraitObject, WherePredicate,
};

use crate::syntax::{error_at, strip_parens};

/// The name that represents an elided lifetime, as in `&T` or `View<'_>`.
pub const ELIDED: &str = "_";

/// The name that represents the lifetime `'static`.
pub const STATIC: &str = "static";

/// The error message for a method that returns a boxed future which is not `Send`.
const NOT_SEND: &str = "an interceptor's future is `Send`, so this one must be too: use `BoxFuture`, or `#[async_trait]` without `?Send`";

/// The parts of a return type such as `BoxFuture<'a, T>` or `Pin<Box<dyn Future<Output = T> + Send>>`.
pub struct BoxedFuture<'a> {
    /// The name of the lifetime in a method's boxed-future return type, without the apostrophe. For
    /// example, the name is `a` for `BoxFuture<'a, T>`. If no lifetime is written, the name is `static`.
    pub lifetime: String,
    /// The future's output type, or `None` if a type alias hides the output type.
    pub output: Option<&'a Type>,
}

/// Returns the name of a lifetime without the apostrophe, or `_` if the lifetime is omitted.
pub fn name(lifetime: Option<&Lifetime>) -> String {
    match lifetime {
        Some(lifetime) => lifetime.ident.to_string(),
        None => ELIDED.into(),
    }
}

/// Returns the names of the lifetimes of all the borrows in a type, with `_` for an elided lifetime.
/// For example, the result for `&Cow<'a, str>` is `["_", "a"]`.
pub fn lifetimes_in(ty: &Type) -> Vec<String> {
    let mut collector = LifetimeCollector(Vec::new());
    collector.visit_type(ty);
    collector.0
}

/// A visitor that collects the names of the lifetimes in a type.
struct LifetimeCollector(Vec<String>);

impl Visit<'_> for LifetimeCollector {
    fn visit_lifetime(&mut self, lifetime: &Lifetime) {
        self.0.push(name(Some(lifetime)));
    }

    fn visit_type_reference(&mut self, reference: &syn::TypeReference) {
        self.0.push(name(reference.lifetime.as_ref()));
        self.visit_type(&reference.elem);
    }

    // The next three methods skip `Fn(&T)`, `fn(&T)` and `for<'a> Trait<'a>`. Those lifetimes are chosen
    // anew for each call of the function, so they are not borrows that the function value contains.
    fn visit_parenthesized_generic_arguments(&mut self, _: &syn::ParenthesizedGenericArguments) {}

    fn visit_type_fn_ptr(&mut self, _: &syn::TypeFnPtr) {}

    fn visit_trait_bound(&mut self, bound: &syn::TraitBound) {
        if bound.lifetimes.is_none() {
            visit::visit_trait_bound(self, bound);
        }
    }
}

/// Returns whether the lifetime `longer` is known to last at least as long as the lifetime `shorter`,
/// given the bounds in a method's `generics`.
pub fn outlives(generics: &Generics, longer: &str, shorter: &str) -> bool {
    // Two elided lifetimes have the same name, but they need not be the same lifetime.
    if longer == STATIC || (longer == shorter && longer != ELIDED) {
        return true;
    }

    // Look for `'longer: 'shorter`, first among the parameters and then in the `where` clause.
    let is_shorter = |bound: &Lifetime| bound.ident == shorter;
    for parameter in generics.lifetimes() {
        if parameter.lifetime.ident == longer && parameter.bounds.iter().any(is_shorter) {
            return true;
        }
    }
    let Some(clause) = &generics.where_clause else { return false };
    clause.predicates.iter().any(|predicate| {
        let WherePredicate::Lifetime(predicate) = predicate else { return false };
        predicate.lifetime.ident == longer && predicate.bounds.iter().any(is_shorter)
    })
}

/// Parses a return type as a boxed future: either `Pin<Box<dyn Future>>` or an alias such as
/// `BoxFuture`. Returns `None` for any other type.
///
/// Returns an error if the future lacks `Send` or requires `Sync`, because a proxy returns a future
/// that is `Send` but not `Sync`.
pub fn boxed_future(ty: &Type) -> Result<Option<BoxedFuture<'_>>> {
    let Some(segment) = last_segment(ty) else { return Ok(None) };
    let type_name = segment.ident.to_string();
    let lifetime = generic_arguments(segment).find_map(|argument| match argument {
        GenericArgument::Lifetime(lifetime) => Some(name(Some(lifetime))),
        _ => None,
    });
    // A macro cannot look through a type alias, so an alias is recognised by how it is written.
    // `BoxFuture<T>` and `Fut<'a, T>` both count as boxed futures.
    let is_alias = type_name.contains("Fut") && (type_name.contains("Box") || lifetime.is_some());
    if is_alias {
        // By convention, a name such as `LocalBoxFuture` means that the future is not `Send`.
        if type_name.starts_with("Local") {
            return error_at(ty, NOT_SEND);
        }
        let lifetime = lifetime.unwrap_or_else(|| STATIC.into());
        return Ok(Some(BoxedFuture { lifetime, output: first_type_argument(segment) }));
    }
    pinned_dyn_future(ty)
}

/// Parses a type of the form `Pin<Box<dyn Future + ...>>`, or returns `None` for any other type.
/// Returns an error if the bounds lack `Send` or include `Sync`, because a proxy returns a future that
/// is `Send` but not `Sync`.
fn pinned_dyn_future(ty: &Type) -> Result<Option<BoxedFuture<'_>>> {
    let boxed = wrapped_type(ty, "Pin").and_then(|pinned| wrapped_type(pinned, "Box"));
    let Some(Type::TraitObject(object)) = boxed.map(strip_parens) else { return Ok(None) };
    let Some(future) = find_bound(object, "Future") else { return Ok(None) };
    if find_bound(object, "Send").is_none() {
        return error_at(ty, NOT_SEND);
    }
    if let Some(sync) = find_bound(object, "Sync") {
        return error_at(sync, "an interceptor's future is not `Sync`: remove this bound");
    }
    let lifetime = object.bounds.iter().find_map(|bound| match bound {
        TypeParamBound::Lifetime(lifetime) => Some(name(Some(lifetime))),
        _ => None,
    });
    let output = generic_arguments(future).find_map(|argument| match argument {
        GenericArgument::AssocType(output) => Some(&output.ty),
        _ => None,
    });
    Ok(Some(BoxedFuture { lifetime: lifetime.unwrap_or_else(|| STATIC.into()), output }))
}

/// Finds the trait named `trait_name` among the bounds of a `dyn` type, and returns the last segment of
/// the trait's path.
fn find_bound<'a>(object: &'a TypeTraitObject, trait_name: &str) -> Option<&'a PathSegment> {
    object.bounds.iter().find_map(|bound| {
        let TypeParamBound::Trait(bound) = bound else { return None };
        bound.path.segments.last().filter(|segment| segment.ident == trait_name)
    })
}

/// Returns `T` if the type is written as `Wrapper<T>`, where `wrapper` is a name such as `"Arc"`.
pub fn wrapped_type<'a>(ty: &'a Type, wrapper: &str) -> Option<&'a Type> {
    last_segment(ty).filter(|segment| segment.ident == wrapper).and_then(first_type_argument)
}

/// Returns the last segment of a type's path, such as `Arc<T>` for `std::sync::Arc<T>`. Returns `None`
/// if the type is not a path.
fn last_segment(ty: &Type) -> Option<&PathSegment> {
    match strip_parens(ty) {
        Type::Path(ty) => ty.path.segments.last(),
        _ => None,
    }
}

/// Returns the arguments between the angle brackets of a path segment.
fn generic_arguments(segment: &PathSegment) -> impl Iterator<Item = &GenericArgument> {
    let arguments = match &segment.arguments {
        PathArguments::AngleBracketed(list) => Some(&list.args),
        _ => None,
    };
    arguments.into_iter().flatten()
}

/// Returns the first generic argument that is a type, such as `T` for `BoxFuture<'a, T>`.
fn first_type_argument(segment: &PathSegment) -> Option<&Type> {
    generic_arguments(segment).find_map(|argument| match argument {
        GenericArgument::Type(ty) => Some(ty),
        _ => None,
    })
}
